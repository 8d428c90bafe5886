"""Modbus TCP devices: meters and inverters by SunSpec, and any meter or battery by a register map."""

from voltyard.adapters.driver import Driver, Publish
from voltyard.adapters.modbus.checks import check
from voltyard.adapters.modbus.driver import ModbusDriver
from voltyard.adapters.modbus.orders import Clocks
from voltyard.controller.site import Site


def open_modbus(site: Site, publish: Publish) -> Driver:
    """Raises InputError for a device that does not fit the site. It opens no socket until `run`."""
    check(site)
    return ModbusDriver(site, publish, Clocks())

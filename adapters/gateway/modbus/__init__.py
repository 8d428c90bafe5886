"""Modbus TCP devices: meters and inverters by SunSpec, and any meter or battery by a register map."""

from adapters.gateway import Driver, Publish
from adapters.gateway.modbus.checks import check
from adapters.gateway.modbus.driver import ModbusDriver
from adapters.gateway.modbus.orders import Clocks
from controller.site import Site


def open_modbus(site: Site, publish: Publish) -> Driver:
    """Raises InputError for a device that does not fit the site. It opens no socket until `run`."""
    check(site)
    return ModbusDriver(site, publish, Clocks())

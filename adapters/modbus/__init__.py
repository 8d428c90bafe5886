"""The driver for Modbus TCP devices: meters and inverters by SunSpec, and any meter or battery by a register map.

Each row of modules imports only from the rows below it:

    driver, checks        the tasks that poll and control the devices, and the checks of their settings
    curtailment, battery  the PV limit shared among the inverters, and a battery's setpoint
    limiter, devices      one inverter's power limit, and the readings of devices and their sums
    sunspec               the models and points of a SunSpec device
    registers             numbers in registers, and register maps from the site file
    client                one TCP connection, and the units behind it
    faults, commands      errors and their log, and the command that is in force
"""

from voltyard.adapters.driver import Driver, Publish
from voltyard.adapters.modbus.checks import check_devices
from voltyard.adapters.modbus.commands import Clocks
from voltyard.adapters.modbus.driver import ModbusDriver
from voltyard.controller.site import Site


def open_modbus(site: Site, publish: Publish) -> Driver:
    """Returns the driver for the site's Modbus devices, without opening a socket.

    Raises InputError for a device that does not fit the site.
    """
    check_devices(site)
    return ModbusDriver(site, publish, Clocks())

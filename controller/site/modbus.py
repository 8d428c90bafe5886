"""The site file's `[[modbus]]`."""

from controller.site.fields import Id, Section


class ModbusDevice(Section):
    id: Id
    """Its name in the log."""

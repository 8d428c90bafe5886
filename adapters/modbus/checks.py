"""Checks that the `[[modbus]]` devices fit the rest of the site file."""

from voltyard.adapters.modbus.faults import DeviceError
from voltyard.adapters.modbus.registers import KW_PER_UNIT, encode
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery
from voltyard.controller.site.integrations.modbus import ModbusDevice


def check_devices(site: Site) -> None:
    """Raises InputError for the first device that does not fit."""
    names: set[str] = set()
    sources: dict[tuple[object, ...], str] = {}
    for device in site.modbus:
        place = f"modbus[{device.id}]"
        if device.id in names:
            raise InputError(f"modbus: the id {device.id} is used twice")
        names.add(device.id)
        other = sources.setdefault(_power_source(device), device.id)
        if other != device.id:
            raise InputError(f"{place}: reads the same power as {other}; check host, unit_id and meter")
        if device.role in ("pv", "inverter") and not site.pv.peak_kw:
            raise InputError(f"{place}: the role {device.role} needs pv.peak_kw")
        if device.circuit is not None:
            _check_circuit(site, device)
        if device.role == "battery":
            battery = _find_battery(site, device)
            _check_setpoint(device, battery)
            _check_fixed_writes(device)
            key, timeout_s = f"batteries[{battery.id}].timeout_s", battery.timeout_s
        else:
            key, timeout_s = _meter_timeout(site, device)
        if device.poll_s >= timeout_s:
            raise InputError(f"{place}.poll_s: must be below {key}, {timeout_s:g} s, or its readings would not count")


def _power_source(device: ModbusDevice) -> tuple[object, ...]:
    """Returns a key that is equal for two devices if they would read the same power."""
    unit = device.host, device.port, device.unit_id
    if device.power:
        return unit, device.power.table, device.power.address
    return unit, "inverter" if device.role == "inverter" else "meter", device.meter


def _check_circuit(site: Site, device: ModbusDevice) -> None:
    circuit = next((each for each in site.circuits if each.id == device.circuit), None)
    if circuit is None:
        raise InputError(f"modbus[{device.id}].circuit: there is no circuit {device.circuit}")
    if not circuit.meter:
        raise InputError(f"modbus[{device.id}].circuit: needs meter = true in circuits[{circuit.id}]")


def _meter_timeout(site: Site, device: ModbusDevice) -> tuple[str, float]:
    """Returns the key and the value of the timeout after which the controller discards the device's readings."""
    control = site.control
    if device.role == "building" and control.building_timeout_s:
        return "control.building_timeout_s", control.building_timeout_s
    if device.role in ("pv", "inverter") and control.pv_timeout_s:
        return "control.pv_timeout_s", control.pv_timeout_s
    return "control.meter_timeout_s", control.meter_timeout_s


def _find_battery(site: Site, device: ModbusDevice) -> Battery:
    battery = next((each for each in site.batteries if each.id == device.id), None)
    if battery is None:
        known = ", ".join(each.id for each in site.batteries) or "none"
        raise InputError(f"modbus[{device.id}].id: must be that of one of the [[batteries]]; the site has {known}")
    return battery


def _check_setpoint(device: ModbusDevice, battery: Battery) -> None:
    """Checks that the setpoint's register can hold the battery's rating in both directions."""
    place = f"modbus[{device.id}]"
    setpoint = device.setpoint
    assert setpoint is not None
    for power_kw in (battery.max_charge_kw, -battery.max_discharge_kw):
        counts = power_kw * (-1 if device.invert else 1) / (setpoint.scale * KW_PER_UNIT[setpoint.unit])
        if setpoint.scale_address is not None:
            counts = max(min(counts, 1), -1)  # Only the sign is known before the battery has reported its scale.
        try:
            encode(counts, setpoint.type)
        except DeviceError as error:
            raise InputError(f"{place}.setpoint: cannot hold the battery's {power_kw:g} kW: {error}") from None


def _check_fixed_writes(device: ModbusDevice) -> None:
    place = f"modbus[{device.id}]"
    for key in ("on_start", "keepalive", "on_stop"):
        for write in getattr(device, key):
            try:
                encode(write.value or 0, write.type)
            except DeviceError as error:
                raise InputError(f"{place}.{key}: at address {write.address}, {error}") from None
            if (write.value or 0) % 1 and not write.type.startswith("float"):
                raise InputError(f"{place}.{key}: at address {write.address}, {write.value:g} is no whole number")

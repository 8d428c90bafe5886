"""The site file's `[[modbus]]`."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from voltyard.controller.site.fields import Id, Rating, Section

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Role = Literal["grid", "building", "pv", "circuit", "inverter", "battery"]
Position = Annotated[int, Field(ge=0, le=65535)]
ROLES_OF_KEYS: dict[str, tuple[Role, ...]] = {
    **dict.fromkeys(("meter", "currents"), ("grid", "building", "pv", "circuit")),
    "circuit": ("circuit",),
    "rating_kw": ("inverter",),
    **dict.fromkeys(("soc", "setpoint", "on_start", "keepalive", "on_stop", "renew_s"), ("battery",)),
}


def _host(text: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}", text, re.ASCII):
        raise ValueError('must be one name or address, such as "192.0.2.10"; the port has a key of its own')
    return text.lower()


class Register(Section):
    """The address and the type of one value in a Modbus device."""

    address: Position
    """The register's address as it is sent, counted from 0. Where a manual counts from 40001 or 30001, those mean 0."""
    type: RegisterType
    """
    The data type: `"int16"`, `"uint16"`, `"int32"`, `"uint32"`, `"int64"`, `"uint64"`, `"float32"` or `"float64"`.
    """
    word_order: Literal["high-first", "low-first"] = "high-first"
    """The order of the registers of a longer value: `"high-first"` or `"low-first"`."""

    @property
    def words(self) -> int:
        """The number of 16-bit registers that the value takes."""
        return int(self.type[-2:]) // 16

    @property
    def addresses(self) -> list[int]:
        return [self.address]

    @model_validator(mode="after")
    def _ends_in_range(self) -> Self:
        if max(self.addresses) + self.words > 65536:
            raise ValueError(f"a {self.type} at {max(self.addresses)} would end past the last register, 65535")
        return self


class Quantity(Register):
    """
    A quantity says where a device keeps a number. Powers are in `unit`, currents are in A, and a state of charge is in
    per cent.
    """

    table: Literal["holding", "input"] = "holding"
    """The register table: `"holding"` (function 3) or `"input"` (function 4)."""
    unit: Literal["W", "kW", "MW"] = "W"
    """The unit of a power after scaling: `"W"`, `"kW"` or `"MW"`."""
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    """What one count is worth, such as 0.1. A negative one reverses the sign."""
    scale_address: Position | None = None
    """The address of an int16 that holds a power of ten to multiply by, as in SunSpec."""
    plus: Annotated[list[Position], Field(max_length=8)] = []
    """The addresses of values of the same type to add, such as the other two phases."""
    minus: Annotated[list[Position], Field(max_length=8)] = []
    """The addresses of values of the same type to subtract, such as export where it is kept apart from import."""

    @property
    def addresses(self) -> list[int]:
        return [self.address, *self.plus, *self.minus]

    @model_validator(mode="after")
    def _makes_a_number(self) -> Self:
        if abs(self.scale) < 1e-9:
            raise ValueError("scale must not be 0")
        taken = [address + word for address in self.addresses for word in range(self.words)]
        if len(set(taken)) < len(taken) or self.scale_address in taken:
            raise ValueError(f"its addresses overlap; each {self.type} takes {self.words}")
        return self


class FixedWrite(Register):
    """A fixed value that is written to a holding register."""

    type: RegisterType = "uint16"
    """The data type, as for a quantity."""
    value: float | None = None
    """
    The value, which is written without scaling. It may be unset only in `keepalive`, and is then a count that goes up
    with each write.
    """


Writes = Annotated[list[FixedWrite], Field(max_length=20)]


class ModbusDevice(Section):
    """A meter, an inverter or a battery that the gateway reads over [Modbus TCP](modbus.md)."""

    id: Id
    """Its name in the log. For a battery, this is its id in `[[batteries]]`."""
    role: Role
    """
    What it is: a meter for `"grid"`, `"building"`, `"pv"` or `"circuit"`, an `"inverter"` or a `"battery"`. Devices
    that measure the same thing are added up.
    """
    circuit: Id | None = None
    """The id of the circuit that it meters. The role `"circuit"` requires it."""
    host: Annotated[str, Field(max_length=253), AfterValidator(_host)]
    """Its host name or IP address."""
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    """Its TCP port."""
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    """Its Modbus address behind that port."""
    poll_s: Annotated[float, Field(ge=0.05, le=600)] = 1
    """The time between readings."""
    timeout_s: Annotated[float, Field(ge=0.05, le=30)] = 3
    """How long an answer may take."""
    invert: bool = False
    """Whether the sign of its power, and of a battery's setpoint, is reversed."""
    meter: Annotated[int, Field(ge=1, le=20)] = 1
    """Which meter of its SunSpec map to read, where there are several."""
    rating_kw: Rating | None = None
    """The inverter's AC power at a limit of 100 %. Unset: what its SunSpec map says."""
    power: Quantity | None = None
    """The register of its power. Unset: it is found by SunSpec."""
    currents: Annotated[list[Quantity], Field(min_length=3, max_length=3)] | None = None
    """The registers of a meter's currents on L1, L2 and L3. Unset: they are found by SunSpec, unless `power` is set."""
    soc: Quantity | None = None
    """The register of the battery's state of charge."""
    setpoint: Quantity | None = None
    """The register that takes the battery's setpoint. A positive value means charging."""
    on_start: Writes = []
    """
    Values that are written before the first setpoint and again after each fault, such as to enable remote control.
    """
    keepalive: Writes = []
    """Values that are written after each setpoint, to reset the battery's watchdog."""
    on_stop: Writes = []
    """Values that are written after the setpoint of zero when the gateway stops."""
    renew_s: Annotated[float, Field(ge=0.1, le=3600)] = 10
    """An unchanged setpoint and `keepalive` are written this often."""

    @model_validator(mode="after")
    def _keys_fit_the_role(self) -> Self:
        for key, roles in ROLES_OF_KEYS.items():
            if self.role not in roles and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} is only for the role {' or '.join(roles)}, not {self.role}")
        if self.role == "circuit" and self.circuit is None:
            raise ValueError("the role circuit needs the key circuit, with the id of one of the [[circuits]]")
        if any(each.unit != "W" for each in self.currents or ()):
            raise ValueError("currents are in A once scaled, and take no unit")
        if self.power and self.meter != 1:
            raise ValueError("meter chooses from a SunSpec map, so it cannot go with power")
        missing = [key for key in ("power", "soc", "setpoint") if not getattr(self, key)]
        if self.role == "battery" and missing:
            raise ValueError(f"a battery needs {' and '.join(missing)}")
        if self.soc and (self.soc.unit != "W" or len(self.soc.addresses) > 1):
            raise ValueError("soc is one value in per cent, and takes no unit, plus or minus")
        if self.setpoint and (self.setpoint.table != "holding" or len(self.setpoint.addresses) > 1):
            raise ValueError("setpoint is one value in the holding table, and takes no plus or minus")
        if any(write.value is None for write in (*self.on_start, *self.on_stop)):
            raise ValueError("each write of on_start and on_stop needs a value")
        return self

"""The site file's `[[inputs]]` and `[[outputs]]`, which map devices' own MQTT topics onto the controller's."""

import re
from string import Template
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from voltyard.controller.site.fields import Section, Text

FIELDS = {
    "meter": ("power_kw", "current_a"),
    "charger": ("power_kw", "plugged", "vehicle", "soc", "departure", "departure_soc", "current_a", "status", "error"),
    "battery": ("power_kw", "soc"),
    "grid": ("import_limit_kw", "export_limit_kw"),
}
"""The fields that an input may supply, by the first level of the controller's topic."""
NEEDED = {"meter": ("power_kw",), "charger": ("power_kw", "plugged"), "battery": ("power_kw", "soc")}
"""The fields without which a message on such a topic is incomplete."""
TO_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
TO_KWH = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
TO_A = {"mA": 1e-3, "A": 1.0}
KEYS_OF_ONE_FIELD = {"true_when": "plugged", "phase": "current_a", "status_when": "status"}
PLACEHOLDERS = ("value", "fallback", "valid_s", "valid_until", "reason")
_STEP = re.compile(r"""(?:^|\.)([^.\[\]]+)|\[(\d+)\]|\["([^"]*)"\]|\['([^']*)'\]""")


def steps_of(path: str) -> list[str | int]:
    """Returns the keys and positions of a JSON path such as `ENERGY.Power[0]` or `$["1-0:16.7.0"].value`."""
    rest = path[1:] if path[:2] in ("$", "$.", "$[") else path
    found = list(_STEP.finditer(rest))
    if "".join(each[0] for each in found) != rest:
        raise ValueError('must be a JSON path of keys and positions, such as "ENERGY.Power[0]"')
    return [int(each[2]) if each[2] else each[1] or each[3] or each[4] or "" for each in found]


def _path(path: str) -> str:
    steps_of(path)
    return path


def _foreign_topic(topic: str) -> str:
    if len(topic) > 256 or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("must be one topic of up to 256 printable characters, with no + or #")
    return topic


def _template(text: str) -> str:
    template = Template(text)
    if not template.is_valid() or set(template.get_identifiers()) - set(PLACEHOLDERS):
        raise ValueError(f"may hold only ${', $'.join(PLACEHOLDERS)}; write a dollar sign as $$")
    return text


def _units_of(field: str) -> list[str | None]:
    """Returns the units that an input to this field may have. None stands for no unit."""
    if field == "power_kw":
        return [*TO_KW, *TO_KWH]
    if field.endswith("_kw"):
        return [*TO_KW]
    if field == "current_a":
        return [*TO_A]
    return [None, "%"] if field.endswith("soc") else [None]


Topic = Annotated[Text, AfterValidator(_foreign_topic)]
Scale = Annotated[float, Field(ge=-1e9, le=1e9)]
Values = Annotated[list[str | bool | float], Field(max_length=100)]


class Input(Section):
    """An input [maps a device's own MQTT topic](mapping.md) onto one of the controller's."""

    topic: Topic
    """The whole topic that the device publishes on."""
    to: Text
    """
    The controller's topic that it stands for, such as `"meter/grid"`, `"meter/circuit/<id>"`, `"charger/<id>/state"` or
    `"grid/limit"`.
    """
    field: Text = "power_kw"
    """The field of that topic which it supplies. Several inputs to one `power_kw` are added up."""
    path: Annotated[Text, AfterValidator(_path)] | None = None
    """Where the value is in a JSON payload, such as `"ENERGY.Power[0]"`. Unset: the payload is the value."""
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "A", "mA", "%"] | None = None
    """
    The value's unit: W, kW or MW for a power; Wh, kWh or MWh for an energy counter; A or mA for a current; `"%"` for a
    state of charge.
    """
    phase: Annotated[int, Field(ge=1, le=3)] | None = None
    """The phase of a current: 1, 2 or 3, as on the device's own terminals. `current_a` requires it."""
    scale: Scale = 1
    """A factor for the number, such as a current transformer's ratio. A negative one reverses the sign."""
    true_when: Values | None = None
    """
    The values that mean plugged in. Unset: true, 1, on and yes mean plugged in, and their opposites mean unplugged.
    """
    status_when: dict[Literal["available", "occupied", "faulted", "unavailable"], Values] | None = None
    """
    The values that mean each status, such as `{ faulted = ["E", "F"] }`. Unset: the status's own name, or OCPP's name
    for it.
    """
    unknown_when: Values = []
    """The values by which the device says that it does not know."""

    @model_validator(mode="after")
    def _fits_its_field(self) -> Self:
        fields = FIELDS.get(self.to.partition("/")[0], ())
        if fields and self.field not in fields:
            raise ValueError(f"field must be one of {', '.join(fields)} for {self.to}")
        units = _units_of(self.field)
        if self.unit not in units:
            raise ValueError(f"unit must be {' or '.join(each or 'unset' for each in units)} for {self.field}")
        if not self.scale:
            raise ValueError("scale must not be 0")
        for key, field in KEYS_OF_ONE_FIELD.items():
            if getattr(self, key) is not None and self.field != field:
                raise ValueError(f'{key} is for field = "{field}"')
        if self.field == "current_a" and self.phase is None:
            raise ValueError("current_a needs phase = 1, 2 or 3")
        return self


class Output(Section):
    """An output sends a setpoint to a device's own MQTT topic, in the form that the device expects."""

    of: Text
    """
    The controller's topic whose setpoint is sent: `"charger/<id>/setpoint"`, `"battery/<id>/setpoint"` or `"pv/limit"`.
    """
    topic: Topic
    """The whole topic that the device listens on."""
    payload: Annotated[Text, AfterValidator(_template)] = "$value"
    """
    The message, as any text. It may contain `$value`, `$fallback` (in the same unit), `$valid_s`, `$valid_until` and
    `$reason`.
    """
    unit: Literal["W", "kW", "MW", "A", "%"] | None = None
    """
    The unit of `$value` and `$fallback`, which require it: W, kW, MW, A on each phase, or % of the device's rating.
    """
    phases: Annotated[int, Field(ge=1, le=3)] = 3
    """For A: the charger's number of phases. A setpoint for a vehicle with fewer is spread over only those."""
    voltage: Annotated[float, Field(ge=1, le=2000)] = 230
    """For A: the voltage of one phase, in V."""
    scale: Scale = 1
    """A factor for the number. A negative one reverses the sign."""
    digits: Annotated[int, Field(ge=0, le=6)] = 0
    """The number of digits after the decimal point. The value is rounded towards zero."""
    when: Literal["always", "running", "charging", "discharging", "paused"] = "always"
    """
    The setpoints for which this message is sent: `"always"`, `"running"`, `"charging"`, `"discharging"` or `"paused"`.
    """

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        if self.unit is None and {"value", "fallback"} & set(Template(self.payload).get_identifiers()):
            raise ValueError("unit is required, since the payload holds a power")
        return self

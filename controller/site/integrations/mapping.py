"""The site file's `[[inputs]]` and `[[outputs]]`, which join other people's MQTT topics to the controller's."""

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
NEEDED = {"meter": ("power_kw",), "charger": ("power_kw", "plugged"), "battery": ("power_kw", "soc")}
TO_KW, TO_KWH = {"W": 1e-3, "kW": 1.0, "MW": 1e3}, {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
TO_A = {"mA": 1e-3, "A": 1.0}
KEYS_OF_ONE_FIELD = {"true_when": "plugged", "phase": "current_a", "status_when": "status"}
PLACEHOLDERS = ("value", "fallback", "valid_s", "valid_until", "reason")
_STEP = re.compile(r"""(?:^|\.)([^.\[\]]+)|\[(\d+)\]|\["([^"]*)"\]|\['([^']*)'\]""")


def steps_of(path: str) -> list[str | int]:
    """Of a JSON path such as `ENERGY.Power[0]` or `$["1-0:16.7.0"].value`."""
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
    if not (template := Template(text)).is_valid() or set(template.get_identifiers()) - set(PLACEHOLDERS):
        raise ValueError(f"may hold only ${', $'.join(PLACEHOLDERS)}; write a dollar sign as $$")
    return text


Topic = Annotated[Text, AfterValidator(_foreign_topic)]
Scale = Annotated[float, Field(ge=-1e9, le=1e9)]
Values = Annotated[list[str | bool | float], Field(max_length=100)]


class Input(Section):
    topic: Topic
    """The whole topic that the device publishes on."""
    to: Text
    """What it stands for: `"meter/grid"`, `"meter/circuit/<id>"`, `"charger/<id>/state"`, `"grid/limit"` and so on."""
    field: Text = "power_kw"
    """Which field of that topic. Several inputs onto one `power_kw` add up."""
    path: Annotated[Text, AfterValidator(_path)] | None = None
    """Where the value is in a JSON payload, such as `"ENERGY.Power[0]"`. Unset: the payload is the value."""
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "A", "mA", "%"] | None = None
    """W, kW or MW for a power; Wh, kWh or MWh for an energy counter; A or mA; `"%"` for a state of charge."""
    phase: Annotated[int, Field(ge=1, le=3)] | None = None
    """Required for `current_a`: 1, 2 or 3, as on the device's own terminals."""
    scale: Scale = 1
    """The number is multiplied by this, such as a current transformer's ratio. Below zero, it turns the sign."""
    true_when: Values | None = None
    """The values that mean plugged in. Unset: true, 1, on and yes, and their opposites for unplugged."""
    status_when: dict[Literal["available", "occupied", "faulted", "unavailable"], Values] | None = None
    """The values that mean each status, such as `{ faulted = ["E", "F"] }`. Unset: its own name, or OCPP's."""
    unknown_when: Values = []
    """Values that mean that the device does not know."""

    @model_validator(mode="after")
    def _fits_its_field(self) -> Self:
        fields = FIELDS.get(self.to.partition("/")[0], ())
        if fields and self.field not in fields:
            raise ValueError(f"field must be one of {', '.join(fields)} for {self.to}")
        units: list[str | None] = [None, "%"] if self.field.endswith("soc") else [None]
        if self.field.endswith("_kw"):
            units = [*TO_KW, *(TO_KWH if self.field == "power_kw" else ())]
        if self.field == "current_a":
            units = [*TO_A]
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
    of: Text
    """Whose setpoint: `"charger/<id>/setpoint"`, `"battery/<id>/setpoint"` or `"pv/limit"`."""
    topic: Topic
    """The whole topic that the device listens on."""
    payload: Annotated[Text, AfterValidator(_template)] = "$value"
    """Any text, with `$value`, `$fallback` in the same unit, `$valid_s`, `$valid_until` or `$reason` in it."""
    unit: Literal["W", "kW", "MW", "A", "%"] | None = None
    """Required with `$value` or `$fallback`. A is for each phase, and % is of the device's rating."""
    phases: Annotated[int, Field(ge=1, le=3)] = 3
    """For A: how many the charger has. A setpoint for a vehicle with fewer is spread over only those."""
    voltage: Annotated[float, Field(ge=1, le=2000)] = 230
    """For A: of one phase."""
    scale: Scale = 1
    """The number is multiplied by this. Below zero, it turns the sign."""
    digits: Annotated[int, Field(ge=0, le=6)] = 0
    """After the decimal point. It is rounded towards zero."""
    when: Literal["always", "running", "charging", "discharging", "paused"] = "always"
    """For which setpoints this message is sent."""

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        if self.unit is None and {"value", "fallback"} & set(Template(self.payload).get_identifiers()):
            raise ValueError("unit is required, since the payload holds a power")
        return self

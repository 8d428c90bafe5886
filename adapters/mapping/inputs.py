"""Gathers mapped values, which arrive one by one, into the controller's events."""

from collections.abc import Callable
from math import inf
from typing import Any, cast

from adapters.mapping import values
from controller.errors import InputError
from controller.grid_limits import GridLimit
from controller.live.events import BatteryState, ChargerState, Event, Meter, MeterReading
from controller.site import Site
from controller.site.fields import MAX_KW
from controller.site.outside.mapping import TO_KW, TO_KWH, Input
from controller.timebase import DAY_S, HOUR_S, INTERVAL_S

SHORTEST_S, USUAL_STEP_S = 1.0, 30.0
ORDER_S = 365 * DAY_S
"""A mapped grid limit holds until the next message lifts it."""


class Counter:
    """Mean power between two readings of an energy counter."""

    def __init__(self) -> None:
        self._kwh, self._time, self._step_s, self._resting = 0.0, -inf, USUAL_STEP_S, False

    def power_kw(self, energy_kwh: float, now: float) -> float | None:
        gained_kwh, seconds = energy_kwh - self._kwh, now - self._time
        # Many devices repeat a reading before they next count. Only a longer wait than usual means that nothing flows.
        if 0 <= seconds < (SHORTEST_S if gained_kwh or self._resting else 2 * self._step_s):
            return None
        self._kwh, self._time = energy_kwh, now
        if gained_kwh < 0 or not 0 < seconds <= 2 * INTERVAL_S:
            return None  # It was reset or replaced, or the last reading is too old to tell of the present.
        self._resting, self._step_s = not gained_kwh, seconds if gained_kwh else self._step_s
        return gained_kwh * HOUR_S / seconds


class Inputs:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.by_topic: dict[str, list[int]] = {}
        self._parts: dict[str, dict[int, tuple[float, float]]] = {}
        """For each target, when each part of its power was last heard, and as how many kW."""
        self._known: dict[str, dict[str, Any]] = {}
        self._counters = {at: Counter() for at, each in enumerate(site.inputs) if each.unit in TO_KWH}
        for at, each in enumerate(site.inputs):
            self.by_topic.setdefault(each.topic, []).append(at)
            self._known.setdefault(each.to, {})
            if each.field == "power_kw":
                self._parts.setdefault(each.to, {})[at] = -inf, 0.0

    def read(self, topic: str, payload: bytes, now: float, retained: bool, drop: Callable[[str], None]) -> list[Event]:
        """A retained message is of unknown age, so it tells who is plugged in, but no power or state of charge."""
        news: dict[str, set[str]] = {}
        faults: list[InputError] = []
        for at in self.by_topic.get(topic, ()):
            source = self._site.inputs[at]
            if retained and source.field in ("power_kw", "soc"):
                continue
            try:
                if self._take(at, source, values.pick(source, payload), now):
                    news.setdefault(source.to, set()).add(source.field)
            except InputError as error:
                faults.append(error)
        if told := [each for each in faults if not (news and isinstance(each, values.AbsentError))]:
            drop(str(told[0]))
        return [event for target, fields in news.items() if (event := self._event(target, fields, now))]

    def _take(self, at: int, source: Input, text: str | None, now: float) -> bool:
        known, field = self._known[source.to], source.field
        if field == "power_kw":
            power_kw = None if text is None else self._power_kw(at, source, values.number(text), now)
            if power_kw is not None:
                self._parts[source.to][at] = now, power_kw
            return power_kw is not None
        if field == "plugged" and text is None:
            return False
        before, known[field] = known.get(field), None if text is None else self._value(source, text)
        return field == "soc" or known[field] != before or field.endswith("limit_kw")

    def _power_kw(self, at: int, source: Input, value: float, now: float) -> float | None:
        if at in self._counters:
            power_kw = self._counters[at].power_kw(value * TO_KWH[str(source.unit)], now)
        else:
            power_kw = value * TO_KW[str(source.unit)]
        if power_kw is not None and abs(power_kw * source.scale) > MAX_KW:
            raise InputError(f"gives more than {MAX_KW:g} kW")
        return None if power_kw is None else power_kw * source.scale

    def _value(self, source: Input, text: str) -> object:
        match source.field:
            case "plugged":
                return values.truth(source, text)
            case "departure":
                return values.moment(source, text, self._site.zone)
            case "vehicle":
                if len(text) > 64 or not text.isprintable():
                    raise InputError("a vehicle's name is up to 64 printable characters")
                return text
        value = values.number(text) * source.scale * (TO_KW | {"%": 0.01}).get(source.unit or "", 1.0)
        if source.field.endswith("soc") and not 0 <= value <= 1:
            raise InputError(f'gives {value:g} as a state of charge, which runs from 0 to 1; is unit = "%" missing?')
        if not 0 <= value <= MAX_KW:
            raise InputError(f"gives {value:g} kW as a limit")
        return value

    def _event(self, target: str, fields: set[str], now: float) -> Event | None:
        known, (kind, name, *_) = self._known[target], target.split("/")
        if kind == "grid":
            limits_kw = known.get("import_limit_kw"), known.get("export_limit_kw")
            return GridLimit(0.0 if limits_kw == (None, None) else (now // DAY_S) * DAY_S + ORDER_S, *limits_kw)
        # A sum is as old as its oldest part, so one silent phase makes the whole meter silent.
        parts = self._parts[target].values()
        time, power_kw = min(heard_at for heard_at, _ in parts), sum(kw for _, kw in parts)
        if kind == "charger":
            return self._charger(target, fields, time, power_kw, now)
        if time == -inf:
            return None
        if kind == "meter":
            return MeterReading(cast(Meter, name), time, power_kw)
        return None if known.get("soc") is None else BatteryState(name, time, power_kw, known["soc"])

    def _charger(self, target: str, fields: set[str], time: float, power_kw: float, now: float) -> ChargerState | None:
        known, name = self._known[target], target.split("/")[1]
        if known.get("plugged") is None:
            return None
        if "plugged" in fields and "power_kw" not in fields and (time > -inf or not known["plugged"]):
            time, power_kw = now, 0.0
            self._parts[target] = dict.fromkeys(self._parts[target], (time, power_kw))
        if not known["plugged"]:
            if "plugged" in fields:
                self._known[target] = {"plugged": False}  # The next vehicle inherits nothing.
            known.pop("soc", None)
        if time == -inf:
            return None
        # A state of charge is passed on once. Repeated with each power, it would hold the reckoned one back.
        vehicle, soc = known.get("vehicle"), known.pop("soc", None)
        return ChargerState(
            name, time, known["plugged"], power_kw, vehicle, soc, known.get("departure"), known.get("departure_soc")
        )

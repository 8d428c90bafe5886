"""Gathers mapped values, which arrive one by one, into the controller's events."""

from collections.abc import Callable
from math import inf
from typing import Any

from voltyard.adapters.mqtt.mapping import values
from voltyard.adapters.mqtt.mapping.counter import Counter
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import BatteryState, ChargerState, Currents, Event, MeterReading
from voltyard.controller.site import Site
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.site.integrations.mapping import TO_A, TO_KW, TO_KWH, Input
from voltyard.controller.timebase import DAY_S

ORDER_S = 365 * DAY_S
"""A mapped grid limit holds until the next message lifts it."""
ORDER_IDS = {"import_limit_kw": "mapped import limit", "export_limit_kw": "mapped export limit"}
"""With an id of its own, each neither cancels nor is cancelled by another order."""
MAX_A = 1e6
COUNTER_LAG_S = 60.0
"""The power from a counter in steps of 0.1 kWh shows a change within this time."""
MEASURED = "power_kw", "soc", "current_a"
CONDITION = "status", "error"
"""These tell of the charger itself, and outlast a stay."""


class PhaseCurrents:
    """The latest current on each mapped phase of one device."""

    def __init__(self) -> None:
        self._latest: dict[int, tuple[float, float]] = {}
        """For each phase, it holds when the current was heard, and its amps."""
        self._renewed: set[int] = set()

    def add_phase(self, phase: int) -> None:
        self._latest[phase] = -inf, 0.0

    def forget(self) -> None:
        self._latest = dict.fromkeys(self._latest, (-inf, 0.0))
        self._renewed.clear()

    def take(self, phase: int, current_a: float | None, now: float) -> bool:
        """Returns whether every phase has now been heard anew."""
        self._latest[phase] = (-inf, 0.0) if current_a is None else (now, current_a)
        self._renewed.add(phase)
        if self._renewed != self._latest.keys():
            return False
        self._renewed.clear()
        return True

    def heard_since(self, moment: float) -> Currents | None:
        """Returns the currents, unless any of them is older. A phase that the device lacks carries nothing."""
        if not self._latest or any(heard_at < moment for heard_at, _ in self._latest.values()):
            return None
        first, second, third = (self._latest[phase][1] if phase in self._latest else 0.0 for phase in (1, 2, 3))
        return first, second, third


class MappedInputs:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.by_topic: dict[str, list[int]] = {}
        self._parts: dict[str, dict[int, tuple[float, float]]] = {}
        """For each target, when each part of its power was last heard, and as how many kW."""
        self._known: dict[str, dict[str, Any]] = {}
        self._currents = {each.to: PhaseCurrents() for each in site.inputs}
        self._counters = {at: Counter() for at, each in enumerate(site.inputs) if each.unit in TO_KWH}
        for at, each in enumerate(site.inputs):
            self.by_topic.setdefault(each.topic, []).append(at)
            self._known.setdefault(each.to, {})
            if each.field == "power_kw":
                self._parts.setdefault(each.to, {})[at] = -inf, 0.0
            if each.phase is not None:
                self._currents[each.to].add_phase(each.phase)

    def read(self, topic: str, payload: bytes, now: float, retained: bool, drop: Callable[[str], None]) -> list[Event]:
        """A retained message is of unknown age, so it tells who is plugged in, but nothing that is measured."""
        news: dict[str, set[str]] = {}
        faults: list[InputError] = []
        for at in self.by_topic.get(topic, ()):
            source = self._site.inputs[at]
            if retained and source.field in MEASURED:
                continue
            try:
                if self._take(at, source, values.pick(source, payload), now):
                    news.setdefault(source.to, set()).add(source.field)
            except InputError as error:
                faults.append(error)
        if told := [each for each in faults if not (news and isinstance(each, values.AbsentError))]:
            drop(str(told[0]))
        orders = [self._order(field, now) for field in sorted(news.pop("grid/limit", ()))]
        return [*orders, *(event for target, fields in news.items() if (event := self._event(target, fields, now)))]

    def _take(self, at: int, source: Input, text: str | None, now: float) -> bool:
        known, field = self._known[source.to], source.field
        if field == "power_kw":
            power_kw = None if text is None else self._power_kw(at, source, values.number(text), now)
            if power_kw is not None:
                self._parts[source.to][at] = now, power_kw
            return power_kw is not None
        if source.phase is not None:
            current_a = None if text is None else self._current_a(source, values.number(text))
            return self._currents[source.to].take(source.phase, current_a, now)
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

    def _current_a(self, source: Input, value: float) -> float:
        current_a = value * TO_A[str(source.unit)] * source.scale
        if abs(current_a) > MAX_A:
            raise InputError(f"gives more than {MAX_A:g} A")
        return current_a

    def _value(self, source: Input, text: str) -> object:
        match source.field:
            case "plugged":
                return values.truth(source, text)
            case "status":
                return values.status(source, text)
            case "error":
                return values.error_code(text)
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

    def _order(self, field: str, now: float) -> GridOrder:
        limit_kw = self._known["grid/limit"][field]
        return GridOrder(
            until=0.0 if limit_kw is None else (now // DAY_S) * DAY_S + ORDER_S,
            import_limit_kw=limit_kw if field == "import_limit_kw" else None,
            export_limit_kw=limit_kw if field == "export_limit_kw" else None,
            id=ORDER_IDS[field],
        )

    def _power(self, target: str) -> tuple[float, float]:
        """Returns the time and the kW of the sum. It is as old as its oldest part, so one silent phase silences it."""
        parts = self._parts[target].values()
        return min(heard_at for heard_at, _ in parts), sum(kw for _, kw in parts)

    def _event(self, target: str, fields: set[str], now: float) -> Event | None:
        kind, _, rest = target.partition("/")
        name = rest.removesuffix("/state") if kind != "meter" else rest
        if kind == "charger":
            return self._charger(target, name, fields, now)
        time, power_kw = self._power(target)
        if time == -inf:
            return None
        if kind == "meter":
            current_a = self._currents[target].heard_since(now - self._site.control.meter_timeout_s)
            is_counted = self._parts[target].keys() & self._counters.keys()
            return MeterReading(name, time, power_kw, current_a, averaged_s=COUNTER_LAG_S if is_counted else 0.0)
        soc = self._known[target].get("soc")
        return None if soc is None else BatteryState(name, time, power_kw, soc)

    def _charger(self, target: str, name: str, fields: set[str], now: float) -> ChargerState | None:
        known = self._known[target]
        if known.get("plugged") is None:
            return None
        if "power_kw" not in fields:
            self._infer_power(target, fields, now)
        if not known["plugged"]:
            if "plugged" in fields:
                # The next vehicle inherits nothing.
                self._known[target] = {"plugged": False} | {field: known.get(field) for field in CONDITION}
            known.pop("soc", None)
        time, power_kw = self._power(target)
        if time == -inf:
            return None
        return ChargerState(
            charger=name,
            time=time,
            plugged=known["plugged"],
            power_kw=power_kw,
            vehicle=known.get("vehicle"),
            # A state of charge is passed on once. Repeated with each power, it would hold the reckoned one back.
            soc=known.pop("soc", None),
            departure=known.get("departure"),
            departure_soc=known.get("departure_soc"),
            current_a=self._currents[target].heard_since(now - self._site.charger_by_id[name].timeout_s),
            status=known.get("status"),
            error=known.get("error"),
            power_source="energy" if self._parts[target].keys() & self._counters.keys() else "meter",
        )

    def _infer_power(self, target: str, fields: set[str], now: float) -> None:
        """A change of plug or condition must reach the controller at once, even if no power comes with it."""
        known, parts = self._known[target], self._parts[target]
        has_power = self._power(target)[0] > -inf
        if "plugged" in fields and (has_power or not known["plugged"]):
            self._parts[target] = dict.fromkeys(parts, (now, 0.0))
            if "current_a" not in fields:
                self._currents[target].forget()
            for at in parts.keys() & self._counters.keys():
                self._counters[at].restart()
        elif has_power and fields.intersection(CONDITION):
            self._parts[target] = {at: (now, power_kw) for at, (_, power_kw) in parts.items()}
        elif not has_power and known.get("status") in ("faulted", "unavailable"):
            self._parts[target] = dict.fromkeys(parts, (now, 0.0))

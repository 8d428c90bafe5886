"""Assembles the controller's events from mapped values, which arrive one by one on the devices' own topics.

Each `[[inputs]]` entry fills one field of a *destination*: the controller's topic that its key `to` names. An entry is
identified by its index in the site file.
"""

import dataclasses
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from voltyard.adapters.mqtt.mapping import values
from voltyard.adapters.mqtt.mapping.counter import EnergyCounter
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import BatteryState, ChargerState, Currents, Event, MeterReading
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mapping import TO_KWH, Input
from voltyard.controller.timebase import DAY_S

ORDER_DURATION_S = 365 * DAY_S
"""A mapped grid limit holds until the next message lifts it, so its order is given a distant end."""
ORDER_IDS = {"import_limit_kw": "mapped import limit", "export_limit_kw": "mapped export limit"}
"""With an id of its own, a mapped limit neither replaces another order nor is replaced by one."""
COUNTER_LAG_S = 60.0
"""The power from a counter in steps of 0.1 kWh shows a change within this time."""
MEASURED_FIELDS = "power_kw", "soc", "current_a"
CONDITION_FIELDS = "status", "error"
"""These describe the charger itself, so they outlast a stay."""


class _Sample(NamedTuple):
    time: float
    value: float


_NO_SAMPLE = _Sample(-inf, 0.0)


class _PhaseCurrents:
    """The latest current on each mapped phase of one device."""

    def __init__(self) -> None:
        self._latest: dict[int, _Sample] = {}
        self._updated_phases: set[int] = set()

    def add_phase(self, phase: int) -> None:
        self._latest[phase] = _NO_SAMPLE

    def clear(self) -> None:
        self._latest = dict.fromkeys(self._latest, _NO_SAMPLE)
        self._updated_phases.clear()

    def record(self, phase: int, current_a: float | None, now: float) -> bool:
        """Records one phase's current, and returns whether that completes a new set of all phases."""
        self._latest[phase] = _NO_SAMPLE if current_a is None else _Sample(now, current_a)
        self._updated_phases.add(phase)
        if self._updated_phases != self._latest.keys():
            return False
        self._updated_phases.clear()
        return True

    def received_since(self, moment: float) -> Currents | None:
        """Returns the currents, or None if any is older than `moment`. A phase that the device lacks carries 0 A."""
        if not self._latest or any(sample.time < moment for sample in self._latest.values()):
            return None
        first, second, third = (self._latest.get(phase, _NO_SAMPLE).value for phase in (1, 2, 3))
        return first, second, third


@dataclasses.dataclass
class _Destination:
    """What has been received so far for one of the controller's topics."""

    powers_kw: dict[int, _Sample] = dataclasses.field(default_factory=dict)
    """The latest power of each input. They add up to the device's power."""
    counters: dict[int, EnergyCounter] = dataclasses.field(default_factory=dict)
    """For those inputs whose power comes from an energy counter."""
    currents: _PhaseCurrents = dataclasses.field(default_factory=_PhaseCurrents)
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The latest value of every other field."""

    @property
    def power_kw(self) -> float:
        return sum(sample.value for sample in self.powers_kw.values())

    @property
    def power_time(self) -> float:
        """The sum is as old as its oldest part, so one silent phase makes the whole device silent."""
        return min(sample.time for sample in self.powers_kw.values())

    @property
    def has_power(self) -> bool:
        return self.power_time > -inf

    def assume_zero_power(self, now: float) -> None:
        self.powers_kw = dict.fromkeys(self.powers_kw, _Sample(now, 0.0))

    def assume_unchanged_power(self, now: float) -> None:
        self.powers_kw = {index: _Sample(now, sample.value) for index, sample in self.powers_kw.items()}


class MappedInputs:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._destinations = {source.to: _Destination() for source in site.inputs}
        self.by_topic: dict[str, list[int]] = {}
        """The indexes of the inputs that read each of the devices' topics."""
        for index, source in enumerate(site.inputs):
            self.by_topic.setdefault(source.topic, []).append(index)
            destination = self._destinations[source.to]
            if source.field == "power_kw":
                destination.powers_kw[index] = _NO_SAMPLE
            if source.unit in TO_KWH:
                destination.counters[index] = EnergyCounter()
            if source.phase is not None:
                destination.currents.add_phase(source.phase)

    def read(self, topic: str, payload: bytes, now: float, retained: bool, drop: Callable[[str], None]) -> list[Event]:
        """Returns the events that a message gives rise to. Its first fault, if it has any, is passed to `drop`.

        A retained message is of unknown age. It can say which vehicle is plugged in, but its measurements are ignored.
        """
        updated: dict[str, set[str]] = {}
        faults: list[InputError] = []
        for index in self.by_topic.get(topic, ()):
            source = self._site.inputs[index]
            if retained and source.field in MEASURED_FIELDS:
                continue
            try:
                if self._record(index, source, values.extract_text(source, payload), now):
                    updated.setdefault(source.to, set()).add(source.field)
            except InputError as error:
                faults.append(error)
        if updated:
            # A message that holds some of the mapped values need not hold all of them.
            faults = [fault for fault in faults if not isinstance(fault, values.MissingValueError)]
        if faults:
            drop(str(faults[0]))

        events: list[Event] = [self._grid_order(field, now) for field in sorted(updated.pop("grid/limit", ()))]
        for to, fields in updated.items():
            if event := self._device_event(to, fields, now):
                events.append(event)
        return events

    def _record(self, index: int, source: Input, text: str | None, now: float) -> bool:
        """Stores one value, and returns whether it calls for an event. `text` is None if the value is unknown."""
        destination, field = self._destinations[source.to], source.field
        if field == "power_kw":
            power_kw = None if text is None else values.power_kw(source, text, destination.counters.get(index), now)
            if power_kw is not None:
                destination.powers_kw[index] = _Sample(now, power_kw)
            return power_kw is not None
        if source.phase is not None:
            current_a = None if text is None else values.current_a(source, text)
            return destination.currents.record(source.phase, current_a, now)
        if field == "plugged" and text is None:
            return False
        value = None if text is None else values.field_value(source, text, self._site.zone)
        has_changed = value != destination.fields.get(field)
        destination.fields[field] = value
        return has_changed or field == "soc" or field in ORDER_IDS

    def _grid_order(self, field: str, now: float) -> GridOrder:
        limit_kw = self._destinations["grid/limit"].fields[field]
        return GridOrder(
            until=0.0 if limit_kw is None else (now // DAY_S) * DAY_S + ORDER_DURATION_S,
            import_limit_kw=limit_kw if field == "import_limit_kw" else None,
            export_limit_kw=limit_kw if field == "export_limit_kw" else None,
            id=ORDER_IDS[field],
        )

    def _device_event(self, to: str, updated: set[str], now: float) -> Event | None:
        """Returns the device's reading or state, or None while a required field has not been received."""
        destination = self._destinations[to]
        kind, _, rest = to.partition("/")
        if kind == "meter":
            return self._meter_reading(rest, destination, now)
        name = rest.removesuffix("/state")
        if kind == "charger":
            return self._charger_state(name, destination, updated, now)
        soc = destination.fields.get("soc")
        if soc is None or not destination.has_power:
            return None
        return BatteryState(name, destination.power_time, destination.power_kw, soc)

    def _meter_reading(self, name: str, meter: _Destination, now: float) -> MeterReading | None:
        if not meter.has_power:
            return None
        current_a = meter.currents.received_since(now - self._site.control.meter_timeout_s)
        averaged_s = COUNTER_LAG_S if meter.counters else 0.0
        return MeterReading(name, meter.power_time, meter.power_kw, current_a, averaged_s=averaged_s)

    def _charger_state(self, name: str, charger: _Destination, updated: set[str], now: float) -> ChargerState | None:
        fields = charger.fields
        if fields.get("plugged") is None:
            return None
        if "power_kw" not in updated:
            _infer_power(charger, updated, now)
        if not fields["plugged"]:
            fields.pop("soc", None)
            if "plugged" in updated:
                # This event still names the vehicle that left, but the next vehicle inherits nothing from it.
                charger.fields = {"plugged": False} | {field: fields.get(field) for field in CONDITION_FIELDS}
        if not charger.has_power:
            return None
        return ChargerState(
            charger=name,
            time=charger.power_time,
            plugged=fields["plugged"],
            power_kw=charger.power_kw,
            vehicle=fields.get("vehicle"),
            # A state of charge is passed on once. Repeating it would reset the controller's estimate with each power.
            soc=fields.pop("soc", None),
            departure=fields.get("departure"),
            departure_soc=fields.get("departure_soc"),
            current_a=charger.currents.received_since(now - self._site.charger_by_id[name].timeout_s),
            status=fields.get("status"),
            error=fields.get("error"),
            power_source="energy" if charger.counters else "meter",
        )


def _infer_power(charger: _Destination, updated: set[str], now: float) -> None:
    """Supplies a power for a message without one, since a change of plug or condition must be passed on at once."""
    if "plugged" in updated and (charger.has_power or not charger.fields["plugged"]):
        charger.assume_zero_power(now)
        if "current_a" not in updated:
            charger.currents.clear()
        for counter in charger.counters.values():
            counter.restart()
    elif charger.has_power and updated.intersection(CONDITION_FIELDS):
        charger.assume_unchanged_power(now)
    elif not charger.has_power and charger.fields.get("status") in ("faulted", "unavailable"):
        charger.assume_zero_power(now)

"""Power on the AC side, phase currents and state of charge, from whatever a charger meters and however it labels it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import partial
from math import inf, sqrt

from voltyard.adapters.ocpp.incoming.messages import Sample
from voltyard.adapters.ocpp.incoming.register import Count, EnergyRegister
from voltyard.adapters.ocpp.outgoing.profiles import watts_per_amp
from voltyard.controller.live.events import Currents, PowerSource
from voltyard.controller.site.equipment import LOWEST_DC_V, Charger

BETTER_SOURCE_S = 90.0
"""A message with only a poorer source, such as a clock-aligned register, is passed over this long after a better."""
PHASES = "L1", "L2", "L3"
UNEXPLAINED_SHARE, UNEXPLAINED_KW = 0.25, 0.2
"""Power beyond what the sampled phases carry, from which on the other phases must be in use too."""
MEASURAND_BY_UNIT = {"w": "power.active.import", "kw": "power.active.import", "a": "current.import"}
MEASURAND_BY_UNIT |= {"v": "voltage", "percent": "soc", "celsius": "temperature", "celcius": "temperature"}
USUAL_MEASURAND = "energy.active.import.register"
"""What OCPP assumes of a sample that names none."""

Values = dict[str | None, float]
"""By phase; None is the whole."""


class Place(Enum):
    """Where a sample was taken, the best first. The inlet may be the whole station's."""

    OUTLET = auto()
    INLET = auto()
    ELSEWHERE = auto()


PLACES = {"": Place.OUTLET, "outlet": Place.OUTLET, "cable": Place.OUTLET, "inlet": Place.INLET}


class Source(IntEnum):
    """What the power comes from, the best first."""

    POWER = auto()
    CURRENT = auto()
    """With the voltage, or for each phase of an AC charger."""
    REGISTER = auto()
    BARE_CURRENT = auto()


@dataclass(frozen=True, slots=True)
class Reading:
    power_kw: float
    source: PowerSource


class Samples:
    """The samples from one place, in W, Wh, A and V."""

    def __init__(self) -> None:
        self._values: dict[str, Values] = {}

    def add(self, sample: Sample) -> None:
        measurand, label = _measurand(sample), (sample.phase or "").strip().upper()
        between_phases = measurand == "voltage" and label[2:4] == "-L"
        phase = label[:2] if label[:2] in PHASES or label == "N" else None
        self._values.setdefault(measurand, {})[phase] = _value(sample) / (sqrt(3) if between_phases else 1)

    def by_phase(self, measurand: str) -> Values:
        return {phase: value for phase, value in self._values.get(measurand, {}).items() if phase != "N"}

    def total(self, measurand: str) -> float | None:
        """Returns a power or an energy. The neutral carries neither, so where it is the only label it means the sum."""
        values = self.by_phase(measurand)
        if not values:
            return self._values.get(measurand, {}).get("N")
        return values.get(None, sum(values.values()))

    def net(self, imported: str, exported: str) -> float | None:
        drawn, fed = self.total(imported), self.total(exported)
        return None if drawn is None and fed is None else (drawn or 0.0) - (fed or 0.0)

    @property
    def power_w(self) -> float | None:
        return self.net("power.active.import", "power.active.export")

    @property
    def energy_wh(self) -> float | None:
        counted_wh = self.net(USUAL_MEASURAND, "energy.active.export.register")
        return self.total("energy.active.net") if counted_wh is None else counted_wh

    @property
    def counts_export(self) -> bool:
        return "energy.active.export.register" in self._values or USUAL_MEASURAND not in self._values

    @property
    def amps(self) -> Values:
        drawn, fed = self.by_phase("current.import"), self.by_phase("current.export")
        return {phase: drawn.get(phase, 0.0) - fed.get(phase, 0.0) for phase in drawn | fed}


def by_place(samples: Sequence[Sample]) -> dict[Place, Samples]:
    """Returns the usable samples, the best place first. An upstream meter measures more than this charger."""
    places: dict[Place, Samples] = {}
    for sample in samples:
        location = (sample.location or "").strip().lower()
        if sample.format != "SignedData" and location != "upstream":
            places.setdefault(PLACES.get(location, Place.ELSEWHERE), Samples()).add(sample)
    return {place: places[place] for place in Place if place in places}


def state_of_charge(samples: Sequence[Sample]) -> float | None:
    percent = next((_value(each) for each in samples if _measurand(each) == "soc"), -1)
    return percent / 100 if 0 <= percent <= 100 else None


class Meter:
    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        self.register = EnergyRegister()
        self.restart()

    def restart(self) -> None:
        self.register.restart()
        self._source, self._source_stamp = Source.POWER, -inf

    def read(self, places: dict[Place, Samples], stamp: float) -> Reading | None:
        """Returns the power from the best source that there is, at the best place that has it."""
        offers = [(source, place) for place, samples in places.items() for source in self._sources(samples)]
        if not offers:
            return None
        source, place = min(offers, key=lambda offer: offer[0])
        if source > self._source and abs(stamp - self._source_stamp) < BETTER_SOURCE_S:
            return None
        self._source, self._source_stamp = source, stamp
        samples, to_ac_kw = places[place], partial(self._to_ac_kw, place)
        if source is Source.REGISTER:
            count = Count(stamp, samples.energy_wh or 0.0)
            return Reading(self.register.power_kw(count, to_ac_kw, may_fall=samples.counts_export), "energy")
        watts = (samples.power_w or 0.0) if source is Source.POWER else self._by_current_w(samples)
        return Reading(to_ac_kw(watts / 1000), "meter")

    def currents(self, places: dict[Place, Samples]) -> Currents | None:
        """Returns the amps on L1, L2 and L3 of an AC charger, where the samples account for all of them.

        A phase that is merely not sampled must not pass for an idle one: the vehicle would then be taken for a
        one-phase vehicle, and be given three times the current.
        """
        if self._charger.is_dc:
            return None
        power_w = next((each.power_w for each in places.values() if each.power_w is not None), None)
        for samples in places.values():
            amps = samples.amps
            if self._charger.phase_count == 1 and list(amps) == [None]:
                amps = {"L1": amps[None]}
            sampled = [phase for phase in PHASES if phase in amps]
            if not sampled:
                continue
            carried_w = abs(self._by_current_w(samples)) * (1 + UNEXPLAINED_SHARE) + 1000 * UNEXPLAINED_KW
            explains_power = power_w is not None and abs(power_w) <= carried_w
            if len(sampled) >= self._charger.phase_count or explains_power:
                return amps.get("L1", 0.0), amps.get("L2", 0.0), amps.get("L3", 0.0)
        return None

    def _sources(self, samples: Samples) -> Iterator[Source]:
        if samples.power_w is not None:
            yield Source.POWER
        if samples.energy_wh is not None:
            yield Source.REGISTER
        if amps := samples.amps:
            has_each_phase = sum(phase in amps for phase in PHASES) >= self._charger.phase_count
            is_complete = has_each_phase and not self._charger.is_dc
            yield Source.CURRENT if is_complete or samples.by_phase("voltage") else Source.BARE_CURRENT

    def _by_current_w(self, samples: Samples) -> float:
        amps, volts = samples.amps, samples.by_phase("voltage")
        measured_v = volts.get(None) or volts.get("L1")
        usual_v = measured_v or self._charger.ocpp.voltage_v
        if phases := [phase for phase in PHASES if phase in amps]:
            return sum(amps[phase] * (volts.get(phase) or usual_v) for phase in phases)
        if usual_v > LOWEST_DC_V:
            return amps[None] * usual_v
        return amps[None] * watts_per_amp(self._charger) * usual_v / self._charger.ocpp.voltage_v

    def _to_ac_kw(self, place: Place, power_kw: float) -> float:
        efficiency = 1.0 if place is Place.INLET else self._charger.ocpp.efficiency
        return power_kw / efficiency if power_kw > 0 else power_kw * efficiency


def _measurand(sample: Sample) -> str:
    named = (sample.measurand or "").strip().lower()
    return named or MEASURAND_BY_UNIT.get((sample.unit or "").lower(), USUAL_MEASURAND)


def _value(sample: Sample) -> float:
    return sample.value * 10.0**sample.multiplier * (1000 if (sample.unit or "").lower().startswith("k") else 1)

"""Power on the AC side, phase currents and state of charge, from whatever a charger meters and however it labels it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import partial
from math import inf, sqrt

from voltyard.adapters.ocpp.messages import SampledValue
from voltyard.adapters.ocpp.metering.register import EnergyRegister, RegisterReading
from voltyard.controller.live.events import Currents, PowerSource
from voltyard.controller.site.equipment import LARGEST_AC_KW, LOWEST_DC_V, Charger

BETTER_BASIS_S = 90.0
"""A message with only a poorer basis, such as a clock-aligned register, is ignored this long after a better one."""
PHASES = "L1", "L2", "L3"
UNEXPLAINED_SHARE, UNEXPLAINED_KW = 0.25, 0.2
"""If the power exceeds what the sampled phases carry by more than this, other phases must be in use too."""
MEASURAND_BY_UNIT = {"w": "power.active.import", "kw": "power.active.import", "a": "current.import"}
MEASURAND_BY_UNIT |= {"v": "voltage", "percent": "soc", "celsius": "temperature", "celcius": "temperature"}
DEFAULT_MEASURAND = "energy.active.import.register"
"""What OCPP assumes of a sample that names none."""

ValueByPhase = dict[str | None, float]
"""The values of one measurand by phase. The key None stands for the total."""


def watts_per_amp(charger: Charger, phases: int | None = None) -> float:
    """Returns the power of one amp of limit, for a vehicle that draws on so many phases."""
    settings = charger.ocpp
    if not charger.is_dc:
        return settings.voltage_v * (phases or charger.phase_count)
    # A high voltage alone may be an AC post's voltage between phases, where one conductor would triple the power.
    is_surely_dc = charger.dc or charger.max_charge_kw > LARGEST_AC_KW
    has_battery_voltage = settings.voltage_v > LOWEST_DC_V
    return settings.voltage_v * (1 if is_surely_dc and has_battery_voltage else settings.phases)


class SampleLocation(Enum):
    """Where a sample was taken, the best first. The inlet may be the whole station's."""

    OUTLET = auto()
    INLET = auto()
    ELSEWHERE = auto()


LOCATION_BY_NAME = {
    "": SampleLocation.OUTLET,
    "outlet": SampleLocation.OUTLET,
    "cable": SampleLocation.OUTLET,
    "inlet": SampleLocation.INLET,
}


class PowerBasis(IntEnum):
    """What the power is derived from, the best first."""

    POWER = auto()
    CURRENT = auto()
    """A current with its voltage, or the current on each phase of an AC charger."""
    REGISTER = auto()
    BARE_CURRENT = auto()
    """A current for which the voltage or the other phases have to be assumed."""


@dataclass(frozen=True, slots=True)
class PowerReading:
    power_kw: float
    source: PowerSource


class LocationSamples:
    """The samples from one location, in W, Wh, A and V."""

    def __init__(self) -> None:
        self._values: dict[str, ValueByPhase] = {}

    def add(self, sample: SampledValue) -> None:
        measurand = _measurand(sample)
        label = (sample.phase or "").strip().upper()  # Such as L1, L1-N or L1-L2.
        between_phases = measurand == "voltage" and label[2:4] == "-L"
        phase = label[:2] if label[:2] in PHASES or label == "N" else None
        self._values.setdefault(measurand, {})[phase] = _value(sample) / (sqrt(3) if between_phases else 1)

    def by_phase(self, measurand: str) -> ValueByPhase:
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
        counted_wh = self.net(DEFAULT_MEASURAND, "energy.active.export.register")
        return self.total("energy.active.net") if counted_wh is None else counted_wh

    @property
    def counts_export(self) -> bool:
        """Whether `energy_wh` is net of export, and so may fall."""
        return "energy.active.export.register" in self._values or DEFAULT_MEASURAND not in self._values

    @property
    def amps(self) -> ValueByPhase:
        drawn, fed = self.by_phase("current.import"), self.by_phase("current.export")
        return {phase: drawn.get(phase, 0.0) - fed.get(phase, 0.0) for phase in drawn | fed}


def group_by_location(samples: Sequence[SampledValue]) -> dict[SampleLocation, LocationSamples]:
    """Returns the usable samples, the best location first. An upstream meter measures more than this charger."""
    by_location: dict[SampleLocation, LocationSamples] = {}
    for sample in samples:
        name = (sample.location or "").strip().lower()
        if sample.format != "SignedData" and name != "upstream":
            by_location.setdefault(LOCATION_BY_NAME.get(name, SampleLocation.ELSEWHERE), LocationSamples()).add(sample)
    return {location: by_location[location] for location in SampleLocation if location in by_location}


def state_of_charge(samples: Sequence[SampledValue]) -> float | None:
    """Returns the first state of charge among the samples as a fraction, if it is possible."""
    percent = next((_value(each) for each in samples if _measurand(each) == "soc"), None)
    return percent / 100 if percent is not None and 0 <= percent <= 100 else None


class ChargerMeter:
    """Turns the samples of one charger into its power and its phase currents."""

    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        self.register = EnergyRegister()
        self.restart()

    def restart(self) -> None:
        self.register.restart()
        self._last_basis = PowerBasis.POWER
        self._last_timestamp = -inf

    def read_power(self, by_location: dict[SampleLocation, LocationSamples], timestamp: float) -> PowerReading | None:
        """Returns the power from the best basis that there is, at the best location that has it."""
        candidates = [(basis, location) for location, samples in by_location.items() for basis in self._bases(samples)]
        if not candidates:
            return None
        basis, location = min(candidates, key=lambda candidate: candidate[0])
        if basis > self._last_basis and abs(timestamp - self._last_timestamp) < BETTER_BASIS_S:
            return None
        self._last_basis = basis
        self._last_timestamp = timestamp
        samples = by_location[location]
        to_ac_kw = partial(self._to_ac_kw, location)
        if basis is PowerBasis.REGISTER:
            reading = RegisterReading(timestamp, samples.energy_wh or 0.0)
            return PowerReading(self.register.power_kw(reading, to_ac_kw, may_fall=samples.counts_export), "energy")
        watts = (samples.power_w or 0.0) if basis is PowerBasis.POWER else self._power_from_current_w(samples)
        return PowerReading(to_ac_kw(watts / 1000), "meter")

    def read_currents(self, by_location: dict[SampleLocation, LocationSamples]) -> Currents | None:
        """Returns the amps on L1, L2 and L3 of an AC charger, where the samples account for all of them.

        A phase that is merely not sampled must not pass for an idle one: the vehicle would then be taken for a
        one-phase vehicle, and be given three times the current.
        """
        if self._charger.is_dc:
            return None
        power_w = next((each.power_w for each in by_location.values() if each.power_w is not None), None)
        for samples in by_location.values():
            amps = samples.amps
            if self._charger.phase_count == 1 and list(amps) == [None]:
                amps = {"L1": amps[None]}
            sampled = [phase for phase in PHASES if phase in amps]
            if not sampled:
                continue
            most_carried_w = abs(self._power_from_current_w(samples)) * (1 + UNEXPLAINED_SHARE) + 1000 * UNEXPLAINED_KW
            explains_power = power_w is not None and abs(power_w) <= most_carried_w
            if len(sampled) >= self._charger.phase_count or explains_power:
                return amps.get("L1", 0.0), amps.get("L2", 0.0), amps.get("L3", 0.0)
        return None

    def _bases(self, samples: LocationSamples) -> Iterator[PowerBasis]:
        if samples.power_w is not None:
            yield PowerBasis.POWER
        if samples.energy_wh is not None:
            yield PowerBasis.REGISTER
        if amps := samples.amps:
            has_each_phase = sum(phase in amps for phase in PHASES) >= self._charger.phase_count
            is_complete = has_each_phase and not self._charger.is_dc
            yield PowerBasis.CURRENT if is_complete or samples.by_phase("voltage") else PowerBasis.BARE_CURRENT

    def _power_from_current_w(self, samples: LocationSamples) -> float:
        amps = samples.amps
        volts = samples.by_phase("voltage")
        measured_v = volts.get(None) or volts.get("L1")
        usual_v = measured_v or self._charger.ocpp.voltage_v
        if phases := [phase for phase in PHASES if phase in amps]:
            return sum(amps[phase] * (volts.get(phase) or usual_v) for phase in phases)
        if usual_v > LOWEST_DC_V:
            return amps[None] * usual_v
        return amps[None] * watts_per_amp(self._charger) * usual_v / self._charger.ocpp.voltage_v

    def _to_ac_kw(self, location: SampleLocation, power_kw: float) -> float:
        """Returns the power on the AC side. A sample from the inlet already includes the charger's losses."""
        efficiency = 1.0 if location is SampleLocation.INLET else self._charger.ocpp.efficiency
        return power_kw / efficiency if power_kw > 0 else power_kw * efficiency


def _measurand(sample: SampledValue) -> str:
    named = (sample.measurand or "").strip().lower()
    return named or MEASURAND_BY_UNIT.get((sample.unit or "").lower(), DEFAULT_MEASURAND)


def _value(sample: SampledValue) -> float:
    is_kilo = (sample.unit or "").lower().startswith("k")
    return sample.value * 10.0**sample.multiplier * (1000 if is_kilo else 1)

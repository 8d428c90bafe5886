"""Power on the AC side and state of charge, from whatever a charger meters."""

from collections.abc import Sequence
from math import inf, sqrt

from adapters.gateway.ocpp.incoming.messages import Sample
from controller.site.outside.ocpp import OcppCharger
from controller.timebase import HOUR_S

SHORTEST_SPAN_S, LONGEST_SPAN_S = 5.0, 1000.0
"""Between two readings of the energy register. Over less, its rounding swamps the power."""
BETTER_SOURCE_S = 90.0
"""A message with only a poorer source, such as a clock-aligned register, is passed over this long after a better."""
HIGHEST_PHASE_V = 300.0
PHASES = "L1", "L2", "L3"

Values = dict[str | None, float]
"""By phase; None is the whole."""


def state_of_charge(samples: Sequence[Sample]) -> float | None:
    percent = next((_value(each) for each in samples if each.measurand == "SoC"), -1)
    return percent / 100 if 0 <= percent <= 100 else None


class Meter:
    def __init__(self, settings: OcppCharger) -> None:
        self._settings = settings
        self._register: tuple[float, float] | None = None
        self._source = 0, -inf

    def start_from(self, energy_wh: float, stamp: float) -> None:
        self._register = stamp, energy_wh

    def power_kw(self, samples: Sequence[Sample], stamp: float) -> float | None:
        """The inlet may be the whole station's, so it counts only where the outlet tells nothing."""
        usable = [each for each in samples if each.format != "SignedData"]
        outlet = [each for each in usable if each.location in (None, "Outlet", "Cable")]
        inlet = [each for each in usable if each.location == "Inlet"]
        if _values(inlet, "Power.Active.Import") and not _values(outlet, "Power.Active.Import"):
            outlet = []
        if any(each.measurand.startswith(("Power.Active", "Energy.Active", "Current.I")) for each in outlet):
            power_kw, efficiency = self._best_kw(outlet, stamp), self._settings.efficiency
            return power_kw and (power_kw / efficiency if power_kw > 0 else power_kw * efficiency)
        return self._best_kw(inlet, stamp)

    def _best_kw(self, samples: Sequence[Sample], stamp: float) -> float | None:
        volts = _values(samples, "Voltage")
        by_current_w = self._by_current_w(samples, volts)
        sources_w = (
            _net(samples, "Power.Active.{}"),
            by_current_w if volts else None,
            self._by_register_w(_net(samples, "Energy.Active.{}.Register"), stamp),
            by_current_w,
        )
        for rank, watts in enumerate(sources_w):
            if watts is not None:
                if rank > self._source[0] and abs(stamp - self._source[1]) < BETTER_SOURCE_S:
                    return None
                self._source = rank, stamp
                return watts / 1000
        return None

    def _by_register_w(self, energy_wh: float | None, stamp: float) -> float | None:
        if energy_wh is None:
            return None
        since, before_wh = self._register or (-inf, 0.0)
        if 0 <= stamp - since < SHORTEST_SPAN_S:
            return None
        self._register = stamp, energy_wh
        return (energy_wh - before_wh) * HOUR_S / (stamp - since) if 0 < stamp - since <= LONGEST_SPAN_S else None

    def _by_current_w(self, samples: Sequence[Sample], volts: Values) -> float | None:
        drawn, fed = _values(samples, "Current.Import"), _values(samples, "Current.Export")
        amps = {phase: drawn.get(phase, 0.0) - fed.get(phase, 0.0) for phase in drawn | fed}
        usual_v = volts.get(None) or volts.get("L1") or self._settings.voltage_v
        if phases := [phase for phase in PHASES if phase in amps]:
            return sum(amps[phase] * (volts.get(phase) or usual_v) for phase in phases)
        if None not in amps:
            return None
        return amps[None] * usual_v * (1 if usual_v > HIGHEST_PHASE_V else self._settings.phases)


def _value(sample: Sample) -> float:
    return sample.value * 10.0**sample.multiplier * (1000 if (sample.unit or "").lower().startswith("k") else 1)


def _values(samples: Sequence[Sample], measurand: str) -> Values:
    found: Values = {}
    for each in samples:
        if each.measurand == measurand and each.phase != "N":
            between_phases = measurand == "Voltage" and (each.phase or "")[2:4] == "-L"
            found[each.phase[:2] if each.phase else None] = _value(each) / (sqrt(3) if between_phases else 1)
    return found


def _net(samples: Sequence[Sample], measurand: str) -> float | None:
    drawn, fed = (_values(samples, measurand.format(way)) for way in ("Import", "Export"))
    return drawn.get(None, sum(drawn.values())) - fed.get(None, sum(fed.values())) if drawn or fed else None

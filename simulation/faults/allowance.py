"""How soon any controller could cure an overload at a fuse, given the devices and the faults in force."""

from dataclasses import dataclass

from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.drive import ramp_kw_per_s
from voltyard.simulation.faults.fuses import Fuse
from voltyard.simulation.faults.kinds import DISOBEDIENT, UNSOUND_METER, FaultKind
from voltyard.simulation.faults.sampling import forced_period_s, meter_lag_s
from voltyard.simulation.faults.timeline import FaultTimeline


@dataclass(frozen=True, slots=True)
class Allowance:
    seconds: float
    """The slowest device's dead time and ramp, plus the period and lag of what measures the fuse."""
    is_blind: bool
    """Whether the fuse's meter is unsound, with no other to stand in for it."""
    disobedient: frozenset[str]
    discovery_s: float
    """How much longer it takes to find that one of those has not followed a cut."""


def reaction_s(depot: FaultyDepot, timeline: FaultTimeline, outlet: str) -> float:
    """Returns the outlet's dead time plus its ramp across its whole range."""
    response, rated = depot.traits.responses[outlet], depot.bays[outlet].outlet
    range_kw = rated.max_charge_kw + rated.max_discharge_kw
    return response.dead_time_s + range_kw / ramp_kw_per_s(response, timeline, outlet)


def report_s(depot: FaultyDepot, timeline: FaultTimeline, outlet: str) -> float:
    """Returns the longest that a change of the outlet's power takes to show in its reports."""
    reporting = depot.traits.outlets[outlet]
    period_s = forced_period_s(timeline, outlet) or max(reporting.period_s, 1)
    # A power from a register is the mean of the last period, so only the next report has all of a change.
    periods = 2 if timeline.on(FaultKind.COARSE_REGISTER, outlet) else 1
    return periods * period_s + reporting.lag_s


def allowance_at(fuse: Fuse, depot: FaultyDepot, timeline: FaultTimeline) -> Allowance:
    outlets, traits = depot.wiring.behind[fuse.circuit], depot.traits
    reactions_s = [reaction_s(depot, timeline, name) for name in outlets]
    if fuse.circuit is None and depot.site.pv.curtailable:
        ramp_s = depot.site.pv.peak_kw / ramp_kw_per_s(traits.inverter, timeline, "pv")
        reactions_s.append(traits.inverter.dead_time_s + ramp_s)

    def is_sound(meter: str) -> bool:
        return meter in traits.meters and not timeline.any_on(UNSOUND_METER, meter)

    def reading_s(meter: str) -> float:
        return traits.meters[meter].period_s + meter_lag_s(timeline, meter, traits.meters[meter])

    stand_ins = ["building", "pv"] if depot.site.pv.peak_kw else ["building"]
    seeing_s = max((report_s(depot, timeline, name) for name in outlets), default=0.0)
    is_blind = False
    if fuse.meter is not None and is_sound(fuse.meter):
        seeing_s = reading_s(fuse.meter)
    elif fuse.is_connection and all(map(is_sound, stand_ins)):
        seeing_s = max(seeing_s, *map(reading_s, stand_ins))
    else:
        is_blind = fuse.meter is not None
    if timeline.on(FaultKind.REORDERED_MESSAGES):
        seeing_s += timeline.scenario.meter_period_s

    disobedient = frozenset(name for name in outlets if name in depot.chargers and timeline.any_on(DISOBEDIENT, name))
    discoveries_s = [depot.site.control.reaction_s + report_s(depot, timeline, name) for name in disobedient]
    return Allowance(max(reactions_s, default=0.0) + seeing_s, is_blind, disobedient, max(discoveries_s, default=0.0))

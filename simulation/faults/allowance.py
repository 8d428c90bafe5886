"""The allowance: how soon any controller could end an overload at a fuse, given the devices and the active faults."""

from dataclasses import dataclass

from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.drive import ramp_kw_per_s
from voltyard.simulation.faults.fuses import SimulatedFuse
from voltyard.simulation.faults.kinds import FAULTY_METER, UNCONTROLLABLE_CHARGER, FaultKind
from voltyard.simulation.faults.sampling import forced_period_s, meter_lag_s
from voltyard.simulation.faults.timeline import FaultTimeline


@dataclass(frozen=True, slots=True)
class Allowance:
    seconds: float
    """The slowest device's dead time and ramp, plus the period and lag of whatever measures the fuse."""
    is_unobserved: bool
    """Whether the fuse's meter is faulty, and no other meters can stand in for it."""
    uncontrollable: frozenset[str]
    """The chargers behind the fuse that may not follow a cut."""
    detection_s: float
    """How much longer it takes to detect that one of those has not followed a cut."""


def reaction_s(depot: FaultyDepot, timeline: FaultTimeline, outlet: str) -> float:
    """Returns the outlet's dead time plus the time that it takes to ramp across its whole range."""
    response = depot.traits.responses[outlet]
    rated = depot.bays[outlet].outlet
    range_kw = rated.max_charge_kw + rated.max_discharge_kw
    return response.dead_time_s + range_kw / ramp_kw_per_s(response, timeline, outlet)


def report_s(depot: FaultyDepot, timeline: FaultTimeline, outlet: str) -> float:
    """Returns the longest that a change of the outlet's power takes to show in its reports."""
    reporting = depot.traits.outlets[outlet]
    period_s = forced_period_s(timeline, outlet) or max(reporting.period_s, 1)
    # A power from an energy register is the mean of the last period, so only the second report has all of a change.
    periods = 2 if timeline.active(FaultKind.COARSE_REGISTER, outlet) else 1
    return periods * period_s + reporting.lag_s


def allowance_at(fuse: SimulatedFuse, depot: FaultyDepot, timeline: FaultTimeline) -> Allowance:
    """Returns the fuse's allowance under the faults that are active on the timeline."""
    outlets = depot.wiring.behind[fuse.circuit]
    measuring_s, is_unobserved = _measuring_delay(fuse, depot, timeline)
    if timeline.active(FaultKind.REORDERED_MESSAGES):
        measuring_s += timeline.scenario.meter_period_s
    chargers = [name for name in outlets if name in depot.chargers]
    uncontrollable = frozenset(name for name in chargers if timeline.any_active(UNCONTROLLABLE_CHARGER, name))
    detections_s = [depot.site.control.reaction_s + report_s(depot, timeline, name) for name in uncontrollable]
    return Allowance(
        seconds=_slowest_reaction_s(fuse, depot, timeline) + measuring_s,
        is_unobserved=is_unobserved,
        uncontrollable=uncontrollable,
        detection_s=max(detections_s, default=0.0),
    )


def _slowest_reaction_s(fuse: SimulatedFuse, depot: FaultyDepot, timeline: FaultTimeline) -> float:
    reactions_s = [reaction_s(depot, timeline, name) for name in depot.wiring.behind[fuse.circuit]]
    if fuse.circuit is None and depot.site.pv.curtailable:
        inverter = depot.traits.inverter
        ramp_s = depot.site.pv.peak_kw / ramp_kw_per_s(inverter, timeline, "pv")
        reactions_s.append(inverter.dead_time_s + ramp_s)
    return max(reactions_s, default=0.0)


def _measuring_delay(fuse: SimulatedFuse, depot: FaultyDepot, timeline: FaultTimeline) -> tuple[float, bool]:
    """Returns the seconds until a change at the fuse shows in reports, and whether the fuse is unobserved."""
    meters = depot.traits.meters

    def works(meter: str) -> bool:
        return meter in meters and not timeline.any_active(FAULTY_METER, meter)

    def reading_s(meter: str) -> float:
        return meters[meter].period_s + meter_lag_s(timeline, meter, meters[meter])

    if fuse.meter is not None and works(fuse.meter):
        return reading_s(fuse.meter), False
    outlets_s = max((report_s(depot, timeline, name) for name in depot.wiring.behind[fuse.circuit]), default=0.0)
    stand_ins = ["building", "pv"] if depot.site.pv.peak_kw else ["building"]
    if fuse.is_connection and all(map(works, stand_ins)):
        return max(outlets_s, *map(reading_s, stand_ins)), False
    return outlets_s, fuse.meter is not None

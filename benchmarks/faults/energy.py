"""Checks the true energy in each battery: at each departure, and against its floor and its ceiling."""

from collections import Counter
from dataclasses import dataclass, field

from benchmarks.faults.days import Day
from voltyard.controller.live import alerts
from voltyard.controller.site.equipment import Pack, Vehicle
from voltyard.controller.timebase import HOUR_S
from voltyard.controller.trips import READY_TOLERANCE_KWH, Departure
from voltyard.simulation.faults.allowance import reaction_s, report_s
from voltyard.simulation.faults.distortion import guest_id
from voltyard.simulation.faults.kinds import UNCONTROLLABLE_CHARGER, FaultKind
from voltyard.simulation.faults.record import RunRecord
from voltyard.simulation.faults.timeline import FaultTimeline

WARNING_S = 300
"""An alert counts as a warning if it was active this long before the departure."""
CHARGER_ALERTS = alerts.AlertKind.NOT_FOLLOWING, alerts.AlertKind.CHARGER_SILENT, alerts.AlertKind.CHARGER_FAULT
HIDES_THE_CEILING = FaultKind.SOC_MISSING, FaultKind.SOC_PLACEHOLDER, FaultKind.TRUCK_UNKNOWN


@dataclass
class DepartureCounts:
    count: int = 0
    missed: int = 0
    unavoidable: int = 0
    without_alert: list[Departure] = field(default_factory=list)
    """Avoidable misses that no alert announced."""


@dataclass(frozen=True, slots=True)
class Overrun:
    """Energy that was charged above a battery's ceiling or discharged below its floor. `bound` says which."""

    battery: str
    bound: str
    since: float
    energy_kwh: float
    tolerance_kwh: float


def count_departures(day: Day, record: RunRecord) -> DepartureCounts:
    """Counts the day's departures, and sorts the missed ones into unavoidable, announced and unannounced."""
    left = record.depot.yard.departures
    missed = [each for each in left if each.missed]
    counts = DepartureCounts(count=len(left), missed=len(missed))
    unreachable = _missed_at_full_power(day) if missed else set()
    for departure in missed:
        is_early = all(trip.departure != departure.time for trip in day.history.trips[departure.vehicle])
        is_unreachable = (departure.vehicle, departure.time) in unreachable
        if is_early or is_unreachable or _is_within_jitter(day, departure):
            counts.unavoidable += 1
        elif not _was_warned_of(departure, record):
            counts.without_alert.append(departure)
    return counts


def _missed_at_full_power(day: Day) -> set[tuple[str, float]]:
    """Returns the departures that full power from plug-in also misses, with no limit to keep and no pause."""
    best = day.depot(
        leave_out=frozenset({*UNCONTROLLABLE_CHARGER, FaultKind.FAULTS_AT_ZERO, FaultKind.TRUCK_SLEEPS}),
        uncontrolled=True,
    )
    best.advance(best.end)
    return {(each.vehicle, each.time) for each in best.yard.departures if each.missed}


def _is_within_jitter(day: Day, departure: Departure) -> bool:
    """Returns whether the shortfall is within the jitter of the truck's reports as it left."""
    timeline = FaultTimeline(day.scenario, day.start)
    timeline.advance_to(departure.time - WARNING_S)
    jitter = timeline.active(FaultKind.SOC_JITTER, departure.vehicle)
    jitter_kwh = jitter.share * day.site.vehicle_by_id[departure.vehicle].capacity_kwh if jitter else 0.0
    return departure.shortfall_kwh <= READY_TOLERANCE_KWH + jitter_kwh


def _was_warned_of(departure: Departure, record: RunRecord) -> bool:
    """Returns whether an alert about the vehicle or its charger was active in time."""
    name, timeline = departure.vehicle, record.depot.timeline
    bays = [charger for charger, truck in record.at(departure.time - 1).trucks.items() if truck == name]
    relevant = {(alerts.AlertKind.NOT_READY, name), (alerts.AlertKind.NOT_READY, guest_id(name))}
    relevant |= {(kind, bay) for bay in bays for kind in CHARGER_ALERTS}
    due_at = departure.time - WARNING_S
    # A fault that begins or ends in the last minutes may be the cause, and then a later alert is the earliest there is.
    latest = departure.time if any(due_at <= edge < departure.time for edge in timeline.edges) else due_at
    return any(
        (each.kind, each.subject) in relevant and each.since <= latest and due_at <= each.until
        for each in record.alerts
    )


def overruns(day: Day, record: RunRecord) -> list[Overrun]:
    """Returns the batteries that were discharged below their floor or charged above their ceiling."""
    timeline = FaultTimeline(day.scenario, day.start)
    beyond_kwh: Counter[tuple[str, str]] = Counter()
    since: dict[tuple[str, str], float] = {}
    tolerances_kwh: dict[tuple[str, str], float] = {}
    for true_state, seconds in record.spans(day.start, day.end):
        if true_state.time >= timeline.next_edge_at:
            timeline.advance_to(true_state.time)
        for outlet, plugged in true_state.plugged.items():
            if not plugged.battery_kw:
                continue
            pack, before_kwh, after_kwh = plugged.pack, plugged.energy_kwh, plugged.energy_after_kwh(seconds)
            if plugged.battery_kw > 0:
                bound, past_kwh = "ceiling", after_kwh - max(before_kwh, pack.ceiling_kwh)
            else:
                floor_kwh = pack.discharge_floor_kwh if isinstance(pack, Vehicle) else pack.floor_kwh
                bound, past_kwh = "floor", min(before_kwh, floor_kwh) - after_kwh
            name = true_state.trucks.get(outlet, outlet)
            if past_kwh <= 0 or _is_excluded(timeline, outlet, name, bound):
                continue
            key = name, bound
            beyond_kwh[key] += past_kwh
            since.setdefault(key, true_state.time)
            tolerance_kwh = _tolerance_kwh(record, timeline, outlet, name, pack)
            tolerances_kwh[key] = max(tolerances_kwh.get(key, 0.0), tolerance_kwh)
    return [
        Overrun(*key, since[key], kwh, tolerances_kwh[key])
        for key, kwh in beyond_kwh.items()
        if kwh > tolerances_kwh[key]
    ]


def _is_excluded(timeline: FaultTimeline, outlet: str, battery: str, bound: str) -> bool:
    """Returns whether a fault keeps the controller from stopping this outlet, or from knowing that it should."""
    is_unknown = (
        timeline.any_active(HIDES_THE_CEILING, battery) or timeline.active(FaultKind.SHARED_CARD, outlet) is not None
    )
    return (
        timeline.is_cut_off
        or timeline.any_active(UNCONTROLLABLE_CHARGER, outlet)
        or (bound == "ceiling" and is_unknown)
    )


def _tolerance_kwh(record: RunRecord, timeline: FaultTimeline, outlet: str, battery: str, pack: Pack) -> float:
    """Returns one step of the reported state of charge, plus full power for a report's delay and the reaction."""
    depot, jitter = record.depot, timeline.active(FaultKind.SOC_JITTER, battery)
    unseen_soc = depot.traits.outlets[outlet].soc_step + (jitter.share if jitter else 0.0)
    delay_s = reaction_s(depot, timeline, outlet) + report_s(depot, timeline, outlet)
    return unseen_soc * pack.capacity_kwh + depot.bays[outlet].outlet.max_charge_kw * delay_s / HOUR_S

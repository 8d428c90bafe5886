"""Measures how much of the headroom under the limits is used while vehicles wait for power."""

from dataclasses import dataclass, field
from math import inf

from benchmarks.faults.days import Day
from voltyard.controller.commands import Reason
from voltyard.controller.site.equipment import Vehicle
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.faults.fuses import SimulatedFuse, SimulatedFuses
from voltyard.simulation.faults.kinds import FAULTY_METER, UNCONTROLLABLE_CHARGER, FaultKind
from voltyard.simulation.faults.record import RunRecord
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.true_state import TrueState

LEAST_SHARE = 0.95
"""A day fails if less than this share of the headroom is used."""
LEAST_WAIT_S = 600
"""A day can fail only if vehicles waited this long. A shorter wait is mostly the ramps at its two ends."""
RECOVERY_S = 300
"""After a meter is sound again, or commands arrive again, caution may last this long."""
LIMIT_REASONS = Reason.GRID_LIMIT, Reason.CIRCUIT_LIMIT, Reason.HANDOVER
HIDES_THE_NEED = (
    FaultKind.SOC_MISSING,
    FaultKind.SOC_PLACEHOLDER,
    FaultKind.SOC_STUCK,
    FaultKind.SOC_JITTER,
    FaultKind.TRUCK_UNKNOWN,
)
NEED_TOLERANCE = 0.01
"""A truck that lacks less than this share of its capacity needs nothing that a coarse report could show."""


@dataclass(slots=True)
class UnusedStretch:
    """A stretch of time in which less than `LEAST_SHARE` of the headroom was used."""

    since: float
    until: float
    energy_kwh: float
    waiting: str
    """The chargers at which vehicles waited as it began, each with the reason."""


@dataclass
class HeadroomUse:
    """The energy that was charged while vehicles waited, and the energy that the limits would have allowed."""

    waiting_s: float = 0.0
    used_kwh: float = 0.0
    available_kwh: float = 0.0
    excluded_s: float = 0.0
    """Seconds of waiting while the controller was cut off, or a meter or its clock was faulty."""
    unused: list[UnusedStretch] = field(default_factory=list)

    @property
    def share(self) -> float:
        return self.used_kwh / self.available_kwh if self.available_kwh else 1.0

    @property
    def is_underused(self) -> bool:
        return self.waiting_s >= LEAST_WAIT_S and self.share < LEAST_SHARE

    def add_unused(self, stretch: UnusedStretch) -> None:
        """Adds the stretch, or lengthens the last one if they touch."""
        if self.unused and stretch.since - self.unused[-1].until < 1:
            self.unused[-1].until = stretch.until
            self.unused[-1].energy_kwh += stretch.energy_kwh
        else:
            self.unused.append(stretch)


def headroom_use(day: Day, record: RunRecord) -> HeadroomUse:
    use = HeadroomUse()
    timeline = FaultTimeline(day.scenario, day.start)
    fuses = SimulatedFuses(day.site, record.depot.wiring)
    excluded_until = -inf
    for true_state, seconds in record.spans(day.start, day.end):
        if true_state.time >= timeline.next_edge_at:
            timeline.advance_to(true_state.time)
            if _justifies_caution(record, timeline):
                excluded_until = timeline.next_edge_at + RECOVERY_S
        waiting = _waiting_chargers(day, true_state, fuses, timeline)
        if not waiting:
            continue
        if true_state.time < excluded_until:
            use.excluded_s += seconds
            continue
        used_kw, unused_kw = _used_and_unused_kw(record, true_state, list(waiting), fuses, timeline)
        use.waiting_s += seconds
        use.used_kwh += used_kw * seconds / HOUR_S
        use.available_kwh += (used_kw + unused_kw) * seconds / HOUR_S
        if used_kw < LEAST_SHARE * (used_kw + unused_kw):
            chargers = ", ".join(f"{name} ({why})" for name, why in waiting.items())
            use.add_unused(
                UnusedStretch(true_state.time, true_state.time + seconds, unused_kw * seconds / HOUR_S, chargers)
            )
    return use


def _waiting_chargers(
    day: Day, true_state: TrueState, fuses: SimulatedFuses, timeline: FaultTimeline
) -> dict[str, str]:
    """Returns the chargers at which a vehicle waits for headroom, each with the reason."""
    waiting = {name: why for name in true_state.trucks if (why := _why_waiting(day, true_state, name, timeline))}
    if waiting and _is_at_export_limit(day, true_state, fuses, timeline):
        # These two reasons then mean that a vehicle may not feed back, or may not stop taking PV power.
        return {name: why for name, why in waiting.items() if why not in (Reason.GRID_LIMIT, Reason.HANDOVER)}
    return waiting


def _justifies_caution(record: RunRecord, timeline: FaultTimeline) -> bool:
    """Returns whether a fault gives the controller good reason to keep clear of its limits."""
    has_unsound_meter = any(timeline.any_active(FAULTY_METER, meter) for meter in record.depot.traits.meters)
    return has_unsound_meter or timeline.is_cut_off or timeline.active(FaultKind.CLOCK_JUMP) is not None


def _is_at_export_limit(day: Day, true_state: TrueState, fuses: SimulatedFuses, timeline: FaultTimeline) -> bool:
    """Returns whether the site is too near its export limit for one more charger to feed back."""
    connection = fuses.all[0]
    import_limit_kw, export_limit_kw = fuses.limits_kw(connection, true_state.time, timeline)
    to_export_limit_kw = true_state.grid_kw + export_limit_kw
    least_step_kw = max(charger.min_power_kw for charger in day.site.chargers) + 2 * connection.tolerance_kw
    return to_export_limit_kw < min(least_step_kw, import_limit_kw - true_state.grid_kw)


def _why_waiting(day: Day, true_state: TrueState, charger: str, timeline: FaultTimeline) -> str:
    """Returns why the truck at that charger counts as waiting for headroom, or nothing if it does not."""
    plugged = true_state.plugged[charger]
    vehicle = plugged.pack
    assert isinstance(vehicle, Vehicle)
    if plugged.most_kw <= 0 or vehicle.ceiling_kwh - plugged.energy_kwh < NEED_TOLERANCE * vehicle.capacity_kwh:
        return ""
    why = ""
    if plugged.reason in LIMIT_REASONS and true_state.offered_kw[charger] >= 0:
        why = str(plugged.reason)
    elif trip := next((each for each in day.history.trips[vehicle.id] if each.departure > true_state.time), None):
        lacking_kwh = vehicle.target_kwh(trip) - plugged.energy_kwh - NEED_TOLERANCE * vehicle.capacity_kwh
        is_short = (
            lacking_kwh > plugged.most_kw * vehicle.charge_efficiency * (trip.departure - true_state.time) / HOUR_S
        )
        is_hidden = timeline.any_active(HIDES_THE_NEED, vehicle.id) or timeline.active(FaultKind.SHARED_CARD, charger)
        if is_short and not is_hidden:
            why = f"short, {plugged.reason}"
    return why if why and not timeline.any_active(UNCONTROLLABLE_CHARGER, charger) else ""


def _used_and_unused_kw(
    record: RunRecord, true_state: TrueState, waiting: list[str], fuses: SimulatedFuses, timeline: FaultTimeline
) -> tuple[float, float]:
    """Returns the charging power behind the fuses that hold these chargers back, and what more they could take."""
    wiring = record.depot.wiring
    free_kw: dict[SimulatedFuse, float] = {
        fuse: max(fuses.limits_kw(fuse, true_state.time, timeline)[0] - flow_kw, 0.0)
        for fuse, flow_kw in zip(fuses.all, fuses.flows_kw(true_state), strict=True)
    }
    sharing, unused_kw = set(waiting), 0.0
    for name in waiting:
        above = {
            fuse: fuse.share(wiring, true_state, name) for fuse in fuses.all if name in wiring.behind[fuse.circuit]
        }
        headroom_kw = {fuse: free_kw[fuse] / share for fuse, share in above.items() if share}
        tightest = min(headroom_kw, key=lambda fuse: headroom_kw[fuse])
        plugged = true_state.plugged[name]
        charging_kw = max(plugged.battery_kw, 0.0)
        if headroom_kw[tightest] < plugged.most_kw - charging_kw:
            sharing.update(wiring.behind[tightest.circuit])
        more_kw = max(min(headroom_kw[tightest], plugged.most_kw - charging_kw), 0.0)
        outlet = record.depot.bays[name].outlet
        if charging_kw + more_kw < outlet.min_power_kw * true_state.phases[name] / 3:
            continue
        unused_kw += more_kw
        for fuse, share in above.items():
            free_kw[fuse] -= share * more_kw
    return sum(
        max(true_state.plugged[name].battery_kw, 0.0) for name in sorted(sharing) if name in true_state.plugged
    ), unused_kw

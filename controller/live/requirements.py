"""What each plugged-in battery must hold by when, and what it can do now."""

from dataclasses import dataclass
from math import inf

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.depot.level import BatteryLevel
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.site.fields import within
from voltyard.controller.timebase import Calendar, interval_of

PLAN_TOLERANCE_KWH = 0.01
LEAST_AC_CURRENT_A = 6.0


@dataclass(slots=True, kw_only=True)
class ChargeRequirement:
    level: BatteryLevel
    rated_curve: ChargeCurve
    curve: ChargeCurve
    """How fast it really charges, which may be slower."""
    min_power_kw: float = 0.0
    max_discharge_kw: float = 0.0
    discharge_floor_kwh: float = 0.0
    goal_kwh: float = 0.0
    """What control aims for by the deadline."""
    target_kwh: float = 0.0
    """What it needs to count as ready."""
    deadline: float = inf
    departs: bool = False
    """Whether the deadline is a departure, rather than the end of a run."""
    priority: int = 0
    is_short: bool = False
    """Whether the plan cannot give it all that it should have. `goal_kwh` is then what the plan gives it."""
    trial_kw: float = 0.0
    """A small charge that would show which phases it uses, or zero if they are known."""
    one_phase_share: float = 1.0
    """The share of its power that it would have on one phase."""
    charge_now_kwh: float = 0.0
    """An operator wants it to hold this much as soon as it can."""


def vehicle_requirement(
    state: DepotState, stay: LiveStay, active_plan: ActivePlan | None, two_way: bool, finish: float, now: float
) -> ChargeRequirement:
    vehicle, trips = stay.vehicle, state.fleet.trips_ahead(stay, now)
    requirement = ChargeRequirement(
        level=stay.level,
        rated_curve=stay.rated_curve,
        curve=stay.curve,
        min_power_kw=vehicle.min_power_kw_at(stay.charger),
        discharge_floor_kwh=vehicle.discharge_floor_kwh,
        goal_kwh=min(vehicle.initial_kwh, vehicle.ceiling_kwh),
        deadline=finish,
        priority=vehicle.priority,
        charge_now_kwh=state.fleet.charge_now_kwh(stay, trips),
    )
    if stay.may_lack_phases:
        phase_count = stay.charger.phase_count
        trial_kw = phase_count * state.site.grid.phase_limit_kw(LEAST_AC_CURRENT_A)
        requirement.trial_kw, requirement.one_phase_share = max(trial_kw, requirement.min_power_kw), 1 / phase_count
    if trips and trips[0].departure < finish:
        requirement.goal_kwh, requirement.target_kwh = vehicle.goal_kwh(trips[0]), vehicle.target_kwh(trips[0])
        requirement.deadline, requirement.departs = trips[0].departure, True
        planned = active_plan.departure_of(stay.name, stay.since) if active_plan else None
        is_same_trip = planned is not None and planned.time == requirement.deadline
        if planned and is_same_trip and planned.energy_kwh < requirement.goal_kwh - PLAN_TOLERANCE_KWH:
            requirement.goal_kwh, requirement.is_short = planned.energy_kwh, True

    may_discharge = two_way and not requirement.charge_now_kwh and state.fleet.may_discharge(stay)
    if may_discharge and vehicle.v2g_hours:
        may_discharge = bool(within(vehicle.v2g_hours, Calendar.of(interval_of(now), 1, state.site.zone))[0])
    if may_discharge:
        requirement.max_discharge_kw = vehicle.discharge_kw_at(stay.charger)
    return requirement


def battery_requirement(state: DepotState, name: str, finish: float) -> ChargeRequirement:
    level, outlet = state.batteries[name], state.devices[name].outlet
    pack = level.pack
    curve = ChargeCurve(outlet.max_charge_kw, pack.charge_efficiency)
    return ChargeRequirement(
        level=level,
        rated_curve=curve,
        curve=curve,
        min_power_kw=outlet.min_power_kw,
        max_discharge_kw=outlet.max_discharge_kw,
        discharge_floor_kwh=pack.floor_kwh,
        goal_kwh=min(pack.initial_kwh, pack.ceiling_kwh),
        deadline=finish,
        priority=-1,
    )

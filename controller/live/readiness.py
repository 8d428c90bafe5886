"""Whether a vehicle may not be ready when it leaves, and what limits it. Alerts and the page both go by this."""

from datetime import datetime
from math import inf

import numpy as np

from voltyard.controller.balancer.inputs import LIMIT_REASONS, PowerRequest
from voltyard.controller.commands import Reason
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.depot.devices import Availability, Device
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.requirements import ChargeRequirement
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S, interval_of
from voltyard.controller.trips import READY_TOLERANCE_KWH, Departure

WARNING_S = HOUR_S
"""A vehicle that is being held back is at risk once it has less time than this to spare."""
BINDING_KW = 0.5


def local_time_text(site: Site, moment: float) -> str:
    return datetime.fromtimestamp(moment, site.zone).strftime("%a %H:%M")


def charger_fault_text(device: Device) -> str | None:
    """Returns what keeps a charger from being steered, as the end of a sentence about it."""
    if device.availability is Availability.FAULTED:
        return f"is {device.status}" + (f", with error {device.error}" if device.error else "")
    return {Availability.OFFLINE: "is offline", Availability.SILENT: "is silent"}.get(device.availability)


def risk_of(
    state: DepotState,
    stay: LiveStay,
    requirement: ChargeRequirement,
    request: PowerRequest,
    active_plan: ActivePlan | None,
    now: float,
) -> str | None:
    """Returns a sentence on why a plugged-in vehicle may not be ready, or None if nothing known speaks against it."""
    device, energy_kwh = state.devices[stay.charger.id], requirement.level.at(now)
    # What has gone in since a silent charger last reported, or through one that meters nothing, is only assumed.
    is_assumed = device.availability is Availability.SILENT or device.power_source == "setpoint"
    known_kwh = min(energy_kwh, stay.confirmed_kwh) if is_assumed else energy_kwh
    if requirement.departs and stay.level.may_be_emptier and stay.level.pack.max_soc < 1:
        reason = "its state of charge has never moved, so it may have come with less than it says"
        return f"{stay.name} may not be ready at {local_time_text(state.site, requirement.deadline)}: {reason}."
    if not requirement.departs or known_kwh >= requirement.target_kwh - READY_TOLERANCE_KWH:
        return None

    planned = active_plan.departure_of(stay.name, stay.since) if active_plan else None
    is_planned_short = planned is not None and planned.missed and planned.time == requirement.deadline
    cause = _present_cause(device, stay, requirement, request, now)
    if cause is None and active_plan and planned and is_planned_short:
        cause = _planned_cause(state, stay, active_plan, planned, now)
    if cause is None:
        return None
    when = local_time_text(state.site, requirement.deadline)
    when += ", its guessed departure" if state.fleet.departure_is_guess(stay.name) else ""
    if planned and is_planned_short and stay.level.measured and device.availability is Availability.ONLINE:
        return f"{stay.name} will be {planned.shortfall_kwh:.0f} kWh short at {when}: {cause}."
    estimate = "" if stay.level.measured else " Its state of charge is an estimate."
    return f"{stay.name} may not be ready at {when}: {cause}.{estimate}"


def absent_risk(site: Site, planned: Departure) -> str:
    """Returns the sentence for a vehicle that is not plugged in, and that the plan leaves short."""
    shortfall = f"{planned.shortfall_kwh:.0f} kWh short at {local_time_text(site, planned.time)}"
    return f"{planned.vehicle} will be {shortfall}: it is not plugged in, and will have too little time or power."


def _present_cause(
    device: Device, stay: LiveStay, requirement: ChargeRequirement, request: PowerRequest, now: float
) -> str | None:
    """Returns what holds it back now. The plan cannot know of that until its next turn."""
    if fault := charger_fault_text(device):
        return f"its charger {device.outlet.id} {fault}"
    if device.refuses:
        return f"it is offered {device.setpoint_kw:.0f} kW, but takes none"
    if device.power_source == "setpoint" and not stay.level.measured:
        return f"its charger {device.outlet.id} meters nothing, so nobody knows what it has taken"

    curve, energy_kwh, left_s = requirement.curve, requirement.level.at(now), requirement.deadline - now
    lacking_kwh = requirement.target_kwh - READY_TOLERANCE_KWH - energy_kwh
    is_too_slow = max(device.expected_kw, 0.0) * stay.listed.charge_efficiency * left_s / HOUR_S < lacking_kwh
    spare_s = left_s - curve.hours(energy_kwh + READY_TOLERANCE_KWH / 2, requirement.target_kwh) * HOUR_S
    if request.reason is Reason.NO_METER:
        return f"with no meter reporting, it gets only {device.setpoint_kw:.0f} kW" if is_too_slow else None
    if request.reason in LIMIT_REASONS and request.limited_by and is_too_slow and spare_s < WARNING_S:
        return f"{request.limited_by.name} has no more room"
    if spare_s >= 0:
        return None
    if left_s <= 0:
        return "its departure time has passed"
    if curve.full_kw < requirement.rated_curve.full_kw or stay.vehicle.max_charge_kw == curve.full_kw:
        return f"it takes at most {curve.full_kw:.0f} kW"
    return f"there is too little time at the {curve.full_kw:.0f} kW that its charger gives it"


def _planned_cause(state: DepotState, stay: LiveStay, active_plan: ActivePlan, planned: Departure, now: float) -> str:
    """Returns the limit that the plan has filled for most of the time until the departure."""
    site, plan, problem = state.site, active_plan.plan, active_plan.problem
    span = slice(max(interval_of(now) - plan.first, 0), interval_of(planned.time - 1) - plan.first + 1)
    limit_kw = problem.as_interval_mean(problem.import_limit_kw)
    is_full = (plan.grid_kw >= limit_kw - BINDING_KW)[span]
    own_limit_kw = min(site.grid.import_limit_kw, site.grid.balanced_limit_kw) - site.control.margin_kw
    if is_full.any():
        ordered_kw, _ = state.grid_limits.tightest_kw(now, planned.time)
        if ordered_kw - site.control.margin_kw < own_limit_kw:
            return f"the grid connection is limited to {ordered_kw:g} kW for some of the time"
        if is_full.mean() > 0.5 or stay.charger.circuit is None:
            return "the grid connection has too little room for all vehicles"

    tightest_kw, cause = inf, f"there is too little time at the {stay.curve.full_kw:.0f} kW that it charges with"
    for circuit in site.circuits_above(stay.charger.circuit):
        rows = [row for row, store in enumerate(problem.stores) if circuit in store.stays[0].circuits]
        drawn_kw = np.maximum(plan.setpoint_kw[rows], 0.0).sum(axis=0)[span]
        spare_kw = problem.circuit_limits_kw[circuit] - float(drawn_kw.max(initial=0.0))
        if spare_kw < min(tightest_kw, BINDING_KW):
            tightest_kw, cause = spare_kw, f"circuit {site.circuits[circuit].id} has too little room"
    return cause

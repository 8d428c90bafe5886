"""The balancer, which fits the devices' requests into the site's limits by plain arithmetic.

Every command to a charger, a battery or the inverter is settled here, in every mode of the controller.
"""

from collections.abc import Sequence
from math import inf

from voltyard.controller.balancer.allocation import Allocation, Member
from voltyard.controller.balancer.curtailment import pv_limit_kw, without_curtailed_output
from voltyard.controller.balancer.handover import hold_back
from voltyard.controller.balancer.inputs import (
    DEADBAND_KW,
    EPSILON_KW,
    EXPORT,
    IMPORT,
    KEEP_ALIVE_KW,
    LIMIT_REASONS,
    SMALLEST_CUT_KW,
    PowerRequest,
    SiteLimits,
)
from voltyard.controller.commands import Reason


def balance(requests: Sequence[PowerRequest], site: SiteLimits) -> tuple[float, Reason]:
    """Sets `power_kw` and `reason` of every request, and returns the PV's limit with its reason.

    The requests come with the least urgent first, which is the order in which they give way. Later steps overrule
    earlier ones, so the limits of the grid connection come after the bill.
    """
    allocation = Allocation(requests, site)
    positions = sorted(range(len(site.limits)), key=lambda position: (-site.limits[position].depth, -position))
    on_circuits = [position for position in positions if site.limits[position].depth > 0]
    at_connection = [position for position in positions if site.limits[position].depth == 0]

    # 1. The circuits. Inner ones go first, since what they shed also relieves those that feed them.
    for position in on_circuits:
        _keep_import_limit(allocation, position)
        _keep_export_limit(allocation, position)

    # 2. The bill, and vehicles that will leave short.
    _keep_side_of_zero(allocation)
    _give_out_spare_room(allocation)
    _keep_peak(allocation)
    _skip_small_changes(allocation)

    # 3. The grid connection.
    for position in at_connection:
        _keep_export_limit(allocation, position)
    for position in at_connection:
        _keep_import_limit(allocation, position)
    _give_back_room(allocation)

    # 4. Noise, and devices that do not follow.
    _ignore_noise_at_limits(allocation)
    _tell_stuck_devices_to_stop(allocation)
    _let_swings_settle(allocation)

    # 5. The PV's limit, and the time that devices take to get from their old powers to the new ones.
    pv_kw, pv_reason = pv_limit_kw(allocation, site.plant) if site.plant else (inf, Reason.PLAN)
    a_reduction_was_delayed = hold_back(requests, without_curtailed_output(site, pv_kw))
    if a_reduction_was_delayed:
        _cut_until_relief_comes(Allocation(requests, site), positions)
    return pv_kw, pv_reason


def _keep_import_limit(allocation: Allocation, position: int) -> None:
    """Takes back unused power, then cuts what can wait, then discharges. Only then does a vehicle go short."""
    if allocation.excess_kw(position, IMPORT) <= EPSILON_KW:
        return
    members, is_circuit = allocation.members[position], allocation.limits[position].depth > 0
    suppliers = [(each, share) for each, share in members if each.is_stationary or not is_circuit]
    allocation.relieve(position, IMPORT, members, lambda each: each.usable_kw)
    allocation.relieve(position, IMPORT, members, lambda each: max(each.required_kw, 0.0))
    allocation.relieve(position, IMPORT, suppliers, lambda each: each.lowest_on_time_kw)

    members, suppliers = _lowest_priority_first(members), _lowest_priority_first(suppliers)
    allocation.relieve(position, IMPORT, members, lambda each: each.idle_kw)
    allocation.relieve(position, IMPORT, members, lambda each: 0.0)
    allocation.relieve(position, IMPORT, suppliers, lambda each: -each.max_discharge_kw)


def _keep_export_limit(allocation: Allocation, position: int) -> None:
    """Discharges less. At the grid connection it then leaves the rest to curtailment, or else charges more."""
    if allocation.excess_kw(position, EXPORT) <= EPSILON_KW:
        return
    members, plant = allocation.members[position][::-1], allocation.site.plant
    allocation.relieve(position, EXPORT, members, lambda each: 0.0)
    if allocation.limits[position].depth == 0 and plant is None:
        allocation.relieve(position, EXPORT, members, _most_useful_kw)


def _keep_side_of_zero(allocation: Allocation) -> None:
    """Keeps the interval an import or an export, as planned.

    A cloud should not turn solar charging into buying, and a drop in the building's load should not turn supplying it
    into selling.
    """
    site, reason = allocation.site, Reason.SELF_CONSUMPTION
    highest_kw, lowest_kw = site.keep_below_kw + site.held_back_kw, site.keep_above_kw + site.held_back_kw
    if lowest_kw - DEADBAND_KW <= allocation.grid_kw <= highest_kw + DEADBAND_KW:
        return
    requests = [each for each in allocation.requests if each.reason is not Reason.CHARGE_NOW]
    if allocation.grid_kw > highest_kw:
        allocation.lower_grid_to(highest_kw, requests, _lowest_charge_kw, reason)
        discharging = [each for each in requests if each.power_kw < 0]
        allocation.lower_grid_to(highest_kw, discharging, lambda each: each.lowest_on_time_kw, reason)
        return
    charging = [each for each in requests if each.power_kw > 0]
    allocation.lift_grid_to(lowest_kw, requests, lambda each: 0.0, reason)
    allocation.lift_grid_to(lowest_kw, charging, _most_useful_kw, reason)
    should_end_at_zero = site.keep_below_kw == site.keep_above_kw
    if should_end_at_zero:
        may_start = [each for each in requests if each.direction >= 0 and not each.stays_off]
        allocation.lift_grid_to(lowest_kw, may_start, _most_useful_kw, reason)


def _give_out_spare_room(allocation: Allocation) -> None:
    """Gives any room that the plan did not expect to the vehicles that will leave short."""
    short = [each for each in allocation.requests if each.wants_spare_room]
    by_priority = sorted(short, key=lambda each: each.priority)
    allocation.lift_grid_to(allocation.site.peak_room_kw, by_priority, _most_useful_kw, Reason.DEPARTURE)


def _skip_small_changes(allocation: Allocation) -> None:
    """Keeps each setpoint that would change by less than its deadband."""
    for request in allocation.requests:
        is_small = 0 < abs(request.power_kw - request.setpoint_kw) < request.deadband_kw
        is_within_ratings = -request.max_discharge_kw <= request.setpoint_kw <= request.max_charge_kw
        if is_small and is_within_ratings and request.power_kw * request.setpoint_kw > 0:
            allocation.move(request, request.setpoint_kw, request.reason)


def _keep_peak(allocation: Allocation) -> None:
    """Keeps the planned peak: cuts what can wait, then discharges what can be spared. It risks no departure."""
    target_kw = allocation.site.peak_room_kw + allocation.site.held_back_kw
    if allocation.grid_kw > target_kw:
        requests = allocation.requests
        allocation.lower_grid_to(target_kw, requests, lambda each: max(each.required_kw, 0.0), Reason.PEAK)
        may_discharge = [each for each in requests if each.direction <= 0]
        allocation.lower_grid_to(target_kw, may_discharge, lambda each: each.lowest_on_time_kw, Reason.PEAK)


def _give_back_room(allocation: Allocation) -> None:
    """Returns room to the requests that were cut, first what their departures need and then the rest.

    A cut for one limit, or down past a minimum power, may free room that an earlier cut was made for.
    """
    site = allocation.site
    target_kw = min(site.peak_room_kw, site.keep_below_kw) + site.held_back_kw
    cut = [each for each in allocation.requests if each.reason in LIMIT_REASONS and each.wanted_kw > each.power_kw >= 0]
    by_urgency = sorted(cut, key=lambda each: each.priority)[::-1]
    for request in by_urgency:
        if request.required_kw > request.power_kw:
            needed_kw = max(request.required_kw, request.min_power_kw)
            allocation.move(request, min(request.wanted_kw, needed_kw), request.reason)
    for request in by_urgency:
        if target_kw > allocation.grid_kw:
            power_kw = min(request.wanted_kw, request.power_kw + target_kw - allocation.grid_kw)
            allocation.move(request, max(request.runnable_kw(power_kw), request.power_kw), request.reason)


def _ignore_noise_at_limits(allocation: Allocation) -> None:
    """Keeps noise from moving a device that a limit holds down: cuts go a little deeper, and small raises wait."""
    for request in allocation.requests:
        if request.limited_by is None or request.power_kw * request.setpoint_kw <= 0:
            continue
        direction = IMPORT if request.power_kw > 0 else EXPORT
        if direction != request.limited_in:
            continue  # It runs to relieve the limit, so it must not be left short of that.
        rise_kw = direction * (request.power_kw - request.setpoint_kw)
        is_shallow_cut = -SMALLEST_CUT_KW < rise_kw < -EPSILON_KW
        if 0 < rise_kw < request.deadband_kw:
            allocation.move(request, request.setpoint_kw, request.reason)
        elif is_shallow_cut and abs(request.setpoint_kw) - SMALLEST_CUT_KW > request.min_power_kw:
            allocation.move(request, request.setpoint_kw - direction * SMALLEST_CUT_KW, request.reason)


def _tell_stuck_devices_to_stop(allocation: Allocation) -> None:
    """Sets a stuck device to zero while what it draws breaks a limit, in case it obeys after all."""
    for request in allocation.requests:
        if not request.stuck_kw:
            continue
        direction = IMPORT if request.stuck_kw > 0 else EXPORT
        for position, _ in request.shares:
            if allocation.excess_kw(position, direction) > EPSILON_KW and direction * request.power_kw > 0:
                allocation.move(request, 0.0, allocation.limits[position].reason)


def _let_swings_settle(allocation: Allocation) -> None:
    """Holds back a raise of a setpoint that has been swinging, unless an export limit needs it."""
    for request in allocation.requests:
        held_kw = max(request.setpoint_kw, 0.0)
        if request.settling_for and request.power_kw > held_kw and request.limited_in != EXPORT:
            allocation.move(request, held_kw, request.settling_for)


def _cut_until_relief_comes(allocation: Allocation, positions: list[int]) -> None:
    """Cuts charging where a discharge that was to keep an import limit has been held back."""
    for position in positions:
        allocation.relieve(position, IMPORT, _lowest_priority_first(allocation.members[position]), lambda each: 0.0)


def _lowest_priority_first(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: member[0].priority)


def _most_useful_kw(request: PowerRequest) -> float:
    return min(request.max_charge_kw, request.usable_kw)


def _lowest_charge_kw(request: PowerRequest) -> float:
    return max(request.required_kw, KEEP_ALIVE_KW if request.stays_on else 0.0)

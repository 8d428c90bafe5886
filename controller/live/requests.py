"""What each charger and battery requests of the balancer.

A request holds the power that the plan wants, the range that the device can run in, and the least power that keeps its
vehicle on time. The controller's mode changes only the requests, and never the limits.
"""

from dataclasses import dataclass
from enum import Enum, auto
from math import copysign, inf

from voltyard.controller.balancer.inputs import DEADBAND_KW, KEEP_ALIVE_KW, LIMIT_REASONS, PowerRequest
from voltyard.controller.commands import Reason
from voltyard.controller.live.depot.devices import Availability, Device
from voltyard.controller.live.depot.response import Following
from voltyard.controller.live.requirements import ChargeRequirement
from voltyard.controller.site.settings import Control
from voltyard.controller.timebase import HOUR_S, INTERVAL_S
from voltyard.controller.trips import READY_TOLERANCE_KWH

NEGLIGIBLE_KW = 0.01
"""Powers this close count as the same, since a solver's answer is no more exact."""
EDGE_KWH = 0.02
"""This close to a bound or a goal counts as being there."""
STILL_FULL_KWH = READY_TOLERANCE_KWH / 2
"""A battery that was stopped as full is not started again for a correction of less than this."""
SHORTEST_CATCH_UP_S = 60.0
"""A lag is made up over at least this long, so that a jittery state of charge does not swing the setpoint."""
STEADY_TIME_SHARE = 0.8
"""A vehicle that charges steadily aims to finish in this share of the time that is left."""
CALM_S, CALM_SHARE = 30.0, 0.02
"""For so long after a change, a setpoint does not follow a further one of less than this share of the rating."""
FULL_TEST_SHARE = 0.25
"""A vehicle that claims to be full is offered this share of its power for a while, to see if it is so."""


class Mode(Enum):
    FOLLOWING_PLAN = auto()
    """The device is in the plan that is in force."""
    AWAITING_PLAN = auto()
    """A plan is due at any moment. Until then a vehicle charges only as it must."""
    NO_PLAN = auto()
    """None is coming soon. Vehicles charge at once, under the peak as far as their departures allow."""
    NO_METER = auto()
    """Chargers ask for their fallback power."""


@dataclass(slots=True, kw_only=True)
class Situation:
    """What one device's request depends on, besides its own state and its battery's."""

    mode: Mode
    planned_kw: float = 0.0
    fallback_kw: float = 0.0
    plugged_since: float = -inf
    charges_steadily: bool = False
    """Whether no plan guarantees it room later on, so that it must not put its charge off."""
    longest_wait_s: float = inf
    """A steady charge ends within this time of plugging in, if the departure is not sooner."""
    may_discharge: bool = True


def request_for(
    device: Device, requirement: ChargeRequirement, situation: Situation, control: Control, now: float
) -> PowerRequest:
    """Returns the request of a device that has a battery behind it."""
    energy_kwh = requirement.level.at(now)
    request = unsteered_request(device, control, now)
    request.min_power_kw, request.priority = requirement.min_power_kw, requirement.priority
    request.max_charge_kw = _max_charge_kw(device, requirement, situation, energy_kwh)
    if situation.may_discharge:
        request.max_discharge_kw = _max_discharge_kw(device, requirement, energy_kwh)
    request.idle_kw = min(device.idle_kw, request.max_charge_kw)
    request.required_kw = min(_required_kw(device, requirement, situation, energy_kwh, now), request.max_charge_kw)
    request.usable_kw = _usable_kw(device, request)
    request.wants_spare_room = requirement.is_short and device.availability is Availability.ONLINE

    request.power_kw, request.reason = _wanted_kw(device, requirement, situation, request, energy_kwh)
    if situation.mode is not Mode.NO_METER and device.availability is Availability.ONLINE:
        _keep_minimum_times(device, requirement, request, control, now)
        _obey_charge_now(requirement, situation, request, energy_kwh)
        _test_claim_to_be_full(requirement, request, now)
    _fit_to_ratings(request, is_full=_is_full(device, requirement, energy_kwh))
    return request


def unsteered_request(device: Device, control: Control, now: float) -> PowerRequest:
    """Returns a request for no power, which tells the balancer what the device may be drawing all the same."""
    setpoint_kw = device.setpoint_kw
    since_switch_s = now - device.switched_at
    is_calm = now - device.changed_at >= CALM_S
    request = PowerRequest(
        power_kw=0.0,
        reason=Reason.UNPLUGGED,
        is_stationary=device.kind == "battery",
        direction=device.direction(now),
        stays_on=setpoint_kw != 0 and since_switch_s < control.min_on_s,
        stays_off=setpoint_kw == 0 and since_switch_s < control.min_off_s,
        settling_for=device.reason if device.swings.must_settle(now) else None,
        setpoint_kw=setpoint_kw,
        deadband_kw=DEADBAND_KW if is_calm else max(DEADBAND_KW, CALM_SHARE * device.outlet.max_charge_kw),
        reported_range_kw=(setpoint_kw, setpoint_kw),
        overdue_range_kw=(setpoint_kw, setpoint_kw),
    )
    # Shadow mode shows what would be commanded, as if every command had been followed.
    if not control.shadow:
        _allow_for_real_power(device, request, now)
    return request


def _allow_for_real_power(device: Device, request: PowerRequest, now: float) -> None:
    """Enters how far the device's real power may lie from its setpoint: by lag, by gain error, or by being stuck."""
    setpoint_kw, response = device.setpoint_kw, device.response
    powers = device.range_since(now)
    under_kw, over_kw = device.error_range_kw
    request.gain = max(response.gain(1.0), response.gain(-1.0), 1.0)
    # The steady error is taken off the limits instead, so it is left out of these ranges.
    request.reported_range_kw = min(powers.low_kw - under_kw, setpoint_kw), max(powers.high_kw - over_kw, setpoint_kw)
    request.overdue_range_kw = (
        min(powers.low_if_obeying_kw - under_kw, setpoint_kw),
        max(powers.high_if_obeying_kw - over_kw, setpoint_kw),
    )
    request.is_unobserved = device.availability in (Availability.SILENT, Availability.OFFLINE)
    if device.availability is Availability.OFFLINE:
        request.stuck_kw = powers.high_kw
    elif response.following is Following.STUCK:
        request.stuck_kw = response.bound_kw
    if device.may_lapse and device.plugged and request.stuck_kw >= 0:
        request.stuck_kw = max(request.stuck_kw, device.lapsed_kw)


def reaches_bound_at(requirement: ChargeRequirement, power_kw: float, answer_s: float, now: float) -> float:
    """Returns when the battery would be full, or at its floor, so that the setpoint has to change."""
    pack, energy_kwh = requirement.level.pack, requirement.level.at(now)
    top_kwh = requirement.charge_now_kwh if energy_kwh < requirement.charge_now_kwh - EDGE_KWH else pack.ceiling_kwh
    if power_kw > 0 and energy_kwh < top_kwh - EDGE_KWH:
        return now + (top_kwh - energy_kwh) / (power_kw * pack.charge_efficiency) * HOUR_S
    if power_kw < 0:
        left_s = (requirement.discharge_floor_kwh - energy_kwh) * pack.discharge_efficiency / power_kw * HOUR_S
        return now + max(left_s - answer_s, 0.0)
    return inf


def _is_topping_up(device: Device, requirement: ChargeRequirement, energy_kwh: float) -> bool:
    """Returns whether a vehicle still takes power at an estimated 100 %, and so is left to say when it is full."""
    pack, response = requirement.level.pack, device.response
    is_at_top = (
        pack.max_soc == 1 and energy_kwh >= pack.ceiling_kwh - EDGE_KWH and not requirement.level.is_confirmed_full
    )
    takes_power = device.setpoint_kw > 0 and response.reported_kw > response.tolerance_kw
    return is_at_top and takes_power and device.kind == "charger" and device.availability is Availability.ONLINE


def _is_full(device: Device, requirement: ChargeRequirement, energy_kwh: float) -> bool:
    edge_kwh = STILL_FULL_KWH if device.reason is Reason.FULL else EDGE_KWH
    is_at_ceiling = energy_kwh >= requirement.level.pack.ceiling_kwh - edge_kwh
    return is_at_ceiling and not _is_topping_up(device, requirement, energy_kwh)


def _max_charge_kw(device: Device, requirement: ChargeRequirement, situation: Situation, energy_kwh: float) -> float:
    """Returns the most that it may be offered: its tapered rating, or its fallback while it cannot be watched."""
    if _is_full(device, requirement, energy_kwh):
        return 0.0
    if device.availability is Availability.FAULTED:
        return device.idle_kw
    curve = requirement.rated_curve
    tapered_kw = max(curve.full_kw * curve.share(energy_kwh), requirement.min_power_kw)
    one_step_above_kw = min(tapered_kw + CALM_SHARE * curve.full_kw, curve.full_kw)
    if tapered_kw < device.setpoint_kw <= one_step_above_kw:
        tapered_kw = device.setpoint_kw  # The vehicle follows its own taper, so the setpoint does so only in steps.
    is_unconfirmed = device.availability in (Availability.RESUMED, Availability.OFFLINE)
    return min(tapered_kw, situation.fallback_kw) if is_unconfirmed or situation.mode is Mode.NO_METER else tapered_kw


def _max_discharge_kw(device: Device, requirement: ChargeRequirement, energy_kwh: float) -> float:
    """Returns the most that it may feed back, which is zero near its floor.

    A discharge is stopped early by the time that the device takes to answer, and starts only if it could run for twice
    that time.
    """
    power_kw = -device.expected_kw if device.setpoint_kw < 0 else 2 * requirement.max_discharge_kw
    run_on_kwh = max(power_kw, 0.0) * device.response.answer_s / HOUR_S / requirement.level.pack.discharge_efficiency
    is_above_floor = energy_kwh > requirement.discharge_floor_kwh + run_on_kwh + EDGE_KWH
    can_run = requirement.max_discharge_kw >= requirement.min_power_kw
    return requirement.max_discharge_kw if is_above_floor and can_run else 0.0


def _usable_kw(device: Device, request: PowerRequest) -> float:
    """Returns the most that it would use, with a little to spare so that it can show when it would take more."""
    response = device.response
    if response.following is not Following.TAKES_LESS or device.setpoint_kw < 0:
        return inf
    return max(response.bound_kw + 3 * response.tolerance_kw, request.min_power_kw, request.idle_kw)


def _required_kw(
    device: Device, requirement: ChargeRequirement, situation: Situation, energy_kwh: float, now: float
) -> float:
    """Returns the lowest power that keeps its departure, and its charger's idle power."""
    required_kw = _last_moment_kw(requirement, energy_kwh, now)
    if situation.charges_steadily:
        required_kw = max(required_kw, _steady_kw(requirement, situation, energy_kwh, now))
    if requirement.trial_kw and _is_time_for_trial(device, requirement, energy_kwh, now):
        required_kw = max(required_kw, requirement.trial_kw)
    return max(required_kw, device.idle_kw) if device.idle_kw else required_kw


def _is_time_for_trial(device: Device, requirement: ChargeRequirement, energy_kwh: float, now: float) -> bool:
    """Returns whether to try which phases a vehicle uses, which must happen while one would still be enough."""
    one_phase_s = requirement.curve.hours(energy_kwh, requirement.goal_kwh) * HOUR_S / requirement.one_phase_share
    is_due = device.setpoint_kw > 0 or one_phase_s >= STEADY_TIME_SHARE * (requirement.deadline - now)
    return requirement.departs and one_phase_s > 0 and is_due


def _last_moment_kw(requirement: ChargeRequirement, energy_kwh: float, now: float) -> float:
    """Returns the steady power to the interval's end after which full power just reaches the goal.

    It is negative if there is energy to spare, and infinite if only full power from now on will do.
    """
    if requirement.deadline == inf:
        return -inf
    curve, left_s = requirement.curve, requirement.deadline - now
    if left_s <= 0:
        return inf if energy_kwh < requirement.goal_kwh - EDGE_KWH else 0.0
    catch_up_s = min(max(INTERVAL_S - now % INTERVAL_S, SHORTEST_CATCH_UP_S), left_s)
    due_kwh = curve.latest_kwh(requirement.goal_kwh, (left_s - catch_up_s) / HOUR_S)
    rate_kw = (due_kwh - energy_kwh) * HOUR_S / catch_up_s
    if due_kwh <= energy_kwh + EDGE_KWH:
        return min(rate_kw, 0.0) * requirement.level.pack.discharge_efficiency
    power_kw = rate_kw / curve.efficiency
    return power_kw if power_kw <= curve.full_kw * curve.share(due_kwh) + NEGLIGIBLE_KW else inf


def _steady_kw(requirement: ChargeRequirement, situation: Situation, energy_kwh: float, now: float) -> float:
    """Returns the even power that reaches the goal with time to spare."""
    lacking_kwh = requirement.goal_kwh - energy_kwh
    if not requirement.departs or lacking_kwh <= EDGE_KWH:
        return -inf
    deadline = min(requirement.deadline, situation.plugged_since + situation.longest_wait_s)
    left_h = STEADY_TIME_SHARE * max(deadline - now, SHORTEST_CATCH_UP_S) / HOUR_S
    return lacking_kwh / requirement.curve.efficiency / left_h


def _wanted_kw(
    device: Device, requirement: ChargeRequirement, situation: Situation, request: PowerRequest, energy_kwh: float
) -> tuple[float, Reason]:
    """Returns the power that the mode asks for, and the reason for it."""
    if device.availability in (Availability.FAULTED, Availability.OFFLINE):
        return request.max_charge_kw, Reason.CHARGER_FAULT
    if situation.mode is Mode.NO_METER:
        return request.max_charge_kw, Reason.NO_METER
    if device.availability is Availability.SILENT:
        return max(request.required_kw, situation.fallback_kw), Reason.CHARGER_FAULT
    if situation.mode is Mode.NO_PLAN and device.kind == "charger":
        wants_more = energy_kwh < requirement.goal_kwh or requirement.deadline == inf
        return request.max_charge_kw if wants_more else 0.0, Reason.NO_PLAN
    if situation.mode is not Mode.FOLLOWING_PLAN:
        return 0.0, Reason.WAITING

    planned_kw = 0.0 if situation.planned_kw * request.direction < 0 else situation.planned_kw
    if planned_kw >= 0 and _is_topping_up(device, requirement, energy_kwh):
        return device.setpoint_kw, Reason.PLAN
    is_at_learned_limit = requirement.curve.full_kw - NEGLIGIBLE_KW <= planned_kw < requirement.rated_curve.full_kw
    # A limit that was learned may have gone, and only a higher offer shows it.
    return request.max_charge_kw if is_at_learned_limit else planned_kw, Reason.PLAN


def _keep_minimum_times(
    device: Device, requirement: ChargeRequirement, request: PowerRequest, control: Control, now: float
) -> None:
    """Keeps the minimum times on and off. A stop for a limit may be taken back if the next readings show no need."""
    restarts = request.power_kw * device.stopped_from_kw > 0
    is_held_by_a_limit = device.reason in LIMIT_REASONS or device.reason is Reason.HANDOVER
    may_be_taken_back = is_held_by_a_limit and now - device.switched_at < 2 * control.reaction_s
    if request.stays_off and restarts and not requirement.is_short and not may_be_taken_back:
        request.power_kw = 0.0
    elif request.stays_on and not request.power_kw and device.setpoint_kw * request.direction >= 0:
        request.power_kw = copysign(max(request.min_power_kw, KEEP_ALIVE_KW), device.setpoint_kw)


def _obey_charge_now(
    requirement: ChargeRequirement, situation: Situation, request: PowerRequest, energy_kwh: float
) -> None:
    if energy_kwh < requirement.charge_now_kwh - EDGE_KWH:
        # The plan has weighed this against the others' departures, so its share is what no cut for money may take.
        request.power_kw, request.reason = request.max_charge_kw, Reason.CHARGE_NOW
        request.required_kw = max(request.required_kw, min(situation.planned_kw, request.max_charge_kw))


def _test_claim_to_be_full(requirement: ChargeRequirement, request: PowerRequest, now: float) -> None:
    """Offers a little power for a minute to a vehicle that says 100 % but was never seen to fill up."""
    is_test_time = requirement.departs and requirement.level.is_under_full_test(now)
    if is_test_time and request.power_kw >= 0 and request.direction >= 0:
        offer_kw = max(FULL_TEST_SHARE * requirement.rated_curve.full_kw, request.min_power_kw)
        request.power_kw = request.max_charge_kw = offer_kw
        request.reason = Reason.METER_TEST


def _fit_to_ratings(request: PowerRequest, *, is_full: bool) -> None:
    """Brings the power within the ratings and up to what the departure needs, and out of the gap below the minimum."""
    power_kw = min(max(request.power_kw, -request.max_discharge_kw), request.max_charge_kw)
    if request.required_kw > power_kw + NEGLIGIBLE_KW:
        power_kw = request.required_kw
        request.reason = Reason.WAITING if request.required_kw == request.idle_kw else Reason.DEPARTURE
    if abs(power_kw) < NEGLIGIBLE_KW or -request.min_power_kw < power_kw < 0:
        power_kw = 0.0
        if is_full:
            request.reason = Reason.FULL
        elif request.reason not in (Reason.CHARGER_FAULT, Reason.NO_METER):
            request.reason = Reason.WAITING
    elif 0 < power_kw < request.min_power_kw:
        power_kw = request.min_power_kw if request.min_power_kw <= request.max_charge_kw else 0.0
    request.power_kw = power_kw

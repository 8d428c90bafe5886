"""One round of control: from the depot's state and the plan to requests, and through the balancer to commands."""

from dataclasses import replace
from math import floor, inf
from typing import NamedTuple

from voltyard.controller.balancer import balance
from voltyard.controller.balancer.inputs import LIMIT_REASONS, PowerRequest, SiteLimits
from voltyard.controller.commands import Command, Reason, Setpoint
from voltyard.controller.live.active_plan import ActivePlan, GridTarget
from voltyard.controller.live.depot.devices import Availability, Device
from voltyard.controller.live.depot.response import Following
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.limits import fallback_share, pv_fallback_kw, site_limits
from voltyard.controller.live.plan_validity import stays_on_overplanned_phases
from voltyard.controller.live.readiness import risk_of
from voltyard.controller.live.recent_requests import RecentRequests
from voltyard.controller.live.requests import Mode, Situation, reaches_bound_at, request_for, unsteered_request
from voltyard.controller.live.requirements import ChargeRequirement, battery_requirement, vehicle_requirement
from voltyard.controller.timebase import HOUR_S, interval_of

HEAD_START_S = 1800.0
"""A vehicle that is charging counts as this much more urgent, so that like vehicles queue rather than take turns."""
FALLBACK_STEPS = 20
"""A lowered fallback comes in so many steps, since chargers write it to flash."""


class _Round(NamedTuple):
    """What the requests of one round have in common. While it stays the same, they may be reused for a moment."""

    active_plan: ActivePlan | None
    interval: int
    mode: Mode
    defers_switching: bool
    unmetered_fuses: set[int]
    """The positions of the circuits whose own meter cannot be used."""
    may_discharge: bool
    longest_wait_s: float


class _Place(NamedTuple):
    """A device's place in the queue, with the interval and the deadline for which it was worked out."""

    interval: int
    deadline: float
    latest_start: float


class Steering:
    def __init__(self, state: DepotState, two_way: bool, finish: float) -> None:
        self._state, self._two_way, self._finish = state, two_way, finish
        self.requirements: dict[str, ChargeRequirement] = {}
        self.requests: dict[str, PowerRequest] = {}
        """Both are by charger or battery, and from the last round."""
        self.wake_at = inf
        """When a command will have to change, as when a battery reaches a bound."""
        self._queue: dict[str, _Place] = {}
        self._fallback_share = 1.0
        self._fallback_interval = -1
        self._checked_plan: ActivePlan | None = None
        self._recent = RecentRequests()

    def commands(
        self, active_plan: ActivePlan | None, target: GridTarget, mode: Mode, *, defers_switching: bool, now: float
    ) -> list[Command]:
        """Returns the commands that are new or due for renewal.

        `mode` holds for devices that are not in the plan. With `defers_switching`, a new plan is due at any moment, and
        the old one starts and stops nothing.
        """
        state = self._state
        self._update_fallback_share(now)
        self._check_plan_against_phases(active_plan)
        self._update_requests(self._round(active_plan, mode, defers_switching, now), now)
        self._test_frozen_meters()

        limits = site_limits(state, target, self.requests.keys(), now)
        least_urgent_first = sorted(self.requests, key=lambda name: self._latest_start(name, now), reverse=True)
        pv_limit_kw, pv_reason = balance([self.requests[name] for name in least_urgent_first], limits)

        limits_change_at = state.grid_limits.next_change_at(now, state.site.control.reaction_s)
        self.wake_at = min(state.estimate.confirms_at(), limits_change_at)
        commands = [self._setpoint(name, device, now) for name, device in state.devices.items()]
        if state.inverter.is_curtailable:
            commands.append(self._pv_limit(pv_limit_kw, pv_reason, limits, now))
        # What a limit needs goes out first, since a large site's commands take a while to send.
        due = sorted(filter(None, commands), key=lambda command: command.reason not in LIMIT_REASONS)
        return [self._in_device_time(command) for command in due]

    def risk_of(self, stay: LiveStay, active_plan: ActivePlan | None, now: float) -> str | None:
        """Returns why a vehicle may not be ready, as of the last round."""
        requirement, request = self.requirements.get(stay.charger.id), self.requests.get(stay.charger.id)
        if requirement is None or request is None or requirement.level is not stay.level:
            return None
        return risk_of(self._state, stay, requirement, request, active_plan, now)

    def _update_fallback_share(self, now: float) -> None:
        """Lowers the fallbacks at once for a grid order. They rise only with the next interval or the order's end."""
        share = floor(fallback_share(self._state, now) * FALLBACK_STEPS) / FALLBACK_STEPS
        if share < self._fallback_share or share == 1 or interval_of(now) != self._fallback_interval:
            self._fallback_share, self._fallback_interval = share, interval_of(now)

    def _fallback_kw(self, device: Device) -> float:
        fallback_kw = round(device.rated_fallback_kw * self._fallback_share, 3)
        return fallback_kw if fallback_kw >= device.outlet.min_power_kw else 0.0

    def _check_plan_against_phases(self, active_plan: ActivePlan | None) -> None:
        """Makes vehicles charge steadily where a new plan asks more of their phase than it carries."""
        if active_plan and active_plan is not self._checked_plan:
            self._checked_plan = active_plan
            for stay in stays_on_overplanned_phases(self._state, active_plan):
                stay.charges_steadily = True

    def _round(self, active_plan: ActivePlan | None, mode: Mode, defers_switching: bool, now: float) -> _Round:
        state = self._state
        default_stay_s = state.site.control.default_stay_hours * HOUR_S
        return _Round(
            active_plan=active_plan,
            interval=interval_of(now),
            mode=mode,
            defers_switching=defers_switching,
            unmetered_fuses={state.fuses.of(circuit)[0] for circuit in state.estimate.circuits_without_meter(now)},
            may_discharge=state.estimate.sees_export(now),
            longest_wait_s=default_stay_s if state.has_wrong_date(now) else inf,
        )

    def _update_requests(self, round_: _Round, now: float) -> None:
        """Makes a request for each device that has a battery behind it, or may have one."""
        state = self._state
        may_reuse = state.estimate.feeders[None].is_fast and now < self.wake_at
        self._recent.begin_round(round_ if may_reuse else None)
        self.requirements, self.requests = {}, {}
        reporting_batteries = state.reporting_batteries(now)
        for name, device in state.devices.items():
            stay = state.fleet.stays.get(name)
            if stay and self._reuse_request(name, device, stay, now):
                continue
            may_draw_fallback = device.availability is Availability.NEVER_SEEN and device.rated_fallback_kw > 0
            if stay:
                requirement = vehicle_requirement(state, stay, round_.active_plan, self._two_way, self._finish, now)
                self._make_request(name, requirement, round_, now)
            elif name in reporting_batteries:
                self._make_request(name, battery_requirement(state, name, self._finish), round_, now)
            elif may_draw_fallback and self._lacks_meter(name, round_):
                self.requests[name] = self._never_seen_request(device, now)

    def _reuse_request(self, name: str, device: Device, stay: LiveStay, now: float) -> bool:
        """Takes over the device's request of a moment ago if that still holds, and returns whether it did."""
        reused = self._recent.reuse(name, device, now)
        if reused is None:
            return False
        requirement, request = reused
        if requirement.level is not stay.level:
            return False  # Another vehicle stands there now.
        self.requirements[name], self.requests[name] = requirement, request
        return True

    def _make_request(self, name: str, requirement: ChargeRequirement, round_: _Round, now: float) -> None:
        state, device = self._state, self._state.devices[name]
        request = request_for(device, requirement, self._situation(device, round_), state.site.control, now)
        request.shares = state.shares[name]
        self.requirements[name], self.requests[name] = requirement, request
        self._recent.keep(name, requirement, request, now)

    def _lacks_meter(self, name: str, round_: _Round) -> bool:
        """Returns whether a meter that should see this device cannot be used."""
        if round_.mode is Mode.NO_METER:
            return True
        unmetered = round_.unmetered_fuses
        return bool(unmetered) and any(fuse in unmetered for fuse, _ in self._state.shares[name])

    def _situation(self, device: Device, round_: _Round) -> Situation:
        stay = self._state.fleet.stays.get(device.outlet.id)
        name, since = (stay.name, stay.since) if stay else (device.outlet.id, -inf)
        phase_share = stay.vehicle.phase_share_at(stay.charger) if stay else 1.0
        situation = Situation(
            mode=round_.mode,
            fallback_kw=device.rated_fallback_kw * phase_share,
            plugged_since=since,
            longest_wait_s=round_.longest_wait_s,
            may_discharge=round_.may_discharge,
        )
        lacks_meter = self._lacks_meter(device.outlet.id, round_)
        planned_kw = round_.active_plan.setpoint_kw(name, since) if round_.active_plan and not lacks_meter else None
        if planned_kw is not None:
            # Switching by the old plan could be undone by the new one a moment later.
            would_switch = not device.setpoint_kw * planned_kw > 0
            situation.planned_kw = device.setpoint_kw if round_.defers_switching and would_switch else planned_kw
            situation.mode = Mode.FOLLOWING_PLAN
        situation.charges_steadily = (
            situation.mode is Mode.NO_PLAN
            or device.availability is Availability.SILENT
            or (stay is not None and stay.charges_steadily)
        )
        if lacks_meter:
            situation.mode = Mode.NO_METER
            situation.may_discharge = False
        return situation

    def _never_seen_request(self, device: Device, now: float) -> PowerRequest:
        """Returns the request of a charger that has never reported, while no meter would show a vehicle there."""
        request = unsteered_request(device, self._state.site.control, now)
        request.power_kw = request.max_charge_kw = device.rated_fallback_kw
        request.min_power_kw = device.outlet.min_power_kw
        request.reason = Reason.NO_METER
        request.shares = self._state.shares[device.outlet.id]
        if device.changed_at == -inf:
            request.setpoint_kw = device.fallback_kw
            request.reported_range_kw = request.overdue_range_kw = 0.0, device.fallback_kw
        return request

    def _test_frozen_meters(self) -> None:
        """Takes a little off the strongest device behind each meter that has repeated one value for too long."""
        state = self._state
        for circuit, meter in state.estimate.feeders.items():
            if meter.freeze.wants_test:
                self._cut_as_a_test(state.fuses.of(circuit)[0], meter.freeze.test_kw)

    def _cut_as_a_test(self, fuse: int, test_kw: float) -> None:
        devices, shares = self._state.devices, self._state.shares
        behind = [name for name in self.requests if any(position == fuse for position, _ in shares[name])]
        for name in behind:
            if devices[name].reason is Reason.METER_TEST:  # The test has begun, so the cut is only kept.
                self.requests[name].cap(abs(devices[name].setpoint_kw), Reason.METER_TEST)
                return
        candidates = [name for name in behind if self._can_give_up(name, test_kw)]
        if candidates:
            strongest = max(candidates, key=lambda name: abs(devices[name].setpoint_kw))
            self.requests[strongest].cap(abs(devices[strongest].setpoint_kw) - test_kw, Reason.METER_TEST)

    def _can_give_up(self, name: str, test_kw: float) -> bool:
        """Returns whether a device would follow a cut of `test_kw`, and keep running."""
        device, request = self._state.devices[name], self.requests[name]
        follows = device.response.following is Following.ON_SETPOINT and device.availability is Availability.ONLINE
        return follows and abs(device.setpoint_kw) - test_kw > max(request.min_power_kw, request.idle_kw)

    def _latest_start(self, name: str, now: float) -> tuple[float, str]:
        """Returns a device's place in the queue: when it has to start charging at the latest, and its name for ties.

        The place is kept for the interval, so that noise cannot reorder the queue.
        """
        requirement = self.requirements.get(name)
        if requirement is None:
            return inf, name
        interval, place = interval_of(now), self._queue.get(name)
        if place is None or place.interval != interval or place.deadline != requirement.deadline:
            charging_s = requirement.curve.hours(requirement.level.at(now), requirement.goal_kwh) * HOUR_S
            head_start_s = HEAD_START_S if self._state.devices[name].setpoint_kw > 0 else 0.0
            place = _Place(interval, requirement.deadline, requirement.deadline - charging_s - head_start_s)
            self._queue[name] = place
        return place.latest_start, name

    def _setpoint(self, name: str, device: Device, now: float) -> Command | None:
        """Returns the device's setpoint if it is new or due for renewal, and brings `wake_at` forward as it needs."""
        request, fallback_kw = self.requests.get(name), self._fallback_kw(device)
        if request is None:
            return self._setpoint_without_request(device, fallback_kw, now)
        command = device.command(request.power_kw, fallback_kw, request.reason, now)
        requirement = self.requirements.get(name)
        if requirement and command:
            requirement.level.set_power(now, device.battery_kw)
        if requirement and request.power_kw:
            bound_at = reaches_bound_at(requirement, device.expected_kw, device.response.answer_s, now)
            self.wake_at = min(self.wake_at, bound_at)
        return command

    @staticmethod
    def _setpoint_without_request(device: Device, fallback_kw: float, now: float) -> Command | None:
        if device.availability is not Availability.NEVER_SEEN:
            return device.command(0.0, fallback_kw, Reason.UNPLUGGED, now)
        # It may have a vehicle all the same, so it is left on its fallback, unless an order has lowered that.
        if fallback_kw != device.fallback_kw or fallback_kw < device.rated_fallback_kw:
            return device.command(fallback_kw, fallback_kw, Reason.GRID_LIMIT, now)
        return None

    def _in_device_time(self, command: Command) -> Command:
        """Returns the command with its times as the device's own clock needs them."""
        own_clock = self._state.devices[command.outlet].clock if isinstance(command, Setpoint) else None
        grid_meter_clock = self._state.estimate.feeders[None].clock
        clock = grid_meter_clock if own_clock is None or own_clock.awaits_evidence else own_clock
        if jump_s := clock.missed_jump_s:
            # A device follows the command with the latest time, so a jump of our clock alone must not show in it.
            return replace(command, time=command.time + jump_s, valid_until=command.valid_until + jump_s)
        if own_clock and own_clock.offset_s > 0:
            # On a clock that runs ahead, the command would otherwise arrive expired.
            return replace(command, valid_until=command.valid_until + own_clock.offset_s)
        return command

    def _pv_limit(self, limit_kw: float, reason: Reason, limits: SiteLimits, now: float) -> Command | None:
        fallback_kw = pv_fallback_kw(self._state, now)
        if limits.plant is None:
            limit_kw, reason = fallback_kw, Reason.NO_METER
        return self._state.inverter.command(limit_kw, fallback_kw, reason, now)

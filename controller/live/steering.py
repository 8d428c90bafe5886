"""One round of control: from the depot's state and the plan to requests, and through the balancer to commands."""

from dataclasses import replace
from math import floor, inf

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

INCUMBENT_S = 1800.0
"""A vehicle that is charging counts as this much more urgent, so that like vehicles queue rather than take turns."""
FALLBACK_STEPS = 20
"""A lowered fallback comes in so many steps, since chargers write it to flash."""


class Steering:
    def __init__(self, state: DepotState, two_way: bool, finish: float) -> None:
        self._state, self._two_way, self._finish = state, two_way, finish
        self.requirements: dict[str, ChargeRequirement] = {}
        self.requests: dict[str, PowerRequest] = {}
        """Both by charger or battery, as of the last round."""
        self.wake_at = inf
        """When a command will have to change, as when a battery reaches a bound."""
        self._queue: dict[str, tuple[tuple[int, float], float]] = {}
        """By device: the interval and deadline for which its place was set, and when it has to start at the latest."""
        self._fallback_share, self._fallback_interval = 1.0, -1
        self._checked_plan: ActivePlan | None = None
        self._recent = RecentRequests()

    def commands(
        self, active_plan: ActivePlan | None, target: GridTarget, mode: Mode, *, lingers: bool, now: float
    ) -> list[Command]:
        """Returns the commands that are new or due for renewal.

        `mode` holds for devices that the plan does not know. `lingers` says that a new plan is due at any moment.
        """
        state = self._state
        self._update_fallback_share(now)
        self._update_requests(active_plan, mode, lingers, now)
        self._test_frozen_meters()
        limits = site_limits(state, target, self.requests.keys(), now)
        queue = sorted(self.requests, key=lambda name: self._latest_start(name, now), reverse=True)
        pv_limit_kw, pv_reason = balance([self.requests[name] for name in queue], limits)

        self.wake_at = min(
            state.estimate.confirms_at(), state.grid_limits.next_change_at(now, state.site.control.reaction_s)
        )
        commands: list[Command | None] = [self._setpoint(name, device, now) for name, device in state.devices.items()]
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
        """It falls at once, but rises only with the next interval or when the order ends."""
        share = floor(fallback_share(self._state, now) * FALLBACK_STEPS) / FALLBACK_STEPS
        if share < self._fallback_share or share == 1 or interval_of(now) != self._fallback_interval:
            self._fallback_share, self._fallback_interval = share, interval_of(now)

    def _fallback_kw(self, device: Device) -> float:
        fallback_kw = round(device.rated_fallback_kw * self._fallback_share, 3)
        return fallback_kw if fallback_kw >= device.outlet.min_power_kw else 0.0

    def _update_requests(self, active_plan: ActivePlan | None, mode: Mode, lingers: bool, now: float) -> None:
        state, control = self._state, self._state.site.control
        blind_fuses = {state.fuses.of(circuit)[0] for circuit in state.estimate.blind_circuits(now)}
        if active_plan and active_plan is not self._checked_plan:
            self._checked_plan = active_plan
            for each in stays_on_overplanned_phases(state, active_plan):
                each.charges_steadily = True
        may_discharge = state.estimate.sees_export(now)
        longest_wait_s = control.default_stay_hours * HOUR_S if state.has_lost_the_date(now) else inf
        may_reuse = state.estimate.feeders[None].is_fast and now < self.wake_at
        occasion = id(active_plan), interval_of(now), mode, lingers, blind_fuses, may_discharge, longest_wait_s
        self._recent.begin_round(occasion if may_reuse else None)

        self.requirements, self.requests = {}, {}
        heard_batteries = set(state.heard_batteries(now))
        for name, device in state.devices.items():
            stay = state.fleet.stays.get(name)
            if stay and (reused := self._recent.reuse(name, device, now)) and reused[0].level is stay.level:
                self.requirements[name], self.requests[name] = reused
                continue
            is_behind_blind_fuse = bool(blind_fuses) and any(fuse in blind_fuses for fuse, _ in state.shares[name])
            has_no_meter = mode is Mode.NO_METER or is_behind_blind_fuse
            if stay or name in heard_batteries:
                requirement = self.requirements[name] = (
                    vehicle_requirement(state, stay, active_plan, self._two_way, self._finish, now)
                    if stay
                    else battery_requirement(state, name, self._finish)
                )
                situation = self._situation(device, None if has_no_meter else active_plan, mode, lingers)
                situation.mode = Mode.NO_METER if has_no_meter else situation.mode
                situation.may_discharge = may_discharge and not has_no_meter
                situation.longest_wait_s = longest_wait_s
                self.requests[name] = request_for(device, requirement, situation, control, now)
                self._recent.keep(name, requirement, self.requests[name], now)
            elif has_no_meter and device.availability is Availability.UNHEARD and device.rated_fallback_kw:
                self.requests[name] = self._unheard_request(device, now)
            else:
                continue
            self.requests[name].shares = state.shares[name]

    def _situation(self, device: Device, active_plan: ActivePlan | None, mode: Mode, lingers: bool) -> Situation:
        stay = self._state.fleet.stays.get(device.outlet.id)
        name, since = (stay.name, stay.since) if stay else (device.outlet.id, -inf)
        phase_share = stay.vehicle.phase_share_at(stay.charger) if stay else 1.0
        situation = Situation(mode=mode, fallback_kw=device.rated_fallback_kw * phase_share, plugged_since=since)
        if active_plan and (planned_kw := active_plan.setpoint_kw(name, since)) is not None:
            # Switching by the old plan could be undone by the new one a moment later.
            would_switch = not device.setpoint_kw * planned_kw > 0
            situation.planned_kw = device.setpoint_kw if lingers and would_switch else planned_kw
            situation.mode = Mode.FOLLOWING_PLAN
        situation.charges_steadily = situation.mode is Mode.NO_PLAN or device.availability is Availability.SILENT
        situation.charges_steadily |= stay is not None and stay.charges_steadily
        return situation

    def _unheard_request(self, device: Device, now: float) -> PowerRequest:
        """It may have a vehicle, which with no meter must be counted, and kept within the limits, like any other."""
        request = unsteered_request(device, self._state.site.control, now)
        request.power_kw = request.max_charge_kw = device.rated_fallback_kw
        request.min_power_kw, request.reason = device.outlet.min_power_kw, Reason.NO_METER
        if device.changed_at == -inf:
            request.setpoint_kw = device.fallback_kw
            request.reported_range_kw = request.overdue_range_kw = 0.0, device.fallback_kw
        return request

    def _test_frozen_meters(self) -> None:
        """Takes a little off the strongest device behind each meter that has repeated one value for too long."""
        state = self._state
        for circuit, meter in state.estimate.feeders.items():
            if not meter.freeze.wants_test:
                continue
            fuse, test_kw = state.fuses.of(circuit)[0], meter.freeze.test_kw
            behind = [name for name in self.requests if any(position == fuse for position, _ in state.shares[name])]
            name = next((each for each in behind if state.devices[each].reason is Reason.METER_TEST), None)
            if name is not None:
                power_kw = abs(state.devices[name].setpoint_kw)
            elif able := [each for each in behind if self._can_give_up(each, test_kw)]:
                name = max(able, key=lambda each: abs(state.devices[each].setpoint_kw))
                power_kw = abs(state.devices[name].setpoint_kw) - test_kw
            else:
                continue
            self.requests[name].cap(power_kw, Reason.METER_TEST)

    def _can_give_up(self, name: str, test_kw: float) -> bool:
        device, request = self._state.devices[name], self.requests[name]
        follows = device.response.following is Following.AS_TOLD and device.availability is Availability.ONLINE
        return follows and abs(device.setpoint_kw) - test_kw > max(request.min_power_kw, request.idle_kw)

    def _latest_start(self, name: str, now: float) -> tuple[float, str]:
        """Returns a device's place in the queue. It is kept for the interval, so that no noise reorders the queue."""
        requirement = self.requirements.get(name)
        if requirement is None:
            return inf, name
        occasion, place = (interval_of(now), requirement.deadline), self._queue.get(name)
        if place is None or place[0] != occasion:
            needs_s = requirement.curve.hours(requirement.level.at(now), requirement.goal_kwh) * HOUR_S
            head_start_s = INCUMBENT_S if self._state.devices[name].setpoint_kw > 0 else 0.0
            place = self._queue[name] = occasion, requirement.deadline - needs_s - head_start_s
        return place[1], name

    def _setpoint(self, name: str, device: Device, now: float) -> Command | None:
        request, fallback_kw = self.requests.get(name), self._fallback_kw(device)
        if request is None:
            return self._setpoint_without_request(device, fallback_kw, now)
        command = device.command(request.power_kw, fallback_kw, request.reason, now)
        if requirement := self.requirements.get(name):
            if command:
                requirement.level.set_power(now, device.battery_kw)
            if request.power_kw:
                bound_at = reaches_bound_at(requirement, device.expected_kw, device.response.answer_s, now)
                self.wake_at = min(self.wake_at, bound_at)
        return command

    @staticmethod
    def _setpoint_without_request(device: Device, fallback_kw: float, now: float) -> Command | None:
        if device.availability is not Availability.UNHEARD:
            return device.command(0.0, fallback_kw, Reason.UNPLUGGED, now)
        # It may have a vehicle all the same, so it is left on its fallback, unless an order has lowered that.
        if fallback_kw != device.fallback_kw or fallback_kw < device.rated_fallback_kw:
            return device.command(fallback_kw, fallback_kw, Reason.GRID_LIMIT, now)
        return None

    def _in_device_time(self, command: Command) -> Command:
        """A device follows the command with the latest time, so a jump of this clock alone must not show in it."""
        state = self._state
        own = state.devices[command.outlet].clock if isinstance(command, Setpoint) else None
        clock = state.estimate.feeders[None].clock if own is None or own.awaits_evidence else own
        if jump_s := clock.missed_jump_s:
            return replace(command, time=command.time + jump_s, valid_until=command.valid_until + jump_s)
        if own and own.offset_s > 0:
            return replace(command, valid_until=command.valid_until + own.offset_s)  # Or it would arrive expired.
        return command

    def _pv_limit(self, limit_kw: float, reason: Reason, limits: SiteLimits, now: float) -> Command | None:
        fallback_kw = pv_fallback_kw(self._state, now)
        if limits.plant is None:
            limit_kw, reason = fallback_kw, Reason.NO_METER
        return self._state.inverter.command(limit_kw, fallback_kw, reason, now)

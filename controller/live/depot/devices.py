"""A charger or battery as the controller knows it: whether it can be steered, what it may draw, and its setpoint."""

from enum import Enum, auto
from math import inf, trunc
from typing import Literal

from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.live.depot.clocks import NEVER, DeviceClock, Timing
from voltyard.controller.live.depot.leases import Leases
from voltyard.controller.live.depot.register_power import RegisterPower
from voltyard.controller.live.depot.response import SMALL_SHARE, Following, PowerRange, SetpointResponse
from voltyard.controller.live.depot.swings import Swings
from voltyard.controller.live.events import ChargerState, ChargerStatus, PowerSource
from voltyard.controller.site.equipment import Charger, Outlet
from voltyard.controller.site.settings import Control
from voltyard.controller.timebase import HOUR_S, INTERVAL_S

TURNING_KWH = 0.01
"""Once so much has flowed one way in an interval, the other way has to wait for the next."""
NO_DISCHARGE, OFFLINE = "no-discharge", "offline"
"""The values of `setpoint_fault` that have a meaning of their own."""


class Availability(Enum):
    """Whether a device can be reached and steered. docs/fail-safe.md has the diagram of these states."""

    NEVER_SEEN = auto()
    """It has never reported. It may have a vehicle, and then runs at its fallback."""
    RESUMED = auto()
    """All that is known of it comes from before a restart."""
    ONLINE = auto()
    SILENT = auto()
    """Its last report is older than its timeout. It may still get its setpoints."""
    OFFLINE = auto()
    """Its gateway has lost it. It keeps its last setpoint until that lapses."""
    FAULTED = auto()
    """It says that it is faulted or unavailable."""


OUT_OF_SERVICE = frozenset({Availability.SILENT, Availability.OFFLINE, Availability.FAULTED})
"""No plan counts on a device in these states."""


class Device:
    """One charger or stationary battery: a small state machine with a short history of setpoints and reports."""

    def __init__(self, outlet: Outlet, control: Control, leases: Leases) -> None:
        self.outlet, self._control, self._leases = outlet, control, leases
        self.kind: Literal["charger", "battery"] = "charger" if isinstance(outlet, Charger) else "battery"
        self.idle_kw = outlet.idle_kw if isinstance(outlet, Charger) else 0.0
        self.rated_fallback_kw = outlet.fallback_kw if isinstance(outlet, Charger) else 0.0
        self.clock = DeviceClock()
        rating_kw = max(outlet.max_charge_kw, outlet.max_discharge_kw)
        self.response = SetpointResponse(rating_kw, control.reaction_s)
        self._register = RegisterPower(rating_kw, control.reaction_s)
        self.swings = Swings(SMALL_SHARE * outlet.max_charge_kw)

        self.availability = Availability.NEVER_SEEN
        self._availability_since = -inf
        self.plugged = self.kind == "battery"
        self.reported_at = -inf
        self.status: ChargerStatus | None = None
        self.error: str | None = None
        self.power_source: PowerSource = "meter"
        self.setpoint_fault: str | None = None
        """Why, by its own account, it does not have its setpoint."""
        self.one_way = False
        """Whether it has said, in this stay, that it cannot discharge."""

        self.setpoint_kw, self.reason = 0.0, Reason.UNPLUGGED
        self.fallback_kw = self.rated_fallback_kw
        """As last sent, which under a grid order may be less than the site file's."""
        self.phases: int | None = None
        """How many phases its setpoint is meant for, if not all."""
        self.changed_at = self._sent_at = -inf
        self.switched_at, self.switches = -inf, 0
        """When, and how often, it was switched between running and resting."""
        self.stopped_from_kw = 0.0
        self._direction_in_interval = -inf, 0

    @property
    def is_steered(self) -> bool:
        """Whether it has been given a setpoint that it should be following."""
        return self.changed_at > -inf and self.plugged and not self._control.shadow

    @property
    def may_discharge(self) -> bool:
        return self.availability is Availability.ONLINE and not self.one_way and self.power_source != "setpoint"

    @property
    def may_lapse(self) -> bool:
        """Whether its setpoints may not be reaching it, so that it goes to its fallback unannounced."""
        if self.availability in (Availability.NEVER_SEEN, Availability.SILENT, Availability.OFFLINE):
            return True
        return self.plugged and self.setpoint_fault not in (None, NO_DISCHARGE)

    @property
    def lapsed_kw(self) -> float:
        """What a vehicle draws there with no setpoint. A charger that must not pause never goes below `idle_kw`."""
        return max(self.fallback_kw, self.idle_kw)

    @property
    def refuses(self) -> bool:
        """Whether it has been offered power for a while, and takes next to none."""
        response = self.response
        takes_none = response.following is Following.TAKES_LESS and abs(response.reported_kw) <= response.tolerance_kw
        return takes_none and self.setpoint_kw > response.tolerance_kw

    @property
    def ignores_setpoint(self) -> bool:
        """Whether it is stuck clearly beyond its setpoint."""
        beyond_kw = abs(self.response.expected_kw(self.setpoint_kw) - self.setpoint_kw)
        return self.response.following is Following.STUCK and beyond_kw > self.response.tolerance_kw

    @property
    def expected_kw(self) -> float:
        """Its power once it has followed its setpoint."""
        if self.response.has_settled or self.availability is Availability.OFFLINE:
            return self.response.reported_kw
        return self.response.expected_kw(self.setpoint_kw)

    @property
    def error_range_kw(self) -> tuple[float, float]:
        """How far below and above its setpoint its power must be budgeted."""
        is_following = self.is_steered and self.availability is not Availability.OFFLINE
        return self.response.error_range_kw(self.setpoint_kw) if is_following else (0.0, 0.0)

    @property
    def present_kw(self) -> float:
        """Its likeliest power now. While it ramps, this errs towards less energy in the battery."""
        # A test is no reason to think that a vehicle which says it is full has started.
        if self.reported_at > self.changed_at or self.reason is Reason.METER_TEST:
            return min(self.response.reported_kw, self.expected_kw)
        return self.expected_kw

    @property
    def battery_kw(self) -> float:
        """The part of `present_kw` that reaches the battery. What a paused vehicle draws runs its heater."""
        if self.availability in (Availability.FAULTED, Availability.OFFLINE):
            return min(self.present_kw, 0.0)
        is_standby = self.is_steered and self.setpoint_kw == 0 and self.response.following is not Following.STUCK
        if self.power_source == "energy":
            # Its reports lag, but they add up to the right energy.
            return 0.0 if is_standby and self.response.has_settled else self._register.last_kw
        return 0.0 if is_standby else self.present_kw

    def is_reporting(self, now: float) -> bool:
        """Returns whether its last report is within its timeout."""
        return now - self.reported_at <= self.outlet.timeout_s

    def range_since(self, since: float) -> PowerRange:
        """Returns the range of all that it can have drawn from `since` on, or may yet draw at its setpoints."""
        if self.availability is Availability.ONLINE and self.power_source != "setpoint":
            return self.response.range_since(since)
        if self.availability is Availability.NEVER_SEEN or not self.plugged:
            return PowerRange.between(0.0, 0.0)  # Whatever it draws counts as part of the other load.
        if self.availability is Availability.OFFLINE:
            has_lapsed = since > self._availability_since + 2 * self._control.setpoint_valid_s
            last_kw = 0.0 if has_lapsed else self.response.reported_kw
            return PowerRange.between(min(last_kw, 0.0), max(last_kw, self.lapsed_kw))
        known = self.response.range_since(since)
        if self.availability is Availability.FAULTED:
            return known
        # Nothing shows that the vehicle takes what it is offered, or that the setpoint has not lapsed.
        lapsed_kw = -inf if self.availability is Availability.ONLINE else self.lapsed_kw
        return known._replace(low_kw=min(known.low_kw, 0.0), high_kw=max(known.high_kw, lapsed_kw))

    def handle_power(self, timing: Timing, power_kw: float, plugged: bool, source: PowerSource = "meter") -> None:
        """Takes a report of its power. One that is too old to count shows only whether a vehicle is there."""
        is_new_stay = plugged != self.plugged
        self.reported_at = timing.time
        self.plugged = plugged
        self.power_source = source
        by_register_kw = None
        if source == "energy":
            by_register_kw = self._register.power_kw(timing.time, power_kw, self.setpoint_kw)
        if is_new_stay:
            self._forget_last_vehicle()
        if not self.is_reporting(timing.arrived):
            self._become(Availability.SILENT, timing.arrived)
            if is_new_stay:
                self._start_afresh(timing, 0.0)
            return

        is_first_after_restart = self.availability is Availability.RESUMED and self._sent_at == -inf
        if is_first_after_restart:
            # What it draws now is all that it holds. Sending the old setpoint again would be a raise like any other.
            self.setpoint_kw = power_kw
        if self.availability is Availability.NEVER_SEEN:
            # Its first report is no sign that its power has only just changed.
            self.response.start_afresh(NEVER, power_kw)
        if is_new_stay or is_first_after_restart or not self.is_steered:
            self._start_afresh(timing, power_kw)
        elif source != "energy":
            self.response.add_report(timing, power_kw)
        elif by_register_kw is not None:
            self.response.add_report(timing, by_register_kw, is_coarse=True)
        if self.availability not in (Availability.FAULTED, Availability.OFFLINE):
            self._become(Availability.ONLINE, timing.arrived)

    def _forget_last_vehicle(self) -> None:
        self.switched_at = -inf
        self.one_way = False
        self.phases = None
        self.swings.forget()

    def handle_condition(self, state: ChargerState, now: float) -> None:
        """Takes what a charger says of itself. Call it after `handle_power`."""
        self.status, self.error = state.status, state.error
        is_current = self.is_reporting(now)
        self.setpoint_fault = state.setpoint_fault if is_current and not self._control.shadow else None
        self.one_way |= self.plugged and self.setpoint_fault == NO_DISCHARGE
        if state.setpoint_fault == OFFLINE:
            self._become(Availability.OFFLINE, now)
        elif state.status in ("faulted", "unavailable"):
            self._become(Availability.FAULTED, now)
        else:
            self._become(Availability.ONLINE if is_current else Availability.SILENT, now)
            if self.setpoint_fault and self.is_steered:
                self.response.presume_stuck(now)  # It has said so itself, so it is given no time to follow.

    def go_offline(self, now: float) -> None:
        self._become(Availability.OFFLINE, now)

    def advance(self, now: float) -> bool:
        """Draws the conclusions that follow from time passing. Returns whether it has just fallen silent."""
        self.response.advance(now)
        waiting_since = self._availability_since if self.availability is Availability.RESUMED else self.reported_at
        is_awaited = self.availability in (Availability.ONLINE, Availability.RESUMED)
        if is_awaited and now - waiting_since > self.outlet.timeout_s:
            self._become(Availability.SILENT, now)
            return True
        return False

    def set_phases(self, phases: int | None, now: float) -> None:
        """Sets how many phases its setpoints are for. The one in force keeps its amps, and so changes its power."""
        if phases == self.phases or not isinstance(self.outlet, Charger):
            return
        all_phases = self.outlet.phase_count
        self.setpoint_kw *= (phases or all_phases) / (self.phases or all_phases)
        self.phases = phases
        self._start_afresh(Timing(now, now, now), self.response.reported_kw)
        self.resend()

    def resume(self, setpoint_kw: float, seconds_ago: float, now: float) -> None:
        """Takes it to run at its setpoint from before a restart, or at its fallback if that has lapsed since."""
        has_lapsed = not 0 <= seconds_ago <= 2 * self._control.setpoint_valid_s
        self.plugged, self.changed_at = True, now
        self.setpoint_kw = self.fallback_kw if has_lapsed else setpoint_kw
        self.response.start_afresh(NEVER, self.setpoint_kw)
        self._become(Availability.RESUMED, now)

    def shift(self, seconds: float) -> None:
        """Moves its history along with a clock that has been set."""
        self.changed_at += seconds
        self.switched_at += seconds
        self._availability_since += seconds
        self.reported_at += seconds
        self.clock.shift(seconds)
        self.response.shift(seconds)
        self.swings.forget()
        self.resend()

    def direction(self, now: float) -> int:
        """Returns +1 or -1 if it has been told to charge or to discharge in this interval, else 0."""
        interval_start = now // INTERVAL_S * INTERVAL_S
        if abs(self.setpoint_kw) * (now - max(self.changed_at, interval_start)) > TURNING_KWH * HOUR_S:
            self._direction_in_interval = interval_start, 1 if self.setpoint_kw > 0 else -1
        noted_in, direction = self._direction_in_interval
        return direction if noted_in == interval_start else 0

    def command(self, power_kw: float, fallback_kw: float, reason: Reason, now: float) -> Setpoint | None:
        """Returns the message to send, if the setpoint is new or due for renewal."""
        power_kw = trunc(round(power_kw * 1000, 3)) / 1000  # Whole watts, towards zero, so that no limit is passed.
        if power_kw != self.setpoint_kw or self.changed_at == -inf:
            self._change_setpoint(power_kw, now)
            if reason is not Reason.METER_TEST:
                self.swings.add_setpoint(power_kw, now)
        elif reason is self.reason and fallback_kw == self.fallback_kw and not self._leases.is_due(self._sent_at, now):
            return None
        self.reason, self.fallback_kw, self._sent_at = reason, fallback_kw, now
        return Setpoint(
            kind=self.kind,
            outlet=self.outlet.id,
            time=now,
            power_kw=power_kw,
            valid_until=self._leases.valid_until(power_kw, fallback_kw, now),
            fallback_kw=fallback_kw,
            reason=reason,
            phases=self.phases,
        )

    def resend(self) -> None:
        """Makes its setpoint due for renewal. Minus infinity is left alone, since it says that none was ever sent."""
        self._sent_at = min(self._sent_at, 0.0)

    def _change_setpoint(self, power_kw: float, now: float) -> None:
        self.direction(now)  # The old setpoint's energy counts for this interval.
        if (power_kw == 0) != (self.setpoint_kw == 0) and self.plugged:
            self.switched_at, self.stopped_from_kw = now, self.setpoint_kw
            self.switches += 1
        self.setpoint_kw, self.changed_at = power_kw, now
        if self.is_steered:
            self.response.add_setpoint(power_kw, now)
            self._register.add_setpoint(power_kw, now)

    def _start_afresh(self, timing: Timing, power_kw: float) -> None:
        self.response.start_afresh(timing, power_kw)
        if self.is_steered and power_kw != self.setpoint_kw:
            self.response.add_setpoint(self.setpoint_kw, timing.arrived)

    def _become(self, availability: Availability, now: float) -> None:
        if availability is not self.availability:
            self.availability, self._availability_since = availability, now

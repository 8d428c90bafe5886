"""A charger or battery as the controller knows it: what it was told, what it reported, and what it may be doing."""

from math import inf, trunc
from typing import Literal

from controller.commands import Reason, Setpoint
from controller.site.equipment import Charger, Outlet
from controller.site.settings import Control
from controller.timebase import HOUR_S, INTERVAL_S

SAME_MOMENT_S = 1.0
"""Readings this close together show one state of the site."""
TURNING_KWH = 0.01
"""Once so much has flowed one way in an interval, the other way has to wait for the next."""
NO_DISCHARGE = "no-discharge"


class Link:
    def __init__(self, outlet: Outlet, circuits: tuple[int, ...], control: Control, now: float) -> None:
        self._since = now
        self.outlet, self.circuits, self._control = outlet, circuits, control
        self.kind: Literal["charger", "battery"] = "charger" if isinstance(outlet, Charger) else "battery"
        self.fallback_kw = outlet.fallback_kw if isinstance(outlet, Charger) else 0.0
        self.idle_kw = outlet.idle_kw if isinstance(outlet, Charger) else 0.0
        self.tolerance_kw = max(1.0, 0.02 * outlet.max_charge_kw)
        self.plugged = self.kind == "battery"
        self.reported_at, self.measured_kw = -inf, 0.0
        self.setpoint_kw, self.reason = 0.0, Reason.UNPLUGGED
        self.changed_at = self.sent_at = -inf
        self.stubborn_kw: float | None = None
        """What it goes on drawing or feeding although told otherwise."""
        self.fault: str | None = None
        """Why, by its own account, it does not have its setpoint."""
        self.one_way = False
        """Whether it has said, in this stay, that it cannot discharge."""
        self.switched_at, self.switches = -inf, 0
        """Between running and resting."""
        self.stopped_from_kw = 0.0
        self.unconfirmed = False
        """Whether all that is known of its power comes from before a restart."""
        self._asked_at, self._asked_kw = -inf, 0.0
        self._capped_at, self._cap_kw = -inf, inf
        """Since then, no setpoint has been stronger than this."""
        self._obeys = not control.shadow
        self._followed = True
        self._before_kw = 0.0, 0.0
        self._moved_at, self._earlier_kw = -inf, 0.0
        self._takes_kw = -inf, inf
        self._ran = -inf, 0

    def is_heard(self, now: float) -> bool:
        return now - self.reported_at <= self.outlet.timeout_s

    def is_overdue(self, now: float) -> bool:
        """Unlike `is_heard`, this gives one that has never spoken the time to do so."""
        return now - (self._since if self.reported_at == -inf else self.reported_at) > self.outlet.timeout_s

    def may_discharge(self, now: float) -> bool:
        return self.is_heard(now) and not self.one_way

    def may_lapse(self, now: float) -> bool:
        """Whether its setpoints may not be reaching it, so that it goes to its fallback unannounced."""
        return self.plugged and self._obeys and (self.fault not in (None, NO_DISCHARGE) or self.is_overdue(now))

    @property
    def has_settled(self) -> bool:
        """Whether its last report came after it had had time to follow."""
        return self._obeys and self.reported_at >= self._asked_at + self._control.reaction_s > -inf

    @property
    def refuses(self) -> bool:
        """Whether it is offered power and takes none."""
        return self.has_settled and self.setpoint_kw > 2 * self.tolerance_kw > 4 * abs(self.measured_kw)

    def resume(self, setpoint_kw: float, seconds_ago: float, now: float) -> None:
        """After a restart it runs at its old setpoint, or has lapsed. Until it reports, either may be so."""
        lapsed = not 0 <= seconds_ago <= 2 * self._control.setpoint_valid_s
        self.plugged, self.setpoint_kw = True, self.fallback_kw if lapsed else setpoint_kw
        self._before_kw = min(self.setpoint_kw, 0.0), max(self.setpoint_kw, self.fallback_kw)
        self.changed_at, self._followed, self.unconfirmed = now, False, True
        self._asked_at, self._asked_kw = now, self.setpoint_kw

    def shift(self, seconds: float) -> None:
        """After the clock has been set. Devices may stamp their reports by either time, so the next one counts."""
        self.changed_at, self.switched_at = self.changed_at + seconds, self.switched_at + seconds
        self._asked_at, self._since = self._asked_at + seconds, self._since + seconds
        self._capped_at += seconds
        self.reported_at, self._moved_at = self.reported_at + min(seconds, 0.0), -inf
        self.resend()

    def report(self, time: float, power_kw: float, plugged: bool, now: float) -> None:
        if plugged != self.plugged:
            self._takes_kw, self.stubborn_kw, self.switched_at = (-inf, inf), None, -inf
        self.reported_at, self.plugged = time, plugged
        if not self.is_heard(now):
            self._followed = False
            return
        if self.unconfirmed:
            # What it draws now is all that it holds. Sending the old setpoint again would be a raise like any other.
            self.unconfirmed, self._before_kw = False, (power_kw, power_kw)
            if self.sent_at == -inf:
                self.setpoint_kw = self._asked_kw = power_kw
        if abs(power_kw - self.measured_kw) > self.tolerance_kw:
            self._moved_at, self._earlier_kw = time, self.measured_kw
        self.measured_kw, error_kw = power_kw, power_kw - self.setpoint_kw
        if not self._obeys:
            self._followed = True
        elif abs(error_kw) <= self.tolerance_kw:
            self._followed |= time >= self.changed_at
            self._takes_kw, self.stubborn_kw = (-inf, inf), None
        elif time >= self._asked_at + self._control.reaction_s:
            self._followed = True
            low_kw, high_kw = sorted((self.setpoint_kw, 0.0))
            beyond = not low_kw - self.tolerance_kw <= power_kw <= high_kw + self.tolerance_kw
            self.stubborn_kw = power_kw if beyond and self.sent_at > -inf else None
            self._takes_kw = (-inf, power_kw) if self.setpoint_kw > 0 else (power_kw, inf)
            if beyond:
                self._takes_kw = -inf, inf
        elif self._defies(time):
            self.stubborn_kw = power_kw

    def note_fault(self, fault: str | None, now: float) -> None:
        """After a report. One that says it lacks its setpoint is budgeted at what it draws, with no time to follow."""
        self.fault = fault if self._obeys and self.is_heard(now) else None
        self.one_way = self.plugged and (self.one_way or self.fault == NO_DISCHARGE)
        if self.fault and self.plugged and abs(self.measured_kw) > abs(self.setpoint_kw) + self.tolerance_kw:
            self.stubborn_kw = self.measured_kw

    def _defies(self, time: float) -> bool:
        """Whether the first of a stream of cuts is overdue. Those after it give it no more time."""
        overdue = time >= self._capped_at + self._control.reaction_s
        return overdue and abs(self.measured_kw) > self._cap_kw + self.tolerance_kw

    def suspect(self, now: float) -> None:
        """The grid is over its limit. A cut that is overdue and unconfirmed counts as refused, until it reports."""
        if self._followed or not self._obeys or self.measured_kw <= max(self.setpoint_kw, 0.0) + self.tolerance_kw:
            return
        if self.is_heard(now) and (now >= self._asked_at + self._control.reaction_s or self._defies(now)):
            self.stubborn_kw = self.measured_kw

    def span_kw(self, time: float) -> tuple[float, float]:
        """The least and the most that it can have been drawing at `time`."""
        low_kw, high_kw = self._span_kw(time)
        if time < self._moved_at:
            # It has reported a change since, which a meter reading of that time may or may not hold.
            return min(low_kw, self._earlier_kw), max(high_kw, self._earlier_kw)
        return low_kw, high_kw

    def _span_kw(self, time: float) -> tuple[float, float]:
        if not (self.plugged and self._obeys):
            return self.measured_kw, self.measured_kw
        if self.changed_at < self.reported_at <= time <= self.reported_at + SAME_MOMENT_S:
            return self.measured_kw, self.measured_kw
        if time < self.changed_at + self._control.reaction_s and not (self._followed and time >= self.reported_at):
            powers_kw = *self._before_kw, self.measured_kw, self.setpoint_kw
            return min(powers_kw), max(powers_kw)
        power_kw = self.expected_kw
        return power_kw, power_kw

    @property
    def expected_kw(self) -> float:
        """Its power once it has had time to follow."""
        if self._followed or not (self.plugged and self._obeys):
            return self.measured_kw
        if self.stubborn_kw is not None:
            return self.stubborn_kw
        return min(max(self.setpoint_kw, self._takes_kw[0]), self._takes_kw[1])

    def range_kw(self, now: float) -> tuple[float, float]:
        """What it may draw until it gets a new setpoint. In shadow mode, what it would have drawn."""
        low_kw, high_kw = self.span_kw(now) if self._obeys else (self.setpoint_kw, self.setpoint_kw)
        if self._obeys and self.plugged and not self._followed and self.is_heard(now):
            # No meter watches a circuit, so a cut frees room only once the charger has reported it.
            low_kw, high_kw = min(low_kw, self.measured_kw), max(high_kw, self.measured_kw)
        return min(low_kw, self.setpoint_kw), max(high_kw, self.setpoint_kw)

    def direction(self, now: float) -> int:
        """+1 or -1 if it has been told to charge or to discharge in this interval, else 0."""
        interval_start = now // INTERVAL_S * INTERVAL_S
        if abs(self.setpoint_kw) * (now - max(self.changed_at, interval_start)) > TURNING_KWH * HOUR_S:
            self._ran = interval_start, 1 if self.setpoint_kw > 0 else -1
        return self._ran[1] if self._ran[0] == interval_start else 0

    def command(self, power_kw: float, reason: Reason, now: float) -> Setpoint | None:
        """The message to send, if the setpoint is new or due for renewal."""
        power_kw = trunc(round(power_kw * 1000, 3)) / 1000
        valid_s = self._control.setpoint_valid_s
        if power_kw != self.setpoint_kw or self.changed_at == -inf:
            self.direction(now)
            self._before_kw = self.span_kw(now)
            if (power_kw == 0) != (self.setpoint_kw == 0) and self.plugged:
                self.switched_at, self.switches, self.stopped_from_kw = now, self.switches + 1, self.setpoint_kw
            # A stream of small changes must not keep giving it more time to follow.
            if abs(power_kw - self._asked_kw) > self.tolerance_kw / 2 or self._asked_at == -inf:
                self._asked_at, self._asked_kw = now, power_kw
            if abs(power_kw) > self._cap_kw or abs(self.measured_kw) <= self._cap_kw + self.tolerance_kw:
                self._capped_at, self._cap_kw = now, abs(power_kw)
            self.setpoint_kw, self.changed_at, self._followed = power_kw, now, False
        elif reason is self.reason and now < self.renew_at:
            return None
        self.reason, self.sent_at = reason, now
        # If the controller dies, those above their fallback lapse down before those below it lapse up.
        valid_until = now + (valid_s if power_kw > self.fallback_kw else 2 * valid_s)
        return Setpoint(self.kind, self.outlet.id, now, power_kw, valid_until, self.fallback_kw, reason)

    @property
    def renew_at(self) -> float:
        return self.sent_at + self._control.setpoint_valid_s / 3

    def resend(self) -> None:
        self.sent_at = min(self.sent_at, 0.0)

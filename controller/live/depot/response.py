"""How a charger or battery follows its setpoints, judged from a short history of setpoints and reports."""

from collections import deque
from enum import Enum, auto
from math import copysign, inf
from typing import NamedTuple

from voltyard.controller.live.depot.clocks import NEVER, Timing

HISTORY_S = 120.0
"""No meter reading is set against a report older than this, unless it is the device's last."""
MAX_HISTORY = 100
LEAST_DELIVERY = 0.85
"""A share of the setpoint down to this is a charger's tolerance. Less is a limit of the vehicle's."""
SMALL_SHARE = 0.1
"""Of the rating. An excess up to this is a gain error or standby draw, and a setpoint below it shows no gain."""
HIGHEST_GAIN = 3.2
"""A charger that takes a limit for three phases as one for each draws three times its setpoint."""
HIDDEN_GAIN = 1.05
"""The gain assumed where reports cannot show it: at a device's rating, or from a charger with no power meter."""
START_UP_S = 30.0
"""A vehicle may take this long to wake, so only a longer shortfall is taken for its own limit."""
SUSPICION_S = 600.0
"""What a device has shown of being stuck, or of taking less, is forgotten this long after it last showed it."""


class Following(Enum):
    """How a device follows its setpoint, going by its last report."""

    ON_SETPOINT = auto()
    """It runs at its setpoint, apart from a gain error or a small offset."""
    FALLING_SHORT = auto()
    """It gives less than it is told, but may yet go on to its setpoint."""
    TAKES_LESS = auto()
    """It has settled below its setpoint."""
    STUCK = auto()
    """It has not come down to its setpoint."""


class PowerRange(NamedTuple):
    """The powers that a device may be running at, between two of its reports."""

    low_kw: float
    high_kw: float
    """The range by its reports, in which no setpoint counts as reached until a report shows it."""
    low_if_obeying_kw: float
    high_if_obeying_kw: float
    """The range if it reaches each setpoint within `control.reaction_s`. Only a meter can expose that as wrong."""

    @classmethod
    def between(cls, low_kw: float, high_kw: float) -> "PowerRange":
        return cls(low_kw, high_kw, low_kw, high_kw)


class _Setpoint(NamedTuple):
    serial: int
    """It counts up with each setpoint, so that a report can name the one that it answers."""
    time: float
    power_kw: float


class _Report(NamedTuple):
    timing: Timing
    power_kw: float
    reached: int
    """The serial number of the last setpoint that it had finished answering."""


class SetpointResponse:
    def __init__(self, rating_kw: float, reaction_s: float) -> None:
        self._rating_kw, self._reaction_s, self._small_kw = rating_kw, reaction_s, SMALL_SHARE * rating_kw
        self.tolerance_kw = max(0.3, 0.01 * rating_kw)
        self.following = Following.ON_SETPOINT
        self.bound_kw = 0.0
        """The power that it stays at, unless it is following as told."""
        self._scales_down = False
        """Whether its shortfall shrinks with its setpoint, so that no part of a setpoint is unused."""
        self._scaled_answer_to = -1
        """The serial number of the last setpoint that it has settled short of in that way."""
        self.answer_s = reaction_s
        """How long it took to show its last large change, up to `control.reaction_s`."""
        self._bound_seen_at = self._rising_until = -inf
        self._fell_at = inf
        self._gains = {1.0: 1.0, -1.0: 1.0}
        """Power over setpoint, for charging and for discharging."""
        self._offset_kw = self._last_error_kw = 0.0
        self._setpoints = deque([_Setpoint(0, -inf, 0.0)], MAX_HISTORY)
        self._reports = deque([_Report(NEVER, 0.0, 0)], MAX_HISTORY)

    @property
    def reported_kw(self) -> float:
        return self._reports[-1].power_kw

    @property
    def has_settled(self) -> bool:
        """Whether its last report shows its answer to its last setpoint."""
        return self._reports[-1].reached == self._setpoints[-1].serial

    @property
    def shows_what_it_takes(self) -> bool:
        """Whether its last report is all that it will take at its setpoint."""
        is_final = self.has_settled and self.following in (Following.ON_SETPOINT, Following.TAKES_LESS)
        return is_final or self._scaled_answer_to == self._setpoints[-1].serial

    def gain(self, direction: float) -> float:
        """Returns its power over its setpoint, when it charges (+1) or discharges (-1)."""
        return self._gains[copysign(1.0, direction)]

    def expected_kw(self, setpoint_kw: float) -> float:
        """Returns the power at which it would settle if it were given this setpoint."""
        same_way = setpoint_kw * self.bound_kw >= 0
        if self.following is Following.STUCK:
            return max(setpoint_kw, self.bound_kw) if self.bound_kw > 0 else min(setpoint_kw, self.bound_kw)
        if self.following is not Following.ON_SETPOINT and same_way and abs(setpoint_kw) > abs(self.bound_kw):
            return self.bound_kw
        return self._on_setpoint_kw(setpoint_kw)

    def error_range_kw(self, setpoint_kw: float) -> tuple[float, float]:
        """Returns how far below and above this setpoint its power must be budgeted. Being stuck is not counted."""
        if self.following is Following.STUCK:
            return 0.0, 0.0
        error_kw = self.expected_kw(setpoint_kw) - setpoint_kw
        # One report cannot tell a gain error from a constant offset, so both are budgeted until the next.
        last_error_kw = 0.0 if self.has_settled else self._last_error_kw
        # At its rating it hides its gain, which is back as soon as it is cut.
        is_charging_on_setpoint = self.following is Following.ON_SETPOINT and setpoint_kw > 0
        gain_error_kw = setpoint_kw * (self.gain(1.0) - 1) if is_charging_on_setpoint else 0.0
        return min(error_kw, last_error_kw, 0.0), max(error_kw, last_error_kw, gain_error_kw, 0.0)

    def range_since(self, since: float) -> PowerRange:
        """Returns the range of all that it can have drawn from `since` on, or may yet draw at its setpoints."""
        last = self._reports[-1]
        if last.timing.arrived <= since and self.has_settled:
            return PowerRange.between(last.power_kw, last.power_kw)
        before, later_kw = self._reports_around(since)

        unanswered_kw = []  # The newest comes first.
        in_force_count = 0
        for setpoint in reversed(self._setpoints):
            if setpoint.serial <= before.reached:
                break
            unanswered_kw.append(setpoint.power_kw)
            if not in_force_count and before.timing.earliest < setpoint.time + self._reaction_s <= since:
                # It has had time to leave the earlier setpoints, and has not reported since.
                in_force_count = len(unanswered_kw)

        possible_kw = [before.power_kw, *later_kw, *self._target_range_kw(unanswered_kw)]
        if_obeying_kw = possible_kw
        if in_force_count:
            if_obeying_kw = [*later_kw, *self._target_range_kw(unanswered_kw[:in_force_count])]
        return PowerRange(min(possible_kw), max(possible_kw), min(if_obeying_kw), max(if_obeying_kw))

    def _reports_around(self, moment: float) -> tuple[_Report, list[float]]:
        """Returns the last report that had arrived by `moment`, or else the oldest, and the powers after that time."""
        later_kw: list[float] = []
        for report in reversed(self._reports):
            if report.timing.arrived <= moment:
                return report, later_kw
            later_kw.append(report.power_kw)
        return self._reports[0], later_kw

    def add_setpoint(self, power_kw: float, now: float) -> None:
        last = self._setpoints[-1]
        if abs(power_kw) > abs(last.power_kw) + self._small_kw or power_kw * last.power_kw <= 0:
            self._rising_until = now
        self._setpoints.append(_Setpoint(last.serial + 1, now, power_kw))

    def start_afresh(self, timing: Timing, power_kw: float) -> None:
        """Takes a report that says nothing of how setpoints are followed, such as the first of a stay."""
        self.following, self._scales_down = Following.ON_SETPOINT, False
        self._offset_kw = self._last_error_kw = 0.0
        serial = self._setpoints[-1].serial + 1
        self._setpoints = deque([_Setpoint(serial, -inf, power_kw)], MAX_HISTORY)
        self._keep(_Report(timing, power_kw, serial))

    def add_report(self, timing: Timing, power_kw: float, *, is_coarse: bool = False) -> None:
        """Takes a report. One that `is_coarse` cannot show a limit of the vehicle's, unless it takes nothing."""
        in_force = self._setpoints_in_force(timing, power_kw)
        answered = in_force[0]
        matches = abs(power_kw - self._target_kw(answered.power_kw)) <= self.tolerance_kw
        is_new_answer = in_force[-1].serial > self._reports[-1].reached
        has_risen = abs(power_kw) > abs(self.reported_kw) + self.tolerance_kw
        has_fallen = abs(power_kw) < abs(self.reported_kw) - self.tolerance_kw
        if is_new_answer and abs(power_kw - self.reported_kw) > self._small_kw:
            self.answer_s = min(timing.arrived - answered.time, self._reaction_s)
        if has_risen:
            self._rising_until = timing.time

        self._update_following(timing.time, power_kw, [each.power_kw for each in in_force], is_new_answer)

        shows_no_limit = (is_coarse or self._scales_down) and abs(power_kw) > self.tolerance_kw
        fell_by_itself = has_fallen and not (shows_no_limit or matches)
        self._fell_at = timing.time if fell_by_itself else inf
        if self.following is Following.TAKES_LESS and shows_no_limit:
            self.following = Following.FALLING_SHORT
            self._scaled_answer_to = -1 if is_coarse else answered.serial
        is_still_ramping = self.following is Following.FALLING_SHORT and not matches
        self._keep(_Report(timing, power_kw, reached=answered.serial - 1 if is_still_ramping else answered.serial))

    def advance(self, now: float) -> None:
        """Concludes that a power which fell by itself has settled, once no report has said otherwise for a while."""
        if self.following is Following.FALLING_SHORT and now - self._fell_at >= START_UP_S:
            self.following, self._fell_at = Following.TAKES_LESS, inf
            self._reports[-1] = self._reports[-1]._replace(reached=self._reports[-1].reached + 1)

    def presume_stuck(self, now: float) -> None:
        """Takes it to have stayed at its last reported power, if that is beyond its setpoint."""
        if self._excess_kw(self.reported_kw, [self._setpoints[-1].power_kw]) > self.tolerance_kw:
            self._set_bound(Following.STUCK, self.reported_kw, now)

    def has_unanswered_cut(self, now: float) -> bool:
        """Returns whether a large cut is overdue, with no report since it was."""
        due = [each for each in self._setpoints if each.time + self._reaction_s <= now]
        if not due or due[-1].serial <= self._reports[-1].reached:
            return False
        return self._excess_kw(self.reported_kw, [due[-1].power_kw]) > self._small_kw

    def shift(self, seconds: float) -> None:
        """Moves the history along with a clock that has been set."""
        self._bound_seen_at += seconds
        self._rising_until += seconds
        self._fell_at += seconds
        self._setpoints = deque((each._replace(time=each.time + seconds) for each in self._setpoints), MAX_HISTORY)
        last = self._reports[-1]
        self._reports = deque([last._replace(timing=Timing(*(each + seconds for each in last.timing)))], MAX_HISTORY)

    def _on_setpoint_kw(self, setpoint_kw: float) -> float:
        return setpoint_kw * self.gain(setpoint_kw) + self._offset_kw

    def _target_kw(self, setpoint_kw: float) -> float:
        """Returns where a setpoint may take it. Unlike `expected_kw`, it allows for a slow start."""
        if self.following is Following.FALLING_SHORT:
            return self._on_setpoint_kw(setpoint_kw)
        return self.expected_kw(setpoint_kw)

    def _target_range_kw(self, setpoints_kw: list[float]) -> tuple[float, ...]:
        return (self._target_kw(min(setpoints_kw)), self._target_kw(max(setpoints_kw))) if setpoints_kw else ()

    def _setpoints_in_force(self, timing: Timing, power_kw: float) -> list[_Setpoint]:
        """Returns the setpoint that this report answers, and those after it.

        That is the one which the power matches best, of those that it has not had time to leave.
        """
        reached = self._reports[-1].reached
        if self.following is Following.FALLING_SHORT:
            reached += 1
        setpoints = [each for each in self._setpoints if each.serial >= reached] or [self._setpoints[-1]]
        overdue = sum(each.time + self._reaction_s <= timing.earliest for each in setpoints)
        setpoints = setpoints[max(overdue - 1, 0) :]
        distances_kw = [abs(power_kw - self._target_kw(each.power_kw)) for each in setpoints]
        nearest_kw = min(distances_kw)
        return setpoints[distances_kw.index(nearest_kw) :] if nearest_kw <= self.tolerance_kw else setpoints

    @staticmethod
    def _excess_kw(power_kw: float, setpoints_kw: list[float]) -> float:
        """Returns how far a power lies beyond all these setpoints, seen from zero."""
        return max(power_kw - max(0.0, *setpoints_kw), min(0.0, *setpoints_kw) - power_kw)

    def _update_following(self, time: float, power_kw: float, setpoints_kw: list[float], is_new_answer: bool) -> None:
        """Moves the state machine on. The report may answer any of `setpoints_kw`, or lie between them."""
        nearest_kw = min(max(power_kw, min(setpoints_kw)), max(setpoints_kw))
        is_on_setpoint = abs(power_kw - self._on_setpoint_kw(nearest_kw)) <= self.tolerance_kw
        is_far_beyond = self._excess_kw(power_kw, setpoints_kw) > self._small_kw and not is_on_setpoint
        overshoots_a_raise = (
            is_new_answer
            and abs(nearest_kw) > max(abs(self.reported_kw), self._small_kw)
            and 0 < power_kw / nearest_kw <= HIGHEST_GAIN
        )
        delivered_kw = power_kw * copysign(1.0, nearest_kw)
        is_short = nearest_kw != 0 and delivered_kw < LEAST_DELIVERY * abs(nearest_kw) - self.tolerance_kw

        if is_far_beyond and not overshoots_a_raise:
            self._set_bound(Following.STUCK, power_kw, time)
        elif is_short:
            self._note_shortfall(time, copysign(max(delivered_kw, 0.0), nearest_kw), nearest_kw)
        elif not self._bound_still_holds(time, power_kw, nearest_kw):
            self.following, self._rising_until = Following.ON_SETPOINT, time
            if len(setpoints_kw) == 1 or nearest_kw != power_kw:
                self._learn_error(power_kw, nearest_kw)

    def _note_shortfall(self, time: float, power_kw: float, setpoint_kw: float) -> None:
        """Takes a power that is clearly below the setpoint."""
        if self.following is Following.TAKES_LESS and self._setpoints[-1].serial > self._reports[-1].reached:
            fell_with_setpoint = abs(power_kw) < LEAST_DELIVERY * abs(self.bound_kw) < abs(setpoint_kw)
            self._scales_down |= fell_with_setpoint and abs(power_kw) > self.tolerance_kw
        has_stopped_rising = time - self._rising_until >= START_UP_S
        self._set_bound(Following.TAKES_LESS if has_stopped_rising else Following.FALLING_SHORT, power_kw, time)
        self._last_error_kw = 0.0

    def _bound_still_holds(self, time: float, power_kw: float, setpoint_kw: float) -> bool:
        """Returns whether a report that is near its setpoint leaves an earlier finding standing."""
        if time - self._bound_seen_at > SUSPICION_S or power_kw * self.bound_kw < 0:
            return False
        if self.following is Following.STUCK:
            return abs(power_kw) >= abs(self.bound_kw) - self.tolerance_kw
        if self.following is not Following.TAKES_LESS or abs(power_kw) > abs(self.bound_kw) + self.tolerance_kw:
            return False
        is_offered_more = abs(setpoint_kw) > abs(self.bound_kw) + self.tolerance_kw
        if is_offered_more and abs(power_kw) >= abs(self.bound_kw):
            self._bound_seen_at = time
        return True

    def _set_bound(self, following: Following, power_kw: float, time: float) -> None:
        self.following, self.bound_kw, self._bound_seen_at = following, power_kw, time

    def _learn_error(self, power_kw: float, setpoint_kw: float) -> None:
        """Updates the gain and the offset from a report that follows its setpoint."""
        self._last_error_kw = power_kw - setpoint_kw
        if abs(setpoint_kw) > self._small_kw:
            is_at_rating = abs(power_kw) >= self._rating_kw - self.tolerance_kw
            least_gain = self.gain(setpoint_kw) if is_at_rating else 0.0
            if abs(power_kw) >= self._rating_kw > abs(setpoint_kw) + self.tolerance_kw / 2:
                least_gain = max(least_gain, HIDDEN_GAIN)
            self._gains[copysign(1.0, setpoint_kw)] = max(power_kw / setpoint_kw, least_gain)
        self._offset_kw = power_kw - setpoint_kw * self.gain(setpoint_kw)

    def _keep(self, report: _Report) -> None:
        """Adds a report to the history, and drops what no meter reading can be set against any more."""
        last = self._reports[-1]
        if report.power_kw == last.power_kw and report.reached == last.reached and self.has_settled:
            return
        self._reports.append(report)
        while len(self._reports) > 1 and self._reports[1].timing.arrived < report.timing.arrived - HISTORY_S:
            self._reports.popleft()
        while len(self._setpoints) > 1 and self._setpoints[0].serial < self._reports[0].reached:
            self._setpoints.popleft()

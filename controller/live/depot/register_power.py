"""The power of a charger that has only an energy register.

Each of its reports is a mean over the time since the last, and is off by up to one step of the register. So it is
taken to draw what it is told, until the mean of many reports says otherwise.
"""

from collections import deque
from math import inf

from voltyard.controller.live.depot.response import LEAST_DELIVERY, MAX_HISTORY, SMALL_SHARE
from voltyard.controller.timebase import HOUR_S

SHORTEST_MEAN_S, LONGEST_MEAN_S = 120.0, 600.0
"""The mean is taken over at least the first, and about the second at most."""
GROSS_SHARE, COARSEST_STEP_KWH = 0.5, 1.0
"""A report that lies this share of the rating beyond the setpoint counts once no register's step explains it."""


class RegisterPower:
    def __init__(self, rating_kw: float, reaction_s: float) -> None:
        self._rating_kw, self._reaction_s = rating_kw, reaction_s
        self.last_kw, self._last_at = 0.0, inf
        self._setpoint_kw, self._followed_at = 0.0, -inf
        self._spans: deque[tuple[float, float, float]] = deque(maxlen=MAX_HISTORY)
        """The length, the reported power and the setpoint of each span since the last large change."""

    def add_setpoint(self, power_kw: float, now: float) -> None:
        if abs(power_kw - self._setpoint_kw) > SMALL_SHARE * self._rating_kw or not power_kw:
            self._setpoint_kw, self._followed_at = power_kw, now + self._reaction_s
            self._spans.clear()

    def power_kw(self, time: float, reported_kw: float, setpoint_kw: float) -> float | None:
        """Takes a report, and returns the likeliest power. None while the last change may still be under way."""
        began_at, self.last_kw, self._last_at = self._last_at, reported_kw, time
        if time < self._followed_at:
            return None
        if self._followed_at <= began_at < time:
            self._spans.append((time - began_at, reported_kw, setpoint_kw))
            if abs(reported_kw) > abs(setpoint_kw) + GROSS_SHARE * self._rating_kw:
                excess_kwh = (
                    sum(seconds * (drawn_kw - asked_kw) for seconds, drawn_kw, asked_kw in self._spans) / HOUR_S
                )
                if abs(excess_kwh) > COARSEST_STEP_KWH:
                    return reported_kw
        total_s = sum(seconds for seconds, _, _ in self._spans)
        while self._spans and total_s - self._spans[0][0] >= LONGEST_MEAN_S:
            total_s -= self._spans.popleft()[0]
        if total_s < SHORTEST_MEAN_S:
            return setpoint_kw
        error_kw = sum(seconds * (drawn_kw - asked_kw) for seconds, drawn_kw, asked_kw in self._spans) / total_s
        is_within_tolerance = abs(error_kw) <= max(
            (1 - LEAST_DELIVERY) * abs(setpoint_kw), SMALL_SHARE * self._rating_kw
        )
        return setpoint_kw if is_within_tolerance else setpoint_kw + error_kw

"""Notices a setpoint that swings to and fro, whatever the cause, so that it can be left at the low end for a while."""

from collections import deque
from math import inf

SETTLE_S = 120.0
"""After a cut, a raise and another cut, the next raise waits until this long after the first of them."""


class Swings:
    def __init__(self, least_kw: float) -> None:
        self._least_kw = least_kw
        """A swing is a move against the last one, by at least this much."""
        self._is_rising = False
        self._furthest_kw = 0.0
        """The highest setpoint since the last swing if that was a raise, and else the lowest."""
        self._cut_at = deque([-inf, -inf], maxlen=2)

    def add_setpoint(self, power_kw: float, now: float) -> None:
        back_kw = self._furthest_kw - power_kw if self._is_rising else power_kw - self._furthest_kw
        if back_kw >= self._least_kw:
            if self._is_rising:
                self._cut_at.append(now)
            self._is_rising, self._furthest_kw = not self._is_rising, power_kw
        elif back_kw < 0:
            self._furthest_kw = power_kw

    def must_settle(self, now: float) -> bool:
        return not self._is_rising and 0 <= now - self._cut_at[0] < SETTLE_S

    def forget(self) -> None:
        self._cut_at.extend([-inf, -inf])

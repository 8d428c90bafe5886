"""Power from an energy register, which may count in steps of up to 1 kWh.

Two readings that are `t` apart and differ by `E` put the mean power between `(E - step) / (t + slack)` and
`(E + step) / (t - slack)`, where `slack` is the error of the timestamps. While the power is steady, it lies in all such
ranges at once. So the window grows for as long as the ranges agree, and is cut back to the readings that still do when
they do not. Of the powers that remain possible, the one nearest the limit in force is reported.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import gcd, inf

from voltyard.controller.timebase import HOUR_S

COARSEST_STEP_WH = 1000
"""Assumed until the register has shown a finer step."""
STAMP_SLACK_S = 1.0
"""Many chargers give their timestamps in whole seconds."""
SHORTEST_GAP_S, MOST_READINGS = 5.0, 360
"""The window spans at least half an hour if need be, over which a step of 1 kWh is 2 kW."""
LONGEST_GAP_S = 1000.0
"""A mean over a longer gap says little about the present."""


@dataclass(frozen=True, slots=True)
class Range:
    low_kw: float = -inf
    high_kw: float = inf

    def overlap(self, other: "Range") -> "Range | None":
        low_kw, high_kw = max(self.low_kw, other.low_kw), min(self.high_kw, other.high_kw)
        return Range(low_kw, high_kw) if low_kw <= high_kw else None

    def nearest(self, power_kw: float) -> float:
        return min(max(power_kw, self.low_kw), self.high_kw)


@dataclass(frozen=True, slots=True)
class Count:
    stamp: float
    energy_wh: float


class EnergyRegister:
    def __init__(self) -> None:
        self._common_step_wh = 0
        """The greatest common divisor of all its moves, and 0 before the first."""
        self._limit_kw = 0.0
        self._recent_limits = Range(0.0, 0.0)
        """The lowest and highest limit since the last reading."""
        self._last: Count | None = None
        self._window: deque[Count] = deque(maxlen=MOST_READINGS)
        self._possible = Range()
        self.moved_kwh = 0.0
        """How far it has moved, in either direction, since its last restart."""

    def restart(self) -> None:
        """Forgets the readings, but not the size of the steps."""
        self._last, self.moved_kwh = None, 0.0
        self._clear_window()

    def note_limit(self, limit_kw: float) -> None:
        if limit_kw != self._limit_kw:
            recent = self._recent_limits
            self._limit_kw = limit_kw
            self._recent_limits = Range(min(recent.low_kw, limit_kw), max(recent.high_kw, limit_kw))
            self._clear_window()

    def power_kw(self, count: Count, to_ac_kw: Callable[[float], float], *, may_fall: bool) -> float:
        """Returns the power on the AC side. A register that falls has been reset, unless it is net of export."""
        last = self._last
        if last is not None:
            was_reset = count.energy_wh < last.energy_wh and not may_fall
            if was_reset or not 0 <= count.stamp - last.stamp <= LONGEST_GAP_S:
                self.restart()
            else:
                moved_wh = abs(count.energy_wh - last.energy_wh)
                self._common_step_wh = gcd(self._common_step_wh, round(moved_wh))
                self.moved_kwh += moved_wh / 1000
        possible = self._narrow(count, to_ac_kw) if self._window else self._across_change(count, to_ac_kw)
        if not self._window or count.stamp - self._window[-1].stamp >= SHORTEST_GAP_S:
            self._window.append(count)
        self._last, self._recent_limits = count, Range(self._limit_kw, self._limit_kw)
        return possible.nearest(self._limit_kw)

    def _clear_window(self) -> None:
        self._window.clear()
        self._possible = Range()

    def _across_change(self, count: Count, to_ac_kw: Callable[[float], float]) -> Range:
        """A mean across a change of limit tells something only where it fits none of those limits."""
        mean = Range() if self._last is None else self._mean(self._last, count, to_ac_kw)
        return Range() if mean.overlap(self._recent_limits) else mean

    def _narrow(self, count: Count, to_ac_kw: Callable[[float], float]) -> Range:
        ranges = self._agreeing_ranges(count, to_ac_kw)
        narrower = self._possible.overlap(ranges[-1])
        if narrower and len(ranges) == len(self._window):
            self._possible = narrower
            return narrower
        has_risen = ranges[-1].low_kw > self._possible.low_kw
        # The oldest readings that agree may still be from before the rise, and would hold the estimate too low.
        kept = max(len(ranges) // 2, 1) if has_risen else len(ranges)
        while len(self._window) > kept:
            self._window.popleft()
        self._possible = ranges[kept - 1]
        return self._possible

    def _agreeing_ranges(self, count: Count, to_ac_kw: Callable[[float], float]) -> list[Range]:
        """Returns the powers that remain possible as the window grows back from its newest reading, while any do."""
        ranges: list[Range] = []
        possible = Range()
        for earlier in reversed(self._window):
            narrower = possible.overlap(self._mean(earlier, count, to_ac_kw))
            if narrower is None:
                break
            possible = narrower
            ranges.append(possible)
        return ranges

    def _mean(self, earlier: Count, later: Count, to_ac_kw: Callable[[float], float]) -> Range:
        span_s = later.stamp - earlier.stamp
        if span_s <= 2 * STAMP_SLACK_S:
            return Range()
        step_wh = min(self._common_step_wh or COARSEST_STEP_WH, COARSEST_STEP_WH)
        moved_wh = later.energy_wh - earlier.energy_wh
        spans_h = (span_s - STAMP_SLACK_S) / HOUR_S, (span_s + STAMP_SLACK_S) / HOUR_S
        low_kw = min((moved_wh - step_wh) / 1000 / span_h for span_h in spans_h)
        high_kw = max((moved_wh + step_wh) / 1000 / span_h for span_h in spans_h)
        return Range(to_ac_kw(low_kw), to_ac_kw(high_kw))

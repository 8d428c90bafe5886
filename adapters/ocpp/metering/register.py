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
TIMESTAMP_SLACK_S = 1.0
"""Many chargers give their timestamps in whole seconds."""
SHORTEST_GAP_S, MOST_READINGS = 5.0, 360
"""The window spans at least half an hour if need be, over which a step of 1 kWh is 2 kW."""
LONGEST_GAP_S = 1000.0
"""A mean over a longer gap says little about the present."""


@dataclass(frozen=True, slots=True)
class PowerBounds:
    """The powers from `low_kw` to `high_kw`. By default it holds every power."""

    low_kw: float = -inf
    high_kw: float = inf

    def overlap(self, other: "PowerBounds") -> "PowerBounds | None":
        low_kw, high_kw = max(self.low_kw, other.low_kw), min(self.high_kw, other.high_kw)
        return PowerBounds(low_kw, high_kw) if low_kw <= high_kw else None

    def nearest(self, power_kw: float) -> float:
        return min(max(power_kw, self.low_kw), self.high_kw)


@dataclass(frozen=True, slots=True)
class RegisterReading:
    timestamp: float
    energy_wh: float


class EnergyRegister:
    """Estimates a connector's power from a window of readings of its energy register."""

    def __init__(self) -> None:
        self._common_step_wh = 0
        """The greatest common divisor of all its moves, and 0 before the first."""
        self._limit_kw = 0.0
        self._recent_limits = PowerBounds(0.0, 0.0)
        """The lowest and highest limit since the last reading."""
        self._last: RegisterReading | None = None
        self._window: deque[RegisterReading] = deque(maxlen=MOST_READINGS)
        self._possible = PowerBounds()
        self.moved_kwh = 0.0
        """How far it has moved, in either direction, since its last restart."""

    def restart(self) -> None:
        """Forgets the readings, but not the size of the steps."""
        self._last = None
        self.moved_kwh = 0.0
        self._clear_window()

    def record_limit(self, limit_kw: float) -> None:
        """Takes in the limit in force. A new limit empties the window, since the power is then no longer steady."""
        if limit_kw != self._limit_kw:
            recent = self._recent_limits
            self._limit_kw = limit_kw
            self._recent_limits = PowerBounds(min(recent.low_kw, limit_kw), max(recent.high_kw, limit_kw))
            self._clear_window()

    def power_kw(self, reading: RegisterReading, to_ac_kw: Callable[[float], float], *, may_fall: bool) -> float:
        """Takes in a reading, and returns the power on the AC side.

        `may_fall` says that the register is net of export. Any other register that falls has been reset.
        """
        last = self._last
        if last is not None:
            was_reset = reading.energy_wh < last.energy_wh and not may_fall
            if was_reset or not 0 <= reading.timestamp - last.timestamp <= LONGEST_GAP_S:
                self.restart()
            else:
                moved_wh = abs(reading.energy_wh - last.energy_wh)
                self._common_step_wh = gcd(self._common_step_wh, round(moved_wh))
                self.moved_kwh += moved_wh / 1000
        possible = self._narrow(reading, to_ac_kw) if self._window else self._across_change(reading, to_ac_kw)
        if not self._window or reading.timestamp - self._window[-1].timestamp >= SHORTEST_GAP_S:
            self._window.append(reading)
        self._last = reading
        self._recent_limits = PowerBounds(self._limit_kw, self._limit_kw)
        return possible.nearest(self._limit_kw)

    def _clear_window(self) -> None:
        self._window.clear()
        self._possible = PowerBounds()

    def _across_change(self, reading: RegisterReading, to_ac_kw: Callable[[float], float]) -> PowerBounds:
        """Returns the possible powers at the first reading after a change of limit.

        The mean across the change is evidence only where it fits none of the limits that held meanwhile.
        """
        mean = PowerBounds() if self._last is None else self._mean_power(self._last, reading, to_ac_kw)
        return PowerBounds() if mean.overlap(self._recent_limits) else mean

    def _narrow(self, reading: RegisterReading, to_ac_kw: Callable[[float], float]) -> PowerBounds:
        """Returns the powers that fit the window, after dropping the old readings that contradict the new one."""
        ranges = self._agreeing_ranges(reading, to_ac_kw)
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

    def _agreeing_ranges(self, reading: RegisterReading, to_ac_kw: Callable[[float], float]) -> list[PowerBounds]:
        """Returns the powers that remain possible as the window grows back from its newest reading, while any do."""
        ranges: list[PowerBounds] = []
        possible = PowerBounds()
        for earlier in reversed(self._window):
            narrower = possible.overlap(self._mean_power(earlier, reading, to_ac_kw))
            if narrower is None:
                break
            possible = narrower
            ranges.append(possible)
        return ranges

    def _mean_power(
        self, earlier: RegisterReading, later: RegisterReading, to_ac_kw: Callable[[float], float]
    ) -> PowerBounds:
        """Returns the mean powers that are possible between two readings."""
        span_s = later.timestamp - earlier.timestamp
        if span_s <= 2 * TIMESTAMP_SLACK_S:
            return PowerBounds()
        step_wh = min(self._common_step_wh or COARSEST_STEP_WH, COARSEST_STEP_WH)
        moved_wh = later.energy_wh - earlier.energy_wh
        spans_h = (span_s - TIMESTAMP_SLACK_S) / HOUR_S, (span_s + TIMESTAMP_SLACK_S) / HOUR_S
        low_kw = min((moved_wh - step_wh) / 1000 / span_h for span_h in spans_h)
        high_kw = max((moved_wh + step_wh) / 1000 / span_h for span_h in spans_h)
        return PowerBounds(to_ac_kw(low_kw), to_ac_kw(high_kw))

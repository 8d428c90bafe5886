"""Estimates a steady power from the readings of an energy register.

A register that counts in steps of q lags the true energy by anything from 0 to q. So two readings that are dt apart
and differ by dE only bound a constant power P:

    (dE - q) / dt <= P <= (dE + q) / dt

Dividing dE by dt for each pair of neighbours would swing over that whole range. Instead, readings are taken from the
newest backwards for as long as one power fits every pair of them. The last estimate stands while it is in that range.
"""

from collections import deque
from itertools import pairwise
from math import inf
from typing import NamedTuple

from voltyard.controller.timebase import HOUR_S, INTERVAL_S

SHORTEST_GAP_S, LONGEST_GAP_S = 1.0, 2 * INTERVAL_S
"""A reading that comes sooner is ignored. After a longer gap, the earlier readings are discarded."""
JITTER_S = 0.25
"""A reading is timed by its arrival, so the time between two may be off by this much."""
NARROW_SHARE = 0.02
"""Once the range is this narrow, older readings would add only lag."""
OVERDUE_STEPS = 4
"""The power is zero once the register has stood still for this many times the interval between its last steps."""
FIRST_WAIT_S = 60.0
"""If a register has not counted at all within this time, the power is zero."""
KEPT_READINGS = 48
ROUNDING_KWH = 1e-6
"""A smaller difference between two readings is a rounding error."""


class _RegisterReading(NamedTuple):
    time: float
    energy_kwh: float
    is_repeat: bool
    """Whether the register shows the same value as in the reading before."""


class EnergyCounter:
    def __init__(self) -> None:
        self._readings: deque[_RegisterReading] = deque(maxlen=KEPT_READINGS)
        """Of each value, only the first and the last reading are kept."""
        self._step_kwh = inf
        """The register's resolution: the smallest gain, or difference between consecutive gains, seen so far."""
        self._power_kw: float | None = None

    def restart(self) -> None:
        """Forgets the power so far, as when another vehicle plugs in."""
        self._readings.clear()
        self._power_kw = None

    def power_kw(self, energy_kwh: float, now: float) -> float | None:
        """Records a reading, and returns the present power, or None if that is not known."""
        if self._readings:
            gap_s = now - self._readings[-1].time
            gained_kwh = energy_kwh - self._readings[-1].energy_kwh
            if 0 <= gap_s < SHORTEST_GAP_S:
                return None
            if gained_kwh < 0 or not 0 < gap_s <= LONGEST_GAP_S:
                self.restart()  # The register was reset or replaced, or the clock was set.
        is_repeat = bool(self._readings) and energy_kwh - self._readings[-1].energy_kwh < ROUNDING_KWH
        if is_repeat and self._readings[-1].is_repeat:
            self._readings.pop()
        self._readings.append(_RegisterReading(now, energy_kwh, is_repeat))

        changes = [each for each in self._readings if not each.is_repeat]
        if len(changes) == 1:
            self._power_kw = 0.0 if now - changes[0].time >= FIRST_WAIT_S else None
        elif is_repeat:
            self._power_kw = self._while_unchanged(changes, now)
        else:
            self._power_kw = self._after_a_step(changes)
        return self._power_kw

    def _while_unchanged(self, changes: list[_RegisterReading], now: float) -> float:
        """Returns the last estimate, or the most that can flow without the register's next step having come."""
        waited_s = now - changes[-1].time
        if waited_s >= OVERDUE_STEPS * (changes[-1].time - changes[-2].time):
            return 0.0
        return min(self._power_kw or 0.0, self._lag_kwh(changes) * HOUR_S / (waited_s - JITTER_S))

    def _after_a_step(self, changes: list[_RegisterReading]) -> float:
        """Returns the last estimate if it still fits, or else the mean power over the readings that fit."""
        gains_kwh = _last_gains_kwh(changes)
        differences_kwh = [abs(later - earlier) for earlier, later in pairwise(gains_kwh)]
        self._step_kwh = min(self._step_kwh, *(each for each in gains_kwh + differences_kwh if each >= ROUNDING_KWH))
        since, low_kw, high_kw = self._fitting_range(self._lag_kwh(changes))
        if self._power_kw and low_kw <= self._power_kw <= high_kw:
            return self._power_kw
        newest = changes[-1]
        oldest = next(each for each in changes if each.time >= since or each is changes[-2])
        mean_kw = (newest.energy_kwh - oldest.energy_kwh) * HOUR_S / (newest.time - oldest.time)
        return min(max(mean_kw, low_kw), high_kw)

    def _lag_kwh(self, changes: list[_RegisterReading]) -> float:
        """Returns q. It exceeds the resolution if the register has fine digits but is updated only now and then."""
        follows_a_repeat = [earlier.is_repeat for earlier, later in pairwise(self._readings) if not later.is_repeat]
        if follows_a_repeat[-2:] == [True, True]:
            return max(self._step_kwh, *_last_gains_kwh(changes))
        return self._step_kwh

    def _fitting_range(self, lag_kwh: float) -> tuple[float, float, float]:
        """Returns the time since which one power fits all readings, and the lowest and highest such power."""
        newest, *older = reversed(self._readings)
        fitting = [newest]
        low_kw, high_kw = 0.0, inf
        for earlier in older:
            spans = [(later.energy_kwh - earlier.energy_kwh, later.time - earlier.time) for later in fitting]
            at_least_kw = max(low_kw, *((kwh - lag_kwh) * HOUR_S / (seconds + JITTER_S) for kwh, seconds in spans))
            at_most_kw = min(high_kw, *((kwh + lag_kwh) * HOUR_S / (seconds - JITTER_S) for kwh, seconds in spans))
            if at_least_kw > at_most_kw:
                break
            fitting.append(earlier)
            low_kw, high_kw = at_least_kw, at_most_kw
            if high_kw - low_kw <= NARROW_SHARE * high_kw:
                break
        return fitting[-1].time, low_kw, high_kw


def _last_gains_kwh(changes: list[_RegisterReading]) -> list[float]:
    return [later.energy_kwh - earlier.energy_kwh for earlier, later in pairwise(changes[-3:])]

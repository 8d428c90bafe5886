"""Adds up measured power into the energy of the clock quarter hour."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np

from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Floats, interval_of

GRID, BUILDING, PV, OUTLETS = 0, 1, 2, 3
"""Positions in the arrays of an `IntervalMeter`. Each outlet has one from `OUTLETS` on."""


@dataclass(frozen=True)
class ClosedInterval:
    interval: int
    energy_kwh: Floats
    seen_s: Floats
    """For how long each quantity was known."""

    def mean_kw(self, position: int) -> float:
        """NaN unless it was known for most of the interval."""
        seen_s = float(self.seen_s[position])
        return float(self.energy_kwh[position]) * HOUR_S / seen_s if seen_s > INTERVAL_S / 2 else float("nan")


class IntervalMeter:
    def __init__(self, outlets: int, now: float) -> None:
        self.interval, self.time = interval_of(now), now
        self.energy_kwh, self.seen_s = np.zeros(OUTLETS + outlets), np.zeros(OUTLETS + outlets)
        self._powers_kw = np.full(OUTLETS + outlets, np.nan)
        self._holds_until = now
        self._bridged_kwh = self._bridged_s = 0.0
        """Gaps in the open interval that have ended. Each counts at the first grid power that followed it."""

    def hold(self, powers_kw: Sequence[float], until: float) -> None:
        """The powers from now on, at most until `until`. NaN stands for unknown."""
        self._powers_kw, self._holds_until = np.array(powers_kw), until
        if not isnan(powers_kw[GRID]):
            gap_s = self._open_gap_s()
            self._bridged_kwh += powers_kw[GRID] * gap_s / HOUR_S
            self._bridged_s += gap_s

    def hold_nothing(self) -> None:
        self._holds_until = self.time

    def advance(self, now: float) -> Iterator[ClosedInterval]:
        """Yields each interval that ends on the way, unless nothing was seen of it."""
        while self.time < now:
            boundary = (self.interval + 1) * INTERVAL_S
            step_end = min(now, boundary)
            if (seconds := min(step_end, self._holds_until) - self.time) > 0:
                known = ~np.isnan(self._powers_kw)
                self.energy_kwh += np.where(known, self._powers_kw, 0.0) * (seconds / HOUR_S)
                self.seen_s += known * seconds
            self.time = step_end
            if step_end == boundary:
                yield ClosedInterval(self.interval, self.energy_kwh, self.seen_s)
                self.energy_kwh, self.seen_s = np.zeros_like(self.energy_kwh), np.zeros_like(self.seen_s)
                self._bridged_kwh = self._bridged_s = 0.0
                if self._holds_until <= boundary:
                    self.time = now
                self.interval = interval_of(self.time)

    def grid_so_far_kwh(self, unseen_kw: float) -> float:
        """Net import in the open interval, taking `unseen_kw` for the time since the readings stopped."""
        return float(self.energy_kwh[GRID]) + self._bridged_kwh + unseen_kw * self._open_gap_s() / HOUR_S

    def _open_gap_s(self) -> float:
        return self.time - self.interval * INTERVAL_S - float(self.seen_s[GRID]) - self._bridged_s

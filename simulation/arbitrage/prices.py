"""The record of past prices that the strategies trade on."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np

from voltyard.controller.errors import InputError
from voltyard.controller.forecast.price_errors import LEARNING_DAYS, MEMORY_DAYS
from voltyard.controller.series import Series
from voltyard.controller.timebase import (
    INTERVAL_S,
    INTERVALS_PER_DAY,
    Calendar,
    Floats,
    Ints,
    day_start,
    interval_of,
    iso,
    local_day,
)

MIN_DAYS = LEARNING_DAYS + 7
MAX_DAYS = 3700


@dataclass(frozen=True)
class PriceRecord:
    """A price for each interval of some whole local days. The first days only train the forecast."""

    per_kwh: Floats
    first: int
    """The number of the first interval."""
    zone: tzinfo

    @classmethod
    def of(cls, per_mwh: Series, zone: tzinfo, path: Path) -> "PriceRecord":
        """Returns the whole days of a series. Raises InputError, naming `path`, for too few or too many, or a gap."""
        first_day = local_day(per_mwh.starts[0] - 1, zone) + timedelta(1)
        end_day = local_day(per_mwh.ends[-1], zone)
        days = max((end_day - first_day).days, 0)
        if days < MIN_DAYS:
            raise InputError(
                f"{path}: needs at least {MIN_DAYS} whole days, {LEARNING_DAYS} of them for learning, and has {days}"
            )
        if days > MAX_DAYS:
            raise InputError(f"{path}: spans {days} days; the limit is {MAX_DAYS}")
        first = interval_of(day_start(first_day, zone))
        stop = interval_of(day_start(end_day, zone))
        per_kwh = per_mwh.means(first, stop - first) / 1000
        gaps = np.flatnonzero(np.isnan(per_kwh))
        if len(gaps):
            raise InputError(
                f"{path}: has no price for {iso(float(first + gaps[0]) * INTERVAL_S, zone)} ({len(gaps)} of"
                f" {len(per_kwh)} quarter hours are missing); fill the gap, or keep only the days on one side of it"
            )
        return cls(per_kwh, first, zone)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.first, len(self.per_kwh), self.zone)

    @cached_property
    def day_starts(self) -> Ints:
        """The index in `per_kwh` at which each traded day starts, followed by the end of the last."""
        return np.append(np.unique(self.calendar.day, return_index=True)[1][LEARNING_DAYS:], len(self.per_kwh))

    @property
    def traded(self) -> slice:
        """The part of `per_kwh` that is traded."""
        return slice(int(self.day_starts[0]), len(self.per_kwh))

    @property
    def days(self) -> list[date]:
        """The days that are traded."""
        return [date(1970, 1, 1) + timedelta(day) for day in self.calendar.day[self.day_starts[:-1]].tolist()]

    @property
    def closing_per_kwh(self) -> float:
        """The mean price of the last weeks. What is left in a store at the end counts as sold at this price."""
        return float(self.per_kwh[-MEMORY_DAYS * INTERVALS_PER_DAY :].mean())

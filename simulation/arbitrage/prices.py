"""The record of prices that a study trades on."""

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

MIN_DAYS, MAX_DAYS = LEARNING_DAYS + 7, 3700


@dataclass(frozen=True)
class PriceRecord:
    """Whole local days, a price for each interval from `first` on."""

    per_kwh: Floats
    first: int
    zone: tzinfo

    @classmethod
    def of(cls, per_mwh: Series, zone: tzinfo, path: Path) -> "PriceRecord":
        """A part of a day at either end is left out."""
        since, until = local_day(per_mwh.starts[0] - 1, zone) + timedelta(1), local_day(per_mwh.ends[-1], zone)
        if (days := max((until - since).days, 0)) < MIN_DAYS:
            raise InputError(
                f"{path}: needs at least {MIN_DAYS} whole days, {LEARNING_DAYS} of them for learning, and has {days}"
            )
        if days > MAX_DAYS:
            raise InputError(f"{path}: spans {days} days; the limit is {MAX_DAYS}")
        first, stop = (interval_of(day_start(day, zone)) for day in (since, until))
        per_kwh = per_mwh.means(first, stop - first) / 1000
        if len(lacking := np.flatnonzero(np.isnan(per_kwh))):
            raise InputError(
                f"{path}: has no price for {iso(float(first + lacking[0]) * INTERVAL_S, zone)} ({len(lacking)} of"
                f" {len(per_kwh)} quarter hours are missing); fill the gap, or keep only the days on one side of it"
            )
        return cls(per_kwh, first, zone)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.first, len(self.per_kwh), self.zone)

    @cached_property
    def day_starts(self) -> Ints:
        """Of the days that are traded, and then their end."""
        return np.append(np.unique(self.calendar.day, return_index=True)[1][LEARNING_DAYS:], len(self.per_kwh))

    @property
    def traded(self) -> slice:
        return slice(int(self.day_starts[0]), len(self.per_kwh))

    @property
    def days(self) -> list[date]:
        """Those that are traded."""
        return [date(1970, 1, 1) + timedelta(day) for day in self.calendar.day[self.day_starts[:-1]].tolist()]

    @property
    def closing_per_kwh(self) -> float:
        """What is left in a store at the end counts as sold at this price."""
        return float(self.per_kwh[-MEMORY_DAYS * INTERVALS_PER_DAY :].mean())

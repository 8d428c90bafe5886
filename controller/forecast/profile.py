"""A typical day, learned online."""

from math import isnan

import numpy as np

from voltyard.controller.public_holidays import Holidays
from voltyard.controller.timebase import INTERVALS_PER_DAY, Calendar, Floats, Ints

SUNDAY = 6


class DailyProfile:
    """An exponentially weighted mean for each quarter hour of each kind of day."""

    def __init__(
        self, kind_of_weekday: tuple[int, ...], memory_days: float, is_holiday: Holidays | None = None
    ) -> None:
        self._kinds = np.array(kind_of_weekday)
        self._keep = 1 - 1 / memory_days
        self._is_holiday = is_holiday
        self.table = np.zeros((2, self._kinds.max() + 1, INTERVALS_PER_DAY))
        """Sums, and their weights."""

    def _cells(self, calendar: Calendar) -> tuple[Ints, Ints]:
        weekday = calendar.weekday
        if self._is_holiday:
            holidays = [day for day in np.unique(calendar.day).tolist() if self._is_holiday(day)]
            weekday[np.isin(calendar.day, holidays)] = SUNDAY
        return self._kinds[weekday], calendar.minute // 15

    def learn(self, calendar: Calendar, values: Floats) -> None:
        """Adds a value for each interval of the calendar, passing over NaN."""
        sums, weights = self.table
        for kind, quarter, value in zip(*self._cells(calendar), values.tolist(), strict=True):
            if not isnan(value):
                sums[kind, quarter] = sums[kind, quarter] * self._keep + value
                weights[kind, quarter] = weights[kind, quarter] * self._keep + 1

    def typical(self, calendar: Calendar) -> Floats:
        """Returns the mean for each interval, or NaN. Other kinds of day stand in for one that has not been seen."""
        (kind, quarter), (sums, weights) = self._cells(calendar), self.table
        with np.errstate(invalid="ignore"):
            own = sums[kind, quarter] / weights[kind, quarter]
            any_day = sums.sum(axis=0)[quarter] / weights.sum(axis=0)[quarter]
        return np.asarray(np.where(np.isnan(own), any_day, own))


WEEKDAY_SATURDAY_SUNDAY = (0, 0, 0, 0, 0, 1, 2)
EVERY_DAY_ALIKE = (0,) * 7


def fading(count: int, hours: float) -> Floats:
    """Returns how much of a present deviation is left in each coming interval: exp(-t / hours)."""
    return np.exp(-np.arange(count) / (4 * hours))

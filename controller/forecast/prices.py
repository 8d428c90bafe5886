"""Spot prices: those published, and a guess at the rest."""

from datetime import tzinfo

import numpy as np

from voltyard.controller.forecast.price_errors import condensed
from voltyard.controller.forecast.profile import WEEKDAY_SATURDAY_SUNDAY, DailyProfile, fading
from voltyard.controller.series import Series
from voltyard.controller.timebase import INTERVALS_PER_DAY, Calendar, Floats, interval_of

KEPT_DAYS_BACK, KEPT_DAYS_AHEAD = 28, 15
ERROR_SAMPLES = 5


class PriceForecast:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self.published: dict[int, float] = {}
        """Per kWh, by interval."""
        self.profile = DailyProfile(WEEKDAY_SATURDAY_SUNDAY, memory_days=6)

    def publish(self, prices: Series, now: float) -> bool:
        """Adds to what is known, and tells whether anything was new."""
        first = interval_of(now) - KEPT_DAYS_BACK * INTERVALS_PER_DAY
        count = (KEPT_DAYS_BACK + KEPT_DAYS_AHEAD) * INTERVALS_PER_DAY
        means = prices.means(first, count)
        given = {first + int(index): float(means[index]) for index in np.flatnonzero(~np.isnan(means))}
        if given.items() <= self.published.items():
            return False
        means[[interval - first for interval in given.keys() & self.published.keys()]] = np.nan
        self.profile.learn(Calendar.of(first, count, self._zone), means)
        self.published = {interval: price for interval, price in self.published.items() if interval >= first} | given
        return True

    def ahead(self, first: int, count: int, outside: Floats) -> Floats:
        """Returns the price in each interval: as published, else by `outside`, else the typical day's, else zero."""
        day = INTERVALS_PER_DAY
        prices = np.array([self.published.get(interval, np.nan) for interval in range(first - day, first + count)])
        typical = self.profile.typical(Calendar.of(first - day, day + count, self._zone))
        typical = np.nan_to_num(typical, nan=0.0 if np.isnan(typical).all() else float(np.nanmean(typical)))
        known = np.flatnonzero(~np.isnan(prices))[-day:]
        if len(known):
            # The last published day's level carries over, and fades into the typical one.
            level = float((prices - typical)[known].mean())
            typical[known[-1] :] += level * fading(len(typical) - known[-1], hours=48)
        return np.where(np.isnan(prices[day:]), np.where(np.isnan(outside), typical[day:], outside), prices[day:])

    def errors_per_kwh(self, first: int) -> Floats:
        """Returns equally likely errors of an hour's price, as a week's mean day made them two days ahead."""
        past = range(first - KEPT_DAYS_BACK * INTERVALS_PER_DAY, first)
        days = np.array([self.published.get(interval, np.nan) for interval in past]).reshape(-1, 24, 4).mean(axis=2)
        days = days[~np.isnan(days).any(axis=1)]
        errors = np.ravel([days[day] - days[max(day - 8, 0) : day - 1].mean(axis=0) for day in range(3, len(days))])
        return condensed(np.sort(errors - errors.mean()), ERROR_SAMPLES) if len(errors) else np.zeros(1)

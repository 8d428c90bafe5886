"""When each kind of data must be fetched, for which span of time, and how it is combined with the cache."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from voltyard.controller.forecast.prices import KEPT_DAYS_BACK
from voltyard.controller.live.events import Event, Forecast, Prices
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVALS_PER_DAY, Floats, day_start, interval_of, local_day

# The auction's day is the Central European one in every zone. Lisbon's own would never be complete.
MARKET_TIME = ZoneInfo("Europe/Brussels")
DAYS_AHEAD = 7
DAY = timedelta(days=1)


class FetchPolicy(Protocol):
    """What a feed needs to know about its kind of data."""

    def needed_at(self, cached: Series, fetched_at: float, now: float) -> float:
        """Returns when the cached data stops being enough. That is at or before `now` if more is needed already."""

    def window(self, now: float) -> tuple[float, float]:
        """Returns the start and the end of the time to ask for."""

    def merged(self, cached: Series, fetched: Series, now: float) -> Series:
        """Returns what to keep after a reply, as whole intervals."""

    def event(self, series: Series) -> Event:
        """Returns the event that hands the data to the controller."""


@dataclass(frozen=True)
class DayAheadPolicy:
    """Prices are needed for the rest of today, and for tomorrow from the hour at which they are published."""

    zone: tzinfo
    published_hour: int

    def needed_at(self, cached: Series, fetched_at: float, now: float) -> float:
        day = local_day(now, self.zone)
        while self._is_complete(cached, now, until=day_start(day + DAY, MARKET_TIME)):
            day += DAY
        return datetime.combine(day - DAY, time(self.published_hour), self.zone).timestamp()

    @staticmethod
    def _is_complete(prices: Series, now: float, until: float) -> bool:
        first = interval_of(now)
        return until <= now or not np.isnan(prices.means(first, interval_of(until) - first)).any()

    def window(self, now: float) -> tuple[float, float]:
        start = day_start(local_day(now, MARKET_TIME), MARKET_TIME)
        return start, day_start(local_day(now, self.zone) + 2 * DAY, MARKET_TIME)

    def merged(self, cached: Series, fetched: Series, now: float) -> Series:
        """Past days are kept, so that the price forecast has them to learn from after a restart."""
        first, count = _intervals_around(now, KEPT_DAYS_BACK)
        new = fetched.means(first, count)
        return _known_intervals(first, np.where(np.isnan(new), cached.means(first, count), new))

    def event(self, series: Series) -> Event:
        return Prices(series)


class IrradiancePolicy:
    """The forecast is fetched every hour, and each reply replaces the last."""

    def needed_at(self, cached: Series, fetched_at: float, now: float) -> float:
        return fetched_at + HOUR_S

    def window(self, now: float) -> tuple[float, float]:
        return now - DAY_S, now + DAYS_AHEAD * DAY_S

    def merged(self, cached: Series, fetched: Series, now: float) -> Series:
        first, count = _intervals_around(now, days_back=1)
        return _known_intervals(first, fetched.means(first, count))

    def event(self, series: Series) -> Event:
        return Forecast("irradiance", series)


def _intervals_around(now: float, days_back: int) -> tuple[int, int]:
    """Returns the first interval to keep, and the number of intervals."""
    return interval_of(now) - days_back * INTERVALS_PER_DAY, (days_back + DAYS_AHEAD) * INTERVALS_PER_DAY


def _known_intervals(first: int, values: Floats) -> Series:
    every = Series.of_intervals(first, values)
    known = ~np.isnan(values)
    return Series(every.starts[known], every.ends[known], every.values[known])

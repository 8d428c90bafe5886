"""When each kind of data is lacking, and what to ask for then."""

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


class Need(Protocol):
    def lacking_from(self, held: Series, fetched_at: float, now: float) -> float:
        """When `held` is no longer enough: at or before `now` if it is not enough already."""

    def window(self, now: float) -> tuple[float, float]: ...

    def merged(self, held: Series, fetched: Series, now: float) -> Series: ...

    def event(self, held: Series) -> Event: ...


@dataclass(frozen=True)
class DayAheadPrices:
    zone: tzinfo
    published_hour: int

    def lacking_from(self, held: Series, fetched_at: float, now: float) -> float:
        day, first = local_day(now, self.zone), interval_of(now)
        while True:
            end = day_start(day + DAY, MARKET_TIME)
            if end > now and np.isnan(held.means(first, interval_of(end) - first)).any():
                return datetime.combine(day - DAY, time(self.published_hour), self.zone).timestamp()
            day += DAY

    def window(self, now: float) -> tuple[float, float]:
        start = day_start(local_day(now, MARKET_TIME), MARKET_TIME)
        return start, day_start(local_day(now, self.zone) + 2 * DAY, MARKET_TIME)

    def merged(self, held: Series, fetched: Series, now: float) -> Series:
        """Past days are kept, so that the price forecast has them to learn from after a restart."""
        first, count = _intervals_around(now, KEPT_DAYS_BACK)
        new = fetched.means(first, count)
        return _known(first, np.where(np.isnan(new), held.means(first, count), new))

    def event(self, held: Series) -> Event:
        return Prices(held)


class FreshIrradiance:
    def lacking_from(self, held: Series, fetched_at: float, now: float) -> float:
        return fetched_at + HOUR_S

    def window(self, now: float) -> tuple[float, float]:
        return now - DAY_S, now + DAYS_AHEAD * DAY_S

    def merged(self, held: Series, fetched: Series, now: float) -> Series:
        first, count = _intervals_around(now, 1)
        return _known(first, fetched.means(first, count))

    def event(self, held: Series) -> Event:
        return Forecast("irradiance", held)


def _intervals_around(now: float, days_back: int) -> tuple[int, int]:
    return interval_of(now) - days_back * INTERVALS_PER_DAY, (days_back + DAYS_AHEAD) * INTERVALS_PER_DAY


def _known(first: int, values: Floats) -> Series:
    every, known = Series.of_intervals(first, values), ~np.isnan(values)
    return Series(every.starts[known], every.ends[known], every.values[known])

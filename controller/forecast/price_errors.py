"""Forecasts of the next 24 hours' prices from their own past, and the errors that such forecasts have lately made."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from voltyard.controller.forecast.profile import WEEKDAY_SATURDAY_SUNDAY, DailyProfile
from voltyard.controller.timebase import INTERVALS_PER_DAY, Calendar, Floats, Ints

LEADS = np.arange(1, INTERVALS_PER_DAY + 1)
LEARNING_DAYS = 14
"""These only teach; forecasts begin after them."""
MEMORY_DAYS = 28
PROFILE_MEMORY_DAYS = 6
SAMPLES = 35
ORIGIN_STRIDE = 5
"""Neighbouring forecasts make nearly the same errors. Every fifth still comes round to each time of day."""


@dataclass(frozen=True)
class DayForecast:
    """All is learned before the day. Only `expected_per_kwh` also uses its prices, each row those up to its own."""

    span: slice
    expected_per_kwh: Floats
    """By the interval in which the forecast is made, and by lead."""
    errors_per_kwh: Floats
    """By lead: sorted, and equally likely."""
    mean_per_kwh: float
    pattern_per_kwh: Floats
    """The mean price at each of the day's times."""


def day_forecasts(prices_per_kwh: Floats, first: int, zone: tzinfo) -> Iterator[DayForecast]:
    """One for each local day after the learning days. The prices begin at a midnight, with interval `first`."""
    count = len(prices_per_kwh)
    calendar = Calendar.of(first, count + len(LEADS), zone)
    quarters = calendar.minute // 15
    starts = [*np.unique(calendar.day[:count], return_index=True)[1].tolist(), count]
    profile = DailyProfile(WEEKDAY_SATURDAY_SUNDAY, PROFILE_MEMORY_DAYS)
    surprises = np.zeros(count)
    for day, (start, stop) in enumerate(pairwise(starts)):
        typical = profile.typical(_part(calendar, start, stop + len(LEADS)))
        surprises[start:stop] = np.nan_to_num(prices_per_kwh[start:stop] - typical[: stop - start])
        if day >= LEARNING_DAYS:
            since = starts[max(day - MEMORY_DAYS, 0)]
            weights, errors = _learn(surprises[:start], max(since, starts[2]))
            origins, past = np.arange(start, stop), slice(since, start)
            expected = typical[origins[:, np.newaxis] - start + LEADS] + _carried(_signs(surprises, origins), weights).T
            pattern = np.bincount(quarters[past], prices_per_kwh[past]) / np.bincount(quarters[past])
            mean = float(prices_per_kwh[past].mean())
            yield DayForecast(slice(start, stop), expected, errors, mean, pattern[quarters[start:stop]])
        profile.learn(_part(calendar, start, stop), prices_per_kwh[start:stop])


def _part(calendar: Calendar, start: int, stop: int) -> Calendar:
    return Calendar(calendar.day[start:stop], calendar.minute[start:stop])


def _signs(surprises: Floats, origins: Ints) -> Floats:
    """By lead and origin: how far prices lay from the typical day now, over the last hour and day, and a day before."""
    last_day = surprises[(LEADS - INTERVALS_PER_DAY)[:, np.newaxis] + origins]
    signs = last_day[-1], last_day[-4:].mean(axis=0), last_day.mean(axis=0), last_day
    return np.stack(np.broadcast_arrays(*signs), axis=-1)


def _carried(signs: Floats, weights: Floats) -> Floats:
    return (signs @ weights)[..., 0]


def _learn(surprises: Floats, since: int) -> tuple[Floats, Floats]:
    """For each lead, the least-squares weights of the signs, and quantiles of what they leave unexplained."""
    origins = np.arange(since, len(surprises) - len(LEADS), ORIGIN_STRIDE)
    signs, outcomes = _signs(surprises, origins), surprises[LEADS[:, np.newaxis] + origins]
    squares = signs.mT @ signs
    # The ridge keeps signs that coincide, as under a fixed tariff, from making the equations singular.
    ridge = (1e-3 * squares.diagonal(axis1=1, axis2=2).mean() + 1e-12) * np.eye(signs.shape[-1])
    weights = np.linalg.solve(squares + ridge, signs.mT @ outcomes[..., np.newaxis])
    errors = outcomes - _carried(signs, weights)
    return weights, condensed(np.sort(errors - errors.mean(axis=1, keepdims=True)), SAMPLES)


def condensed(sorted_errors: Floats, samples: int) -> Floats:
    """The means of equal shares of each row, which keep the weight of rare spikes where plain quantiles would not."""
    edges = np.linspace(0, sorted_errors.shape[-1], samples + 1).round().astype(np.int64)
    return np.asarray(np.add.reduceat(sorted_errors, edges[:-1], axis=-1) / np.diff(edges))

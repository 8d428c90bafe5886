"""A few weeks that stand for a long history: the hardest ones, and typical ones weighted to add up like the whole."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.optimize import lsq_linear

from controller.rates import rates_for
from controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats, day_start, interval_of
from simulation.sizing.case import Case

WHOLE_DAYS = 14
"""A history up to this long is modelled whole."""
LEAST_WEIGHT = 0.3
"""Of the days that a week brings itself."""
TOTALS_WEIGHT = 30.0
"""How much more it counts that the totals come out right than that the weights stay as the clusters gave them."""


@dataclass(frozen=True)
class Period:
    begin: int
    stop: int
    """Intervals, counted from the history's first."""
    weight: float
    """How many like it the history holds."""
    reason: str


def representative_periods(case: Case, troubles: Collection[int] = ()) -> list[Period]:
    """`troubles` are intervals in which an earlier design failed. Their weeks are kept too."""
    if (case.sizing.end - case.sizing.first).days <= WHOLE_DAYS:
        return [Period(0, case.count, 1.0, "the whole history")]
    spans, shares = _weeks(case)
    series, hardest = _series(case)
    reasons = dict.fromkeys((_week_of(spans, at) for at in troubles), "an earlier design failed in it")
    reasons |= {_week_of(spans, at): reason for reason, at in hardest.items()}

    features = np.array([series[:, begin:stop].mean(axis=1) for begin, stop in spans])
    scaled = features / np.maximum(features.std(axis=0), 1e-9 + 0.02 * np.abs(features).mean(axis=0))
    distance = np.linalg.norm(scaled[:, np.newaxis] - scaled, axis=2)
    kept = _medoids(distance * shares[:, np.newaxis], list(reasons), case.sizing.typical_weeks)
    nearest = distance[:, kept].argmin(axis=1)
    nearest[kept] = np.arange(len(kept))
    clustered = np.bincount(nearest, shares)

    size = np.maximum(np.abs(series).mean(axis=1), 1e-9)[:, np.newaxis]
    totals = np.vstack([np.full(len(kept), 10.0), features[kept].T / size]) * TOTALS_WEIGHT
    wanted = np.append(10.0, series.mean(axis=1) / size[:, 0]) * TOTALS_WEIGHT
    matrix = np.vstack([totals, np.diag(clustered**-0.5)])
    fitted = lsq_linear(matrix, np.append(wanted, clustered**0.5), (LEAST_WEIGHT * shares[kept], np.inf)).x
    return [
        Period(begin, stop, share / fitted.sum() * case.count / (stop - begin), reasons.get(week, "typical"))
        for week, share in sorted(zip(kept, fitted.tolist(), strict=True))
        for begin, stop in [spans[week]]
    ]


def _weeks(case: Case) -> tuple[list[tuple[int, int]], Floats]:
    """From Monday to Monday, with the share of the history that each brings. The first and last may overlap others."""
    first, end, week = case.sizing.first, case.sizing.end, timedelta(7)
    days = (first + timedelta(offset) for offset in range((end - first).days))
    edges = sorted({first, *(day for day in days if day.weekday() == 0), end})
    starts = [min(day, end - week) for day in edges[:-1]]
    spans = [
        (
            interval_of(day_start(day, case.site.zone)) - case.first,
            interval_of(day_start(day + week, case.site.zone)) - case.first,
        )
        for day in starts
    ]
    return spans, np.diff([day.toordinal() for day in edges]) / (end - first).days


def _week_of(spans: list[tuple[int, int]], interval: int) -> int:
    return max(week for week, (begin, _) in enumerate(spans) if begin <= interval)


def _series(case: Case) -> tuple[Floats, dict[str, int]]:
    """What the bill depends on, a row each. Also the intervals that are hardest to serve."""
    site, first, count = case.site, case.first, case.count
    building_kw = case.history.means(site, "building", first, count)
    rates = rates_for(site, first, case.history.means(site, "prices", first, count))
    driven_kw = np.zeros(count)
    for trip in (trip for own in case.history.trips.values() for trip in own):
        if 0 <= (at := interval_of(trip.departure) - first) < count:
            driven_kw[at] += trip.energy_kwh / INTERVAL_H

    def over_a_day(values: Floats) -> Floats:
        return np.convolve(values, np.full(INTERVALS_PER_DAY, 1 / INTERVALS_PER_DAY), "same")

    buying, net_kw = rates.full_import_price, building_kw - case.existing_pv_kw
    suns = [case.existing_pv_kw, *case.yields.values()]
    swing = np.abs(buying - over_a_day(buying))
    rows = [building_kw, driven_kw, buying * building_kw, buying * driven_kw, swing, np.maximum(-net_kw, 0)]
    hardest = {"the day that needs the most energy": int(over_a_day(net_kw + driven_kw).argmax())}
    hardest["the building's highest load"] = int(net_kw.argmax())
    most_kw = case.existing_pv_kw + sum(case.offers[name].max_kw * each for name, each in case.yields.items())
    if not site.pv.curtailable and (most_kw - building_kw).max() > min(
        site.grid.feed_in_limit_kw, case.existing_kw["grid"]
    ):
        hardest["the highest surplus"] = int((most_kw - building_kw).argmax())
    return np.array(rows + suns + [buying * each for each in suns]), hardest


def _medoids(distance: Floats, fixed: list[int], count: int) -> list[int]:
    """`fixed`, and `count` more that leave every week near one of them: chosen greedily, then swapped."""

    def best_beside(others: list[int]) -> int:
        left = np.minimum(distance, distance[:, others].min(axis=1, keepdims=True)).sum(axis=0)
        left[others] = np.inf
        return int(left.argmin())

    kept = list(fixed)
    while len(kept) < min(len(fixed) + count, len(distance)):
        kept.append(best_beside(kept))
    for place in [*range(len(fixed), len(kept))] * 3:
        kept[place] = best_beside(kept[:place] + kept[place + 1 :])
    return kept

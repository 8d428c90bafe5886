"""A few weeks that stand for a long history: the hardest ones, and typical ones weighted to add up like the whole."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import lsq_linear

from voltyard.controller.billing.rates import rates_for
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats, day_start, interval_of
from voltyard.simulation.sizing.inputs.case import Case

WHOLE_DAYS = 14
"""A history up to this long is modelled whole."""
LEAST_WEIGHT = 0.3
"""Of the days that a week brings itself."""
KEPT_DAYS = 0.25, 1, 3
ROUGH, EXACT = 10.0, 300.0
"""How much it counts that a total comes out right: one that only resembles the bill, and one that is known."""
WEEK = timedelta(7)


@dataclass(frozen=True)
class Period:
    begin: int
    stop: int
    """Intervals, counted from the history's first."""
    weight: float
    """How many like it the history holds."""
    reason: str


def representative_periods(
    case: Case, alert_messages: Collection[int] = (), costs: Floats | None = None
) -> list[Period]:
    """`alert_messages` are intervals in which an earlier design failed, and `costs` what each week cost with one."""
    if (case.sizing.end - case.sizing.first).days <= WHOLE_DAYS:
        return [Period(0, case.count, 1.0, "the whole history")]
    weeks, (series, hardest) = all_weeks(case), _series(case)
    shares = np.array([week.weight * (week.stop - week.begin) for week in weeks]) / case.count
    features = np.array([series[:, week.begin : week.stop].mean(axis=1) for week in weeks])
    distance = np.linalg.norm(features[:, np.newaxis] - features, axis=2)

    reasons = {_week_of(weeks, at): reason for reason, at in hardest.items()}
    kept = _medoids(distance * shares[:, np.newaxis], list(reasons), case.sizing.typical_weeks)
    for week in {_week_of(weeks, at) for at in alert_messages} - set(kept):
        kept.append(week)
        reasons[week] = "an earlier design failed in it"
    kept.sort()
    nearest = distance[:, kept].argmin(axis=1)
    nearest[kept] = np.arange(len(kept))
    clustered = np.bincount(nearest, shares)

    # Weights stay near the clusters' sizes, as far as the totals allow.
    size = max(float(np.abs(features).mean()), 1e-9)
    totals = [np.full(len(weeks), EXACT), *(features.T * (ROUGH / size))]
    if costs is not None:
        totals.append(costs * (EXACT / max(float(np.abs(costs).mean()), 1e-9)))
    matrix = np.vstack([np.array(totals)[:, kept], np.diag(clustered**-0.5)])
    wanted = np.append(np.array(totals) @ shares, clustered**0.5)
    fitted = lsq_linear(matrix, wanted, (LEAST_WEIGHT * shares[kept], np.inf), "bvls").x
    return [
        replace(
            weeks[at], weight=weeks[at].weight * share / fitted.sum() / shares[at], reason=reasons.get(at, "typical")
        )
        for at, share in zip(kept, fitted.tolist(), strict=True)
    ]


def all_weeks(case: Case) -> list[Period]:
    """From Monday to Monday. The first and the last may overlap others, and weigh only what they add."""
    first, end, weeks = case.sizing.first, case.sizing.end, []
    days = (first + timedelta(offset) for offset in range((end - first).days))

    def at(day: date) -> int:
        return interval_of(day_start(day, case.site.zone)) - case.first

    for since, until in pairwise(sorted({first, *(day for day in days if day.weekday() == 0), end})):
        begin, stop = at(min(since, end - WEEK)), at(min(since + WEEK, end))
        weeks.append(Period(begin, stop, (at(until) - at(since)) / (stop - begin), ""))
    return weeks


def _week_of(weeks: list[Period], interval: int) -> int:
    return max(number for number, week in enumerate(weeks) if week.begin <= interval)


def _series(case: Case) -> tuple[Floats, dict[str, int]]:
    """What the bill depends on, a row each. Also the intervals that are hardest to serve."""
    site, first, count = case.site, case.first, case.count
    building_kw = case.history.means(site, "building", first, count)
    rates = rates_for(site, first, case.history.means(site, "prices", first, count))
    driven_kw = np.zeros(count)
    for trip in (trip for own in case.history.trips.values() for trip in own):
        if 0 <= (at := interval_of(trip.departure) - first) < count:
            driven_kw[at] += trip.energy_kwh / INTERVAL_H

    buying, selling = rates.full_import_price, rates.export_price.clip(0)
    load_kw, net_kw = building_kw + _smoothed(driven_kw, 1), building_kw - case.existing_pv_kw
    room_kw = sum((case.offers[name].max_kw - case.existing_kw[name]) * each for name, each in case.yields.items())
    rows = [buying * load_kw, np.abs(buying - _smoothed(buying, 1)) * load_kw.mean()]
    for share in (0.0, 0.3, 1.0) if case.yields else (0.0,):
        made_kw = case.existing_pv_kw.clip(0) + share * room_kw
        # The bill if generation could be kept for some hours, or for some days. The truth lies in between.
        for days in KEPT_DAYS:
            used = np.minimum(_smoothed(load_kw, days) / np.maximum(_smoothed(made_kw, days), 1e-9), 1)
            lacking_kw = np.maximum(_smoothed(load_kw - made_kw, days), 0)
            rows.append(buying * lacking_kw - selling * (1 - used) * made_kw)

    hardest = {"the day that needs the most energy": int(_smoothed(net_kw + driven_kw, 1).argmax())}
    hardest["the building's highest load"] = int(net_kw.argmax())
    export_limit_kw = np.minimum(case.fixed_limits_kw[1], min(site.grid.feed_in_limit_kw, case.existing_kw["grid"]))
    stranded_kw = room_kw - net_kw - export_limit_kw
    if not site.pv.curtailable and stranded_kw.max() > 0:
        hardest["the highest surplus"] = int(stranded_kw.argmax())
    return np.array(rows), hardest


def _smoothed(values: Floats, days: float) -> Floats:
    return np.asarray(uniform_filter1d(values, round(days * INTERVALS_PER_DAY)))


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

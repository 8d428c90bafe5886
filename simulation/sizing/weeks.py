"""Chooses a few weeks to stand for a long history: the hardest ones, and typical ones found by k-medoids clustering.

The weeks are then weighted, so that together they add up to what the whole history does.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import lsq_linear

from voltyard.controller.billing.rates import rates_for
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats, day_start, interval_of
from voltyard.simulation.sizing.inputs.case import SizingCase

WEEK = timedelta(7)
MAX_DAYS_MODELLED_WHOLE = 14
MIN_WEIGHT = 0.3
"""A chosen week stands for at least this share of its own days."""
BUILT_SHARES = 0.0, 0.3, 1.0
"""The design is not known yet, so weeks are compared with each of these shares of the generation on offer built."""
STORED_DAYS = 0.25, 1, 3
"""They are also compared as if generation could be stored for each of these times. The truth lies in between."""
ROUGH_TOTAL_WEIGHT = 10.0
EXACT_TOTAL_WEIGHT = 300.0
"""How much the fit cares that a total comes out right, if it only resembles the bill and if it is known exactly."""
SWAP_ROUNDS = 3
TINY = 1e-9
"""A floor for divisors."""


@dataclass(frozen=True)
class ModelPeriod:
    """A part of the history that the sizing model contains."""

    begin: int
    stop: int
    """Both are intervals, counted from the history's first. `stop` is excluded."""
    weight: float
    """How many periods like it the history holds."""
    reason: str
    """Why it was chosen, as the results give it."""


def representative_periods(
    case: SizingCase, failed_intervals: Collection[int] = (), weekly_costs: Floats | None = None
) -> list[ModelPeriod]:
    """Returns the weighted periods on which to choose a design, in the order of time.

    The weeks of `failed_intervals`, in which an earlier design failed, are always among them. `weekly_costs` are what
    each week cost with an earlier design, and make the weights more exact.
    """
    if (case.sizing.end - case.sizing.first).days <= MAX_DAYS_MODELLED_WHOLE:
        return [ModelPeriod(0, case.count, 1.0, "the whole history")]
    weeks = all_weeks(case)
    shares = np.array([week.weight * (week.stop - week.begin) for week in weeks]) / case.count
    profiles = _Profiles.of(case)
    rough_bills = _rough_bills(case, profiles)
    features = np.array([rough_bills[:, week.begin : week.stop].mean(axis=1) for week in weeks])
    distance = np.linalg.norm(features[:, np.newaxis] - features, axis=2)

    reasons = {_week_of(weeks, interval): reason for reason, interval in _hardest_intervals(case, profiles).items()}
    chosen = _medoids(distance * shares[:, np.newaxis], list(reasons), case.sizing.typical_weeks)
    for week in {_week_of(weeks, interval) for interval in failed_intervals} - set(chosen):
        chosen.append(week)
        reasons[week] = "an earlier design failed in it"
    chosen.sort()

    cluster = distance[:, chosen].argmin(axis=1)
    cluster[chosen] = np.arange(len(chosen))
    cluster_shares = np.bincount(cluster, shares).astype(float)
    fitted = _fit_shares(chosen, shares, cluster_shares, features, weekly_costs)
    periods = []
    for week, share in zip(chosen, fitted.tolist(), strict=True):
        weight = weeks[week].weight * share / fitted.sum() / shares[week]
        periods.append(replace(weeks[week], weight=weight, reason=reasons.get(week, "typical")))
    return periods


def all_weeks(case: SizingCase) -> list[ModelPeriod]:
    """Returns the history cut into weeks from Monday to Monday.

    A part of a week at either end is extended to seven days. It then overlaps its neighbour, and weighs less than 1.
    """
    first, end = case.sizing.first, case.sizing.end
    days = (first + timedelta(offset) for offset in range((end - first).days))
    mondays = [day for day in days if day.weekday() == 0]

    def interval(day: date) -> int:
        return interval_of(day_start(day, case.site.zone)) - case.first

    weeks = []
    for since, until in pairwise(sorted({first, *mondays, end})):
        begin = interval(min(since, end - WEEK))
        stop = interval(min(since + WEEK, end))
        weight = (interval(until) - interval(since)) / (stop - begin)
        weeks.append(ModelPeriod(begin, stop, weight, reason=""))
    return weeks


def _week_of(weeks: list[ModelPeriod], interval: int) -> int:
    return max(number for number, week in enumerate(weeks) if week.begin <= interval)


@dataclass(frozen=True)
class _Profiles:
    """The powers by which weeks are compared, for each interval of the history."""

    building_kw: Floats
    driven_kw: Floats
    """Each trip's energy, as a power in the interval of its departure."""
    new_generation_kw: Floats
    """The output of all the PV and wind that could be added."""

    @classmethod
    def of(cls, case: SizingCase) -> "_Profiles":
        driven_kw = np.zeros(case.count)
        for trips in case.history.trips.values():
            for trip in trips:
                interval = interval_of(trip.departure) - case.first
                if 0 <= interval < case.count:
                    driven_kw[interval] += trip.energy_kwh / INTERVAL_H
        new_generation_kw = np.zeros(case.count)
        for name, output_per_kw in case.yields.items():
            new_generation_kw += (case.offers[name].max_kw - case.existing_kw[name]) * output_per_kw
        return cls(case.history.means(case.site, "building", case.first, case.count), driven_kw, new_generation_kw)


def _rough_bills(case: SizingCase, profiles: _Profiles) -> Floats:
    """Returns several rough measures of the bill, one to a row, with a column for each interval."""
    rates = rates_for(case.site, case.first, case.history.means(case.site, "prices", case.first, case.count))
    import_price = rates.full_import_price
    export_price = rates.export_price.clip(0)
    load_kw = profiles.building_kw + _moving_mean(profiles.driven_kw, 1)
    plain_bill = import_price * load_kw
    gain_from_shifting = np.abs(import_price - _moving_mean(import_price, 1)) * load_kw.mean()
    rows = [plain_bill, gain_from_shifting]
    for built_share in BUILT_SHARES if case.yields else (0.0,):
        generated_kw = case.existing_pv_kw.clip(0) + built_share * profiles.new_generation_kw
        for days in STORED_DAYS:
            used_share = np.minimum(_moving_mean(load_kw, days) / np.maximum(_moving_mean(generated_kw, days), TINY), 1)
            import_kw = np.maximum(_moving_mean(load_kw - generated_kw, days), 0)
            rows.append(import_price * import_kw - export_price * (1 - used_share) * generated_kw)
    return np.array(rows)


def _hardest_intervals(case: SizingCase, profiles: _Profiles) -> dict[str, int]:
    """Returns the intervals that are hardest to serve, by the reason why."""
    site = case.site
    net_load_kw = profiles.building_kw - case.existing_pv_kw
    hardest = {
        "the day that needs the most energy": int(_moving_mean(net_load_kw + profiles.driven_kw, 1).argmax()),
        "the building's highest load": int(net_load_kw.argmax()),
    }
    export_limit_kw = np.minimum(case.fixed_limits_kw[1], min(site.grid.feed_in_limit_kw, case.existing_kw["grid"]))
    unexportable_kw = profiles.new_generation_kw - net_load_kw - export_limit_kw
    if not site.pv.curtailable and unexportable_kw.max() > 0:
        hardest["the highest surplus"] = int(unexportable_kw.argmax())
    return hardest


def _moving_mean(values: Floats, days: float) -> Floats:
    return np.asarray(uniform_filter1d(values, round(days * INTERVALS_PER_DAY)))


def _medoids(distance: Floats, fixed: list[int], count: int) -> list[int]:
    """Returns the `fixed` weeks and `count` more, so that the distances to the nearest chosen week sum to little.

    The weeks are added greedily. Each added one is then replaced by the best that goes with all the others.
    """

    def best_addition(others: list[int]) -> int:
        total_distance = np.minimum(distance, distance[:, others].min(axis=1, keepdims=True)).sum(axis=0)
        total_distance[others] = np.inf
        return int(total_distance.argmin())

    chosen = list(fixed)
    while len(chosen) < min(len(fixed) + count, len(distance)):
        chosen.append(best_addition(chosen))
    for _ in range(SWAP_ROUNDS):
        for position in range(len(fixed), len(chosen)):
            chosen[position] = best_addition(chosen[:position] + chosen[position + 1 :])
    return chosen


def _fit_shares(
    chosen: list[int], shares: Floats, cluster_shares: Floats, features: Floats, weekly_costs: Floats | None
) -> Floats:
    """Returns the share of the history that each chosen week should stand for, by bounded least squares.

    The chosen weeks should reproduce the history's length, the total of each feature, and the total cost if it is
    known. As far as those allow, each stays near the share of its cluster. `shares` are those of all weeks.
    """
    mean_feature = max(float(np.abs(features).mean()), TINY)
    rows = [np.full(len(shares), EXACT_TOTAL_WEIGHT), *(features.T * (ROUGH_TOTAL_WEIGHT / mean_feature))]
    if weekly_costs is not None:
        mean_cost = max(float(np.abs(weekly_costs).mean()), TINY)
        rows.append(weekly_costs * (EXACT_TOTAL_WEIGHT / mean_cost))
    by_week = np.array(rows)
    matrix = np.vstack([by_week[:, chosen], np.diag(cluster_shares**-0.5)])
    wanted = np.append(by_week @ shares, cluster_shares**0.5)
    return np.asarray(lsq_linear(matrix, wanted, bounds=(MIN_WEIGHT * shares[chosen], np.inf), method="bvls").x)

"""The peak that the rest of a billing period will be worth, judged by weeks that have passed.

A plan for two days weighs a whole period's demand charge against two days' gain, and so keeps the peak far too low.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.billing.bill import Account
from voltyard.controller.billing.rates import period_end
from voltyard.controller.errors import InputError, PlanningError
from voltyard.controller.history import History
from voltyard.controller.planner.long_horizon.peak_search import PeakTrial, search_peak
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.planner.problem import Problem, end_value
from voltyard.controller.site import Site
from voltyard.controller.site.settings import PlannerSettings
from voltyard.controller.timebase import DAY_S, day_start, local_day

WEEK_S = 7 * DAY_S
MOST_WEEKS, WEEKS_BACK = 8, 52
FEW_WEEKS = 3
"""With less to go, one week's weather decides. A peak set too high then costs more than one that has to grow."""
LAST_WEEK = 1.01
"""In this one the schedule ahead tells more than past weeks do. It may have an hour more than others."""
RENEW_S = 4 * WEEK_S


@dataclass(frozen=True)
class ExpectedPeakJob:
    weeks: tuple[Problem, ...]
    weeks_left: float
    so_far_kw: float
    has_solver: bool = True


def expected_peak_job(
    site: Site, history: History, now: float, so_far_kw: float, two_way: bool, finish: float = inf
) -> ExpectedPeakJob | None:
    """Draws on whole weeks before `now`, from as far back as the period still has to run. None if there are none."""
    if site.tariff.expected_peak_kw != "history" or not site.tariff.demand_charge_per_kw or not history.series:
        return None
    weeks_left = (min(period_end(site, now), finish) - now) / WEEK_S
    if weeks_left <= LAST_WEEK:
        return None
    known_until = min(now, *(float(series.ends[-1]) for series in history.series.values()))
    latest = day_start(local_day(known_until, site.zone), site.zone)
    available = int((latest - max(float(series.starts[0]) for series in history.series.values())) // WEEK_S)
    reach = min(available, WEEKS_BACK, max(FEW_WEEKS, round(weeks_left)))
    weeks = []
    for back in np.unique(np.linspace(1, reach, MOST_WEEKS).round()).tolist() if reach > 0 else ():
        with suppress(InputError):  # A week with a gap is left out.
            weeks.append(
                _open_ended(span_problem(site, history, latest - back * WEEK_S, latest - (back - 1) * WEEK_S, two_way))
            )
    return ExpectedPeakJob(tuple(weeks), weeks_left, so_far_kw, site.planner.solver != "none") if weeks else None


def _open_ended(week: Problem) -> Problem:
    """A week among others need not refill its batteries by its last midnight, at whatever peak that takes."""
    stores = tuple(store.open_ended() for store in week.stores)
    return replace(week, stores=stores, end_value_per_kwh=end_value(week.rates, week.pv_kw > week.building_kw))


def expected_peak_kw(question: ExpectedPeakJob) -> float:
    if question.has_solver:
        with suppress(PlanningError):
            return _worthwhile_peak_kw(question)
    return _needed_peak_kw(question)


def _needed_peak_kw(question: ExpectedPeakJob) -> float:
    """Without a solver: the peak that the departures of a usual week need, and that is therefore coming anyway."""
    peaks_kw = []
    for week in question.weeks:
        plan = plan_without_solver(
            replace(week, account=Account(dict.fromkeys(week.rates.period.tolist(), question.so_far_kw)))
        )
        peaks_kw.append(float(plan.grid_kw[week.rates.peak_counts].max(initial=question.so_far_kw)))
    return float(np.median(peaks_kw)) if question.weeks_left >= FEW_WEEKS else min(peaks_kw)


def _worthwhile_peak_kw(question: ExpectedPeakJob) -> float:
    if question.weeks_left >= FEW_WEEKS:
        return _best_peak_kw(question)
    lowest_kw = inf
    for week in question.weeks:
        if (lowest_kw := min(lowest_kw, _best_peak_kw(replace(question, weeks=(week,))))) <= question.so_far_kw:
            break
    return lowest_kw


def _best_peak_kw(question: ExpectedPeakJob) -> float:
    planners = [Planner(PlannerSettings(), thorough=False) for _ in question.weeks]
    rate = question.weeks[0].rates.demand_charge_per_kw

    def attempt(free_kw: float) -> PeakTrial:
        worth, peak_kw = 0.0, free_kw
        for planner, week in zip(planners, question.weeks, strict=True):
            plan = planner.plan(replace(week, account=Account(dict.fromkeys(week.rates.period.tolist(), free_kw))))
            assert plan.peak_value is not None
            worth += float(plan.peak_value.sum())
            peak_kw = float(plan.grid_kw[week.rates.peak_counts].max(initial=peak_kw))
        if peak_kw > free_kw + 0.01:
            return attempt(peak_kw)
        return PeakTrial(free_kw, worth * question.weeks_left / len(question.weeks))

    return search_peak(attempt, question.so_far_kw, rate, tolerance=2 * rate)


def next_peak_job_at(site: Site, now: float) -> float:
    return min(now + RENEW_S, period_end(site, now))

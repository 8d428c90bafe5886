"""Estimates from past weeks which peak will be worth paying for in the rest of a billing period.

A plan for two days weighs a whole period's demand charge against two days' gain, and so keeps the peak far too low.
Live control therefore treats power below this expected peak as free.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.billing.bill import Account
from voltyard.controller.billing.rates import period_end
from voltyard.controller.errors import InputError, PlanningError
from voltyard.controller.history import History
from voltyard.controller.planner.long_horizon.peak_search import SAME_PEAK_KW, PeakTrial, search_peak
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.planner.problem import Problem, end_value
from voltyard.controller.site import Site
from voltyard.controller.site.settings import PlannerSettings
from voltyard.controller.timebase import DAY_S, day_start, local_day

WEEK_S = 7 * DAY_S
MOST_WEEKS = 8
"""At most this many past weeks are planned."""
WEEKS_BACK = 52
"""They lie at most this far back."""
FEW_WEEKS = 3
"""With fewer weeks left, one week's weather decides. Too high a peak then costs more than one that has to grow."""
LAST_WEEK = 1.01
"""In the last week the schedule ahead says more than past weeks do. A clock change can make it an hour longer."""
RENEW_S = 4 * WEEK_S


@dataclass(frozen=True)
class ExpectedPeakJob:
    """The past weeks from which the peak is estimated. It can be sent to another process."""

    weeks: tuple[Problem, ...]
    weeks_left: float
    so_far_kw: float
    has_solver: bool = True


def expected_peak_job(
    site: Site, history: History, now: float, so_far_kw: float, two_way: bool, finish: float = inf
) -> ExpectedPeakJob | None:
    """Returns the job for the rest of the period, or None if no estimate is wanted or no whole past week is known."""
    if site.tariff.expected_peak_kw != "history" or not site.tariff.demand_charge_per_kw or not history.series:
        return None
    weeks_left = (min(period_end(site, now), finish) - now) / WEEK_S
    if weeks_left <= LAST_WEEK:
        return None
    weeks = []
    for start in _past_week_starts(site, history, now, weeks_left):
        with suppress(InputError):  # A week with a gap is left out.
            weeks.append(_open_ended(span_problem(site, history, start, start + WEEK_S, two_way)))
    if not weeks:
        return None
    return ExpectedPeakJob(tuple(weeks), weeks_left, so_far_kw, has_solver=site.planner.solver != "none")


def _past_week_starts(site: Site, history: History, now: float, weeks_left: float) -> list[float]:
    """Returns whole weeks before `now`, spread evenly over as long a time as the period still has to run."""
    known_from = max(float(series.starts[0]) for series in history.series.values())
    known_until = min(now, *(float(series.ends[-1]) for series in history.series.values()))
    last_midnight = day_start(local_day(known_until, site.zone), site.zone)
    available = int((last_midnight - known_from) // WEEK_S)
    furthest = min(available, WEEKS_BACK, max(FEW_WEEKS, round(weeks_left)))
    if furthest <= 0:
        return []
    weeks_back = np.unique(np.linspace(1, furthest, MOST_WEEKS).round()).tolist()
    return [last_midnight - back * WEEK_S for back in weeks_back]


def _open_ended(week: Problem) -> Problem:
    """Drops the refill at the week's end, which a week among others does not need and which could set its peak."""
    stores = tuple(store.open_ended() for store in week.stores)
    return replace(week, stores=stores, end_value_per_kwh=end_value(week.rates, week.pv_kw > week.building_kw))


def expected_peak_kw(job: ExpectedPeakJob) -> float:
    """Returns the peak that is worth paying for. If the solver is off or fails, it is the peak that is needed."""
    if job.has_solver:
        with suppress(PlanningError):
            return _worthwhile_peak_kw(job)
    return _needed_peak_kw(job)


def _with_free_peak(week: Problem, free_kw: float) -> Problem:
    return replace(week, account=Account(dict.fromkeys(week.rates.period.tolist(), free_kw)))


def _needed_peak_kw(job: ExpectedPeakJob) -> float:
    """Returns the peak that the departures of a usual week need, and that is therefore coming anyway."""
    peaks_kw = []
    for week in job.weeks:
        plan = plan_without_solver(_with_free_peak(week, job.so_far_kw))
        peaks_kw.append(float(plan.grid_kw[week.rates.in_demand_hours].max(initial=job.so_far_kw)))
    return float(np.median(peaks_kw)) if job.weeks_left >= FEW_WEEKS else min(peaks_kw)


def _worthwhile_peak_kw(job: ExpectedPeakJob) -> float:
    """Returns the best peak for all weeks together, or near the period's end the lowest for any one of them."""
    if job.weeks_left >= FEW_WEEKS:
        return _best_peak_kw(job)
    lowest_kw = inf
    for week in job.weeks:
        lowest_kw = min(lowest_kw, _best_peak_kw(replace(job, weeks=(week,))))
        if lowest_kw <= job.so_far_kw:
            break
    return lowest_kw


def _best_peak_kw(job: ExpectedPeakJob) -> float:
    """Returns the peak at which the weeks' saving, scaled to the time left, equals the demand charge."""
    planners = [Planner(PlannerSettings(), thorough=False) for _ in job.weeks]
    demand_charge = job.weeks[0].rates.demand_charge_per_kw

    def try_peak(free_kw: float) -> PeakTrial:
        saving_per_kw = 0.0
        peak_kw = free_kw
        for planner, week in zip(planners, job.weeks, strict=True):
            plan = planner.plan(_with_free_peak(week, free_kw))
            assert plan.peak_value is not None
            saving_per_kw += float(plan.peak_value.sum())
            peak_kw = float(plan.grid_kw[week.rates.in_demand_hours].max(initial=peak_kw))
        if peak_kw > free_kw + SAME_PEAK_KW:
            return try_peak(peak_kw)
        return PeakTrial(free_kw, saving_per_kw * job.weeks_left / len(job.weeks))

    return search_peak(try_peak, job.so_far_kw, demand_charge, tolerance=2 * demand_charge)


def next_peak_job_at(site: Site, now: float) -> float:
    """Returns when the estimate is next renewed: in four weeks, or when a new billing period begins."""
    return min(now + RENEW_S, period_end(site, now))

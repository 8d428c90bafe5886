"""Tries a first design on every week of the history, one at a time, to find the hard weeks and what each week costs."""

from dataclasses import dataclass, replace

import numpy as np

from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.timebase import Floats
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.model import formulate
from voltyard.simulation.sizing.search import DesignChoice, bill_of, solve_linear
from voltyard.simulation.sizing.weeks import ModelPeriod, all_weeks

TOLERANCE_KW = 0.1


@dataclass(frozen=True)
class WeeklyTrial:
    costs: Floats
    """Each week's mean cost for an interval."""
    failed_intervals: list[int]
    """The first interval of each week that needs more than the design's connection or peak, the worst week first."""


def try_every_week(case: SizingCase, choice: DesignChoice, progress: Progress) -> WeeklyTrial:
    weeks = all_weeks(case)
    costs, excesses_kw = [], []
    for number, week in enumerate(weeks):
        progress("Trying it on every week", number / len(weeks))
        cost, excess_kw = _try_week(case, choice, week)
        costs.append(cost)
        excesses_kw.append(excess_kw)
    worst_first = np.argsort(excesses_kw)[::-1].tolist()
    failed = [weeks[number].begin for number in worst_first if excesses_kw[number] > TOLERANCE_KW]
    return WeeklyTrial(np.array(costs), failed)


def _try_week(case: SizingCase, choice: DesignChoice, week: ModelPeriod) -> tuple[float, float]:
    """Returns the week's mean cost for an interval, and by how much it exceeds the design's connection or peak."""
    model = formulate(case, week)
    program, shared = model.program, model.shared
    lower, upper, cost = program.lower.copy(), program.upper.copy(), program.cost.copy()
    sizes = choice.design.values()
    lower[shared.added_kw.columns] = upper[shared.added_kw.columns] = [size.kw for size in sizes]
    lower[shared.added_kwh.columns] = upper[shared.added_kwh.columns] = [size.kwh for size in sizes]

    tariff = case.site.tariff
    has_yearly_peak = bool(tariff.demand_charge_per_kw) and tariff.demand_period == "year"
    if has_yearly_peak:
        # The design's peak is paid for. The penalty lets a week go above it only if it must.
        lower[shared.peak_kw.columns] = choice.peak_kw
        cost[shared.peak_kw.columns] += cost[shared.deficit_kw.columns] / 2

    values, _ = solve_linear(replace(program, lower=lower, upper=upper, cost=cost), {})
    above_peak_kw = shared.peak_kw.value(values)[0] - choice.peak_kw if has_yearly_peak else 0.0
    excess_kw = max(shared.deficit_kw.value(values)[0], above_peak_kw)
    return bill_of(program, values) / (week.stop - week.begin), excess_kw

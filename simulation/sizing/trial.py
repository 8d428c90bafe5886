"""A first design tried on every week, each by itself. That shows which are hard, and what they all cost together."""

from dataclasses import dataclass, replace

import numpy as np

from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.timebase import Floats
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.model import formulate
from voltyard.simulation.sizing.search import Choice, solved
from voltyard.simulation.sizing.weeks import all_weeks

SLACK_KW = 0.1


@dataclass(frozen=True)
class Trial:
    costs: Floats
    """Of each week, for an interval."""
    alert_messages: list[int]
    """Where the weeks begin that need more than the design's connection or peak, the worst first."""


def trial(case: Case, choice: Choice, progress: Progress) -> Trial:
    weeks, tariff = all_weeks(case), case.site.tariff
    costs, excesses_kw = [], []
    for number, week in enumerate(weeks):
        progress("Trying it on every week", number / len(weeks))
        part = formulate(case, week, case.lifecycle.yearly * case.spans_a_year * week.weight)
        program, shared = part.program, part.shared
        lower, upper, cost = program.lower.copy(), program.upper.copy(), program.cost.copy()
        sizes = np.append(shared.added_kw.columns, shared.added_kwh.columns)
        lower[sizes] = upper[sizes] = np.ravel([(size.kw, size.kwh) for size in choice.design.values()], "F")
        peak_binds = bool(tariff.demand_charge_per_kw) and tariff.demand_period == "year"
        if peak_binds:
            lower[shared.peak_kw.columns] = choice.peak_kw
            cost[shared.peak_kw.columns] += cost[shared.lacking_kw.columns] / 2
        values, _ = solved(replace(program, lower=lower, upper=upper, cost=cost), {})
        costs.append((float((program.money * values).sum()) + program.fixed_money) / (week.stop - week.begin))
        beyond_kw = peak_binds * (shared.peak_kw.value(values)[0] - choice.peak_kw)
        excesses_kw.append(max(shared.lacking_kw.value(values)[0], beyond_kw))
    worst_first = np.argsort(excesses_kw)[::-1].tolist()
    return Trial(np.array(costs), [weeks[at].begin for at in worst_first if excesses_kw[at] > SLACK_KW])

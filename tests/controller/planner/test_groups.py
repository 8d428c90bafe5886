"""A large fleet, planned in groups."""

import numpy as np
import pytest

from benchmarks import cases
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import PlannerSettings


@pytest.mark.parametrize("featured", [False, True])
def test_a_fleet_planned_in_groups_comes_close_to_the_whole_optimum(featured):
    case = cases.grown(cases.load("made-up"), 90)
    case = cases.with_every_feature(case) if featured else case
    start = case.start + 5 * 3600 + 100
    problem = span_problem(case.site, case.history, start, case.start + 29 * 3600, two_way=True)
    whole, grouped = (Planner(PlannerSettings(group_above=most), thorough=False).plan(problem) for most in (90, 45))
    assert not any(departure.missed for departure in grouped.departures)
    assert grouped.cost.total - whole.cost.total <= 0.005 * abs(whole.cost.total)
    assert not np.array_equal(whole.power_kw, grouped.power_kw)

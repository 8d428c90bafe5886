"""Property tests: the solvers agree with each other and with the paper's model, and no plan breaks a limit."""

import numpy as np
import pytest

from benchmarks import paper_milp
from tests.support.depots import MONDAY, paper_depot, wild_depot
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.model import formulate
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.slots import Slots
from voltyard.controller.planner.solvers.choices import Choices
from voltyard.controller.planner.solvers.relaxation import Relaxation
from voltyard.controller.site.fields import within
from voltyard.controller.timebase import Calendar

SLACK = 1e-3


def problem_of(site, history, two_way=True):
    return span_problem(site, history, MONDAY, float(history.series["prices"].ends[-1]), two_way)


def solved(site, problem, solver):
    return Planner(site.planner.model_copy(update={"solver": solver})).plan(problem)


@pytest.mark.parametrize("seed", range(40))
def test_both_solvers_cost_what_the_papers_milp_costs(seed):
    site, history = paper_depot(seed)
    two_way = seed % 5 > 0
    problem = problem_of(site, history, two_way)
    expected = paper_milp.optimum(site, history, MONDAY, problem.count, two_way, gap=0)
    for solver in ("highs", "pyomo:highs"):
        assert solved(site, problem, solver).cost.total == pytest.approx(expected, abs=0.02), solver


def test_the_random_depots_hold_negative_prices_that_need_binaries():
    problems = (problem_of(*paper_depot(seed)) for seed in range(40))
    programs = [formulate(problem, Slots(problem)).program for problem in problems]
    assert sum(Choices(each).broken(Relaxation(each, {}, np.inf).solve()).any() for each in programs) >= 10


@pytest.mark.parametrize("seed", range(25))
def test_the_solvers_agree_with_every_feature_on(seed):
    site, history = wild_depot(seed, count=12)
    problem = problem_of(site, history)
    fast, full = solved(site, problem, "highs"), solved(site, problem, "pyomo:highs")
    assert fast.objective == pytest.approx(full.objective, abs=0.05 + 3e-4 * abs(full.cost.total), rel=1e-7)


@pytest.mark.parametrize("seed", range(100, 250))
def test_no_plan_breaks_a_limit(seed):
    site, history = wild_depot(seed)
    problem = problem_of(site, history)
    plan = Planner(site.planner, thorough=seed % 10 == 0).plan(problem)

    idle_kw = problem.building_kw - problem.pv_kw
    assert plan.grid_kw == pytest.approx(idle_kw + plan.curtailed_kw + plan.power_kw.sum(axis=0))
    assert (plan.curtailed_kw <= problem.pv_kw * site.pv.curtailable + SLACK).all()
    assert (plan.grid_kw <= np.maximum(site.grid.import_limit_kw, idle_kw) + SLACK).all()
    unavoidable_kw = problem.building_kw if site.pv.curtailable else idle_kw
    assert (plan.grid_kw >= np.minimum(-site.grid.export_limit_kw, unavoidable_kw) - SLACK).all()

    starts = MONDAY + 900 * np.arange(problem.count)
    drawn_kw, bays_in_use = np.zeros((len(site.circuits), problem.count)), np.zeros(problem.count)
    packs = [*site.vehicles, *site.batteries]
    for pack, store, power_kw, energy_kwh in zip(packs, problem.stores, plan.power_kw, plan.energy_kwh, strict=True):
        shares = [
            np.clip(np.minimum(s.end, starts + 900) - np.maximum(s.start, starts), 0, None) / 900 for s in store.stays
        ]
        rated_kw = sum(share * stay.max_charge_kw for share, stay in zip(shares, store.stays, strict=True))
        assert (power_kw <= rated_kw + SLACK).all()
        assert (energy_kwh <= max(pack.ceiling_kwh, pack.initial_kwh) + SLACK).all()
        assert (energy_kwh >= min(pack.floor_kwh, pack.initial_kwh) - SLACK).all()
        for share, stay in zip(shares, store.stays, strict=True):
            whole = (share == 1) & (starts + 900 < stay.end)
            running_kw = np.abs(power_kw[whole & (np.abs(power_kw) > SLACK)])
            tapered = store.is_vehicle and pack.taper_soc < 1
            assert tapered or (running_kw >= stay.min_power_kw - SLACK).all()
            for circuit in stay.circuits:
                drawn_kw[circuit] += np.where(share == 1, power_kw, 0) if store.is_vehicle else power_kw
            bays_in_use += share * store.is_vehicle
            if store.is_vehicle:
                soc = energy_kwh[whole] / pack.capacity_kwh
                left = np.interp(soc, [0, pack.taper_soc, 1], [1, 1, pack.taper_end_share if tapered else 1])
                assert (power_kw[whole] <= left * stay.max_charge_kw + SLACK).all()
                assert (soc[power_kw[whole] < -SLACK] >= max(pack.v2g_min_soc, pack.min_soc) - SLACK).all()
        if store.is_vehicle:
            allowed = within(pack.v2g_hours, Calendar.of(problem.first, problem.count, site.zone)) & pack.v2g
            assert (power_kw[~allowed] >= -SLACK).all()
    assert (bays_in_use <= len(site.chargers) + SLACK).all()
    assert (np.array([circuit.limit_kw for circuit in site.circuits]) + SLACK >= np.abs(drawn_kw).T).all()

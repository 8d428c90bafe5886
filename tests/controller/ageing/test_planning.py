"""Plans, replays and the running bill under a model of ageing."""

from contextlib import closing
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site, run, wild_depot
from voltyard import plan, replay
from voltyard.adapters.files.problem_file import read_problem, save_problem
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.live.controller import Controller
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.daemon.state_saver import StateSaver
from voltyard.simulation.report.savings import by_cause, by_pack
from voltyard.simulation.result import Result
from voltyard.simulation.runs import ClosedLoop
from voltyard.simulation.statements import statements
from voltyard.simulation.wear import battery_life

STRESS, DEPTH = {"model": "stress"}, {"model": "depth", "cycle_life": "li-ion"}
HUMP = [{"soc": soc, "fade_per_day": fade} for soc, fade in ((0.25, 1e-4), (0.5, 9e-4), (0.75, 2e-4), (1, 3e-4))]
SOCS, RATES = (0.0, 0.25, 0.5, 0.75, 1.0), (0.25, 0.5)


def charge_table(fade):
    points = (point for point in product(SOCS, SOCS, RATES) if point[0] < point[1])
    return [
        dict(zip(("start_soc", "end_soc", "rate", "fade"), (*point, fade(*point)), strict=True)) for point in points
    ]


TABLES = STRESS | {"rest_table": HUMP, "charge_table": charge_table(lambda a, b, rate: 1e-4 * (b - a) ** 0.5 * rate)}


def aged(site, ageing, **more):
    return parse_site(site.model_dump() | {"ageing": ageing} | more, "test")


def problem_of(site, history):
    return span_problem(site, history, MONDAY, float(history.series["prices"].ends[-1]), two_way=True)


@pytest.mark.parametrize("mode", ["plan", "replay"])
def test_under_stress_a_truck_charges_just_before_it_leaves(mode):
    history, vehicle = make_history([0.1] * 12, t1=[(11, 20, 100, 1.0)]), {"initial_soc": 0.5, "v2g": False}
    blind, aware = (run(mode, make_site(vehicle=vehicle, ageing=each), history) for each in ({}, STRESS))
    assert blind.flows.power_kw[0, :12].sum() / 4 == pytest.approx(200, abs=1)
    assert aware.flows.power_kw[0, :30].sum() == 0
    assert aware.summary["missed_departures"] == 0


@pytest.mark.parametrize(("saving", "early"), [(0.005, False), (0.05, True)])
def test_it_charges_early_only_for_more_than_the_hours_at_rest_cost(saving, early):
    """Below the knee a kWh costs 2.16e-6 / 0.2 x 139 = 0.0015 an hour, so 0.0135 for these nine hours."""
    history = make_history([0.1 - saving] + [0.1] * 10, t1=[(10, 20, 100, 0.75)])
    result = run("plan", make_site(vehicle={"initial_soc": 0.5, "v2g": False}, ageing=STRESS), history)
    assert by_hour(result.flows.power_kw[0])[0] == (100 if early else 0)


def test_a_fast_charger_is_slowed_down_to_near_the_best_steady_rate():
    site = make_site(charger={"max_charge_kw": 400}, vehicle={"initial_soc": 0.1, "v2g": False}, ageing=STRESS)
    history = make_history([0.1] * 5, t1=[(4, 20, 100, 0.9)])
    problem, result = problem_of(site, history), run("plan", site, history)

    def steady(intervals):
        power_kw = np.zeros((1, 20))
        power_kw[0, 16 - intervals : 16] = 320 * 4 / intervals
        return problem.wear(power_kw, 40 + np.cumsum(power_kw, axis=1) / 4 - 100 * (np.arange(20) >= 16))

    best = min(map(steady, range(4, 17)))
    assert result.cost.wear == pytest.approx(best, rel=0.03)
    assert steady(4) > 1.3 * best


@pytest.mark.parametrize(("soc", "fed_kwh"), [(1.0, 80), (0.5, 0)])
def test_by_depth_the_same_spread_pays_in_a_full_battery_and_not_in_a_half_empty_one(soc, fed_kwh):
    """The top band of 80 kWh costs 139 x 0.2^0.825 / 1331 = 0.028 a kWh, and the next 0.075."""
    site = make_site(vehicle={"initial_soc": soc}, ageing=DEPTH)
    result = run("plan", site, make_history([0.16, 0.16, 0.1, 0.1]))
    assert -result.flows.power_kw.clip(None, 0).sum() / 4 == pytest.approx(fed_kwh, abs=0.01)
    assert result.cost.wear == pytest.approx(400 * 139 * (fed_kwh / 400) ** 1.825 / 1331, abs=1e-3)


@pytest.mark.parametrize("trucks", [1, 40])
def test_quick_small_cycles_deep_in_a_battery_do_not_pass_for_shallow_ones(trucks):
    site, history = (
        make_site(trucks, vehicle={"initial_soc": 0.2}, grid={"import_limit_kw": 5000}, ageing=DEPTH),
        make_history([0.1] * 3),
    )
    prices = history.series["prices"]
    zigzag = replace(history, series={"prices": replace(prices, values=np.tile([0.1, 0.16], 6))})
    assert run("plan", site, zigzag).flows.power_kw == pytest.approx(0)


def test_a_hump_in_the_rest_table_is_charged_across_and_not_averaged_away():
    """Resting at 50 % costs more than at 75 %, which the convex hull of the table would hide."""
    site = make_site(vehicle={"initial_soc": 0.5, "v2g": False}, ageing=STRESS | {"rest_table": HUMP})
    result = run("plan", site, make_history([0.1] * 12, t1=[(11, 20, 100, 1.0)]))
    assert by_hour(result.flows.power_kw[0]) == pytest.approx([100] + [0] * 9 + [100, 0], abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_charge_table_is_followed_as_well_as_by_a_search(seed):
    """Two stops share 200 kWh. How they split it, and how fast each charges, is all that there is to choose."""
    random = np.random.default_rng(seed)
    table = charge_table(lambda start, end, rate: float(random.uniform(0, 3e-4)) * (1 + rate))
    for slow, fast in zip(table[::2], table[1::2], strict=True):
        fast["fade"] = 2 * slow["fade"]
    ageing = STRESS | {"charge_table": table, "rest_table": [{"soc": 0.5, "fade_per_day": 0}], "discharge_fade": 0}
    vehicle = {"initial_soc": 0.25, "v2g": False}
    site = make_site(charger={"max_charge_kw": 200}, vehicle=vehicle, ageing=ageing, planner={"gap": 0})
    result = run("plan", site, make_history([1.0] * 8, t1=[(3, 4, 100, 0.25), (7, 9, 100, 0.5)]))
    first = np.linspace(0, 0.5, 201)
    fade = site.ageing.priced.curves.charge_fade
    both = fade(0.25 + 0 * first, 0.25 + first, first / 3) + fade(first, 0.5 + 0 * first, (0.5 - first) / 3)
    assert result.cost.energy == pytest.approx(200)
    assert result.cost.wear == pytest.approx(both.min() / 0.2 * 139 * 400, abs=0.02)


@pytest.mark.parametrize("ageing", [STRESS, DEPTH, TABLES], ids=["stress", "depth", "tables"])
@pytest.mark.parametrize("seed", range(4))
def test_highs_and_pyomo_agree_with_every_feature_on(seed, ageing):
    site, history = wild_depot(seed, count=8)
    problem = problem_of(aged(site, ageing), history)
    fast, full = (
        Planner(site.planner.model_copy(update={"solver": name})).plan(problem) for name in ("highs", "pyomo:highs")
    )
    assert fast.objective == pytest.approx(full.objective, abs=0.05 + 3e-4 * abs(full.cost.total), rel=1e-7)


@pytest.mark.parametrize("ageing", [STRESS, DEPTH], ids=["stress", "depth"])
@pytest.mark.parametrize("seed", range(100, 115))
def test_ageing_leaves_no_truck_shorter_and_its_bill_adds_up(seed, ageing):
    site, history = wild_depot(seed)
    blind, aware = (run("plan", each, history) for each in (site, aged(site, ageing)))
    assert aware.summary["shortfall_kwh"] <= blind.summary["shortfall_kwh"] + 0.6
    baseline = aware.uncontrolled()
    assert sum(by_cause(aware, baseline).values()) == pytest.approx(baseline.cost.total - aware.cost.total)
    assert sum(each.cost.wear for each in statements(aware, baseline)) == pytest.approx(aware.cost.wear)
    assert aware.flows.curtailed_kw.any() or abs(by_pack(aware, baseline).rest) < 1 + baseline.cost.demand


@pytest.mark.parametrize("ageing", [STRESS, DEPTH, TABLES], ids=["stress", "depth", "tables"])
def test_a_depot_with_nobody_at_home_or_no_trucks_is_planned(ageing):
    away = run("plan", make_site(ageing=ageing), make_history([0.1] * 2, t1=[(-1, 9, 100, 1.0)]))
    empty = run("plan", make_site(0, ageing=ageing), make_history([0.1] * 2))
    assert (away.cost.energy, empty.cost.total) == (0, 0)


@pytest.mark.parametrize("ageing", [DEPTH, TABLES], ids=["depth", "tables"])
def test_a_saved_problem_keeps_its_model_of_ageing(ageing, tmp_path):
    site = make_site(ageing=ageing)
    problem = problem_of(site, make_history([0.1] * 2))
    assert read_problem(save_problem(tmp_path, problem, site.planner, "test")).problem.ageing == site.ageing.priced


@pytest.mark.parametrize("ageing", [STRESS, DEPTH], ids=["stress", "depth"])
def test_the_running_bill_agrees_with_the_simulators_while_trucks_are_at_home(ageing):
    site = make_site(2, vehicle={"initial_soc": 0.6}, ageing=ageing)
    history = make_history([0.3, 0.5, 0.1, 0.1, 0.1, 0.5, 0.1, 0.1])
    loop = ClosedLoop(site, history, MONDAY, at(8), two_way=True)
    loop.run_until(at(8))
    loop.controller.decide(at(8))
    simulated = Result.billed(site, history, "bidirectional", loop.depot.flows()).cost
    assert simulated.wear > 10
    assert loop.controller.state.cost.wear == pytest.approx(simulated.wear, rel=0.02)


@pytest.mark.parametrize(("mode", "end"), [(plan, "2021-08-16"), (replay, "2021-08-11")])
def test_on_the_shared_depot_stress_rests_trucks_lower_and_costs_less(shared, mode, end):
    case = shared / "data" / "cases" / "summer.toml", "2021-08-09", end, "unidirectional"
    settled = ["tariff.peak_so_far_kw=450"]  # Or two days' gain would drown in a year's demand charge on a kW.
    blind, aware = mode(*case, settled), mode(*case, [*settled, "ageing.model=stress"])
    rebilled = Result.billed(aware.site, blind.history, blind.strategy, blind.flows)
    assert aware.cost.total < rebilled.cost.total
    assert aware.summary["missed_departures"] == 0
    before, after = (battery_life(aware.site, each.flows) for each in (blind, aware))
    assert after.mean_soc.mean() < before.mean_soc.mean() - 0.005
    assert after.years.mean() > before.years.mean()


@pytest.mark.parametrize(("soc", "fed_kwh"), [(1.0, 98), (0.5, 0)])
def test_a_truck_on_its_own_feeds_back_until_one_more_kwh_wears_as_much_as_it_earns(soc, fed_kwh):
    """139 x 1.825 x depth^0.825 / 1331 reaches the spread of 0.06 at a depth of 24.6 %."""
    site = make_site(vehicle={"initial_soc": soc}, ageing=DEPTH)
    result = run("plan", site, make_history([0.16, 0.16, 0.1, 0.1]), "decentralised")
    assert -result.flows.power_kw.clip(None, 0).sum() / 4 == pytest.approx(fed_kwh, abs=1)


def test_a_plan_under_stress_outlasts_a_restart_and_no_charge_is_billed_twice(tmp_path):
    site = make_site(vehicle={"initial_soc": 0.5, "v2g": False}, ageing=STRESS)
    loop = ClosedLoop(site, make_history([0.01] * 2 + [0.5] * 4, t1=[(5, 9, 100, 1.0)]), MONDAY, at(6), two_way=True)
    with closing(StateStore(tmp_path, 1)) as state_store:
        saving = StateSaver(loop.controller, state_store, MONDAY)
        loop.run_until(at(3.1))
        saving.tick(at(3.1))
    with closing(StateStore(tmp_path, 1)) as state_store:
        StateSaver(restarted := Controller(site, at(3.1)), state_store, at(3.1))
    assert restarted.active_plan.problem.ageing == site.ageing.priced
    restarted.decide(at(3.25))
    assert restarted.state.cost.wear == pytest.approx(0.25 * 5.67e-6 / 0.2 * 139 * 400, rel=0.01)

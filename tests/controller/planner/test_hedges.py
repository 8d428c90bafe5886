"""The hedges that live control adds to the model against forecast error."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.model import formulate
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.slots import Slots


def planned_kw(site, history, two_way=False, **hedges):
    hours = len(history.series["prices"].values) / 4
    problem = span_problem(site, history, MONDAY, at(hours), two_way)
    problem = replace(problem, **{name: np.repeat(np.array(kw, float), 4) for name, kw in hedges.items()})
    return by_hour(Planner(site.planner).plan(problem).power_kw[0])


def test_a_truck_does_not_wait_for_cheap_hours_that_would_need_the_whole_connection():
    site = make_site(vehicle={"initial_soc": 0.5}, grid={"import_limit_kw": 100})
    history = make_history([0.3, 0.1, 0.1, 0.1], t1=[(3, 9, 0, 1.0)])
    assert planned_kw(site, history) == [0, 100, 100, 0]
    assert planned_kw(site, history, limit_margin_kw=[0, 20, 20, 20])[0] == 2 * 20


def test_a_cheap_hour_is_used_in_full_if_there_is_time_to_make_up_for_a_surprise():
    site = make_site(vehicle={"initial_soc": 0.75}, grid={"import_limit_kw": 100})
    history = make_history([0.3, 0.1, 0.3, 0.3], t1=[(3, 9, 0, 1.0)])
    assert planned_kw(site, history, limit_margin_kw=[0, 20, 20, 20]) == [0, 100, 0, 0]


def test_room_under_the_peak_is_used_early_where_the_last_hour_is_uncertain():
    site = make_site(vehicle={"initial_soc": 0.75}, tariff={"demand_charge_per_kw": 20, "peak_so_far_kw": 100})
    history = make_history([0.2, 0.1, 0.1], t1=[(2, 9, 0, 1.0)])
    assert planned_kw(site, history) == [0, 100, 0]
    assert planned_kw(site, history, peak_margin_kw=[0, 30, 30]) == [30, 70, 0]


@pytest.mark.parametrize(("pv_std_kw", "sold_kw"), [(0, 100), (60, 40)])
def test_energy_is_sold_only_against_the_sun_that_is_sure_to_replace_it(pv_std_kw, sold_kw):
    """Selling earns 0.10. Sun costs 0.05, but a third of what is uncertain will be bought at 0.25: 0.117 in all."""
    site = make_site(vehicle={"initial_soc": 1}, tariff={"levies_per_kwh": 0.2})
    history = make_history([0.1, 0.05], pv=[0, 100])
    assert planned_kw(site, history, True, pv_std_kw=[0, pv_std_kw]) == [-sold_kw, sold_kw]


def test_the_pv_scenarios_never_make_it_pay_to_buy_and_sell_at_once():
    site = make_site(tariff={"levies_per_kwh": 0.13, "v2g_levies_per_kwh": 0, "grid_fee_per_kwh": 0.05})
    problem = span_problem(site, make_history([0.1], pv=[50]), MONDAY, at(1), two_way=True)
    program = formulate(replace(problem, pv_std_kw=np.full(4, 30.0)), Slots(problem)).program
    round_trip = sum(program.cost[program.columns[name].span] for name in ("import_kw", "export_kw", "refunded_kw"))
    assert round_trip == pytest.approx(0.25 * 0.05 / 3)

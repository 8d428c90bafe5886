"""A depot planned with `planner.solver = "none"`."""

import json
import subprocess
import sys

import pytest

import voltyard
from tests.support.depots import MONDAY, at, by_hour, make_history, make_site, paper_depot, run, wild_depot
from voltyard.controller.planner.long_horizon.expected_peak import expected_peak_job, expected_peak_kw
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner, plan_without_solver

NONE = {"solver": "none"}
EMPTY = {"initial_soc": 0}


def planned(history, trucks=1, vehicle=EMPTY, **sections):
    return run("plan", make_site(trucks, vehicle=vehicle, planner=NONE, **sections), history)


def test_it_buys_in_the_cheapest_hours_and_takes_the_sun_first():
    history = make_history([0.3, 0.1, 0.2, 0.3, 0.3], pv=[0, 0, 0, 60, 0], t1=[(4, 9, 0, 0.5)])
    assert by_hour(planned(history, tariff={"export_price": 0.01}).flows.power_kw[0]) == [0, 100, 40, 60, 0]


def test_the_first_to_leave_does_not_take_the_only_room_that_a_later_one_has():
    history = make_history([0.3, 0.1, 0.2, 0.2], t1=[(2, 9, 0, 0.25)], t2=[(-1, 1, 0, 0), (3, 9, 0, 0.5)])
    result = planned(history, 2, grid={"import_limit_kw": 100})
    assert [by_hour(each) for each in result.flows.power_kw] == [[100, 0, 0, 0], [0, 100, 100, 0]]


@pytest.mark.parametrize(("so_far_kw", "peak_kw"), [(0, 20 + 400 / 4), (170, 170)])
def test_the_peak_rises_only_as_far_as_departures_need(so_far_kw, peak_kw):
    trip = [(4, 9, 0, 0.5)]
    history = make_history([0.4, 0.1, 0.3, 0.2, 0.2], building=[20] * 5, t1=trip, t2=trip)
    summary = planned(history, 2, tariff={"demand_charge_per_kw": 10, "peak_so_far_kw": so_far_kw}).summary
    assert (summary["peak_kw"], summary["missed_departures"]) == (pytest.approx(peak_kw, abs=0.5), 0)


def test_the_lowest_priority_goes_short():
    trip = [(2, 9, 0, 0.375)]
    history = make_history([0.1] * 3, t1=trip, t2=trip)
    result = planned(history, 2, grid={"import_limit_kw": 100}, settings=["vehicles.t2.priority=1"])
    assert [round(each.shortfall_kwh) for each in result.flows.departures] == [100, 0]


def test_a_stay_that_is_too_short_is_made_up_for_in_the_one_before():
    result = planned(make_history([0.3, 0.2, 0.1, 0.1, 0.1], t1=[(2, 3, 50, 0.125), (4, 9, 0, 0.5)]))
    assert by_hour(result.flows.power_kw[0]) == [50, 100, 0, 100, 0]


def test_a_stationary_battery_helps_a_weak_connection_and_trades():
    battery = {"id": "b", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "min_soc": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    history = make_history([0.2, 0.2, 0.3, 0.1, 0.5, 0.1, 0.1], t1=[(2, 9, 0, 0.5)])
    result = planned(history, grid={"import_limit_kw": 50}, batteries=[battery])
    assert result.summary["missed_departures"] == 0
    assert by_hour(result.flows.power_kw[1]) == [-50, -50, 0, 50, -50, 50, 50]


def test_random_depots_pass_the_check_and_are_served_nearly_as_the_solver_serves_them():
    dispatched_kwh = solved_kwh = 0.0
    for seed in range(60):
        site, history = (wild_depot if seed % 4 else paper_depot)(seed)
        problem = span_problem(site, history, MONDAY, float(history.series["prices"].ends[-1]), two_way=False)
        plan = plan_without_solver(problem)
        if seed < 12:
            dispatched_kwh += sum(each.shortfall_kwh for each in plan.departures)
            solved_kwh += sum(each.shortfall_kwh for each in Planner(site.planner).plan(problem).departures)
    assert dispatched_kwh <= 1.02 * solved_kwh


def test_the_expected_peak_is_what_past_weeks_needed():
    site = make_site(vehicle=EMPTY, planner=NONE, tariff={"demand_charge_per_kw": 10, "expected_peak_kw": "history"})
    history = make_history([0.1] * 168, t1=[(5, 9, 400, 1.0)])
    assert expected_peak_kw(expected_peak_job(site, history, at(168), 0.0, False)) == pytest.approx(400 / 5, abs=0.5)


def test_the_summer_week_keeps_most_of_the_one_way_plans_saving(shared, tmp_path):
    site_file, uncontrolled, one_way = shared / "data/cases/summer.toml", 14488.96, 4005.89
    result = voltyard.replay(site_file, "2021-08-09", "2021-08-16", settings=["planner.solver=none"])
    result.write(tmp_path)
    audit = subprocess.run([sys.executable, shared / "tools/audit", site_file, tmp_path], capture_output=True)
    report = json.loads(audit.stdout)
    assert (report["first_violations"], result.summary["missed_departures"]) == ([], 0)
    assert uncontrolled - report["cost"]["total"] >= 0.95 * (uncontrolled - one_way)

"""Situations in which other energy managers have given no plan, or a wrong one."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site, run
from voltyard.adapters.files.problem_file import read_problem, save_problem
from voltyard.controller.errors import PlanningError
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.solvers import highs
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import day_start
from voltyard.simulation import runs

both_modes = pytest.mark.parametrize("mode", ["plan", "replay"])


def alerts_after(site, history, seconds):
    loop = runs.ClosedLoop(site, history, MONDAY, float(history.series["prices"].ends[-1]), two_way=True)
    loop.run_until(MONDAY + seconds)
    return set(loop.controller.alerts.active)


@both_modes
def test_a_truck_below_its_floor_is_planned_from_its_true_state(mode):
    site = make_site(vehicle={"initial_soc": 0.08, "min_soc": 0.15})
    result = run(mode, site, make_history([0.9, 0.1, 0.8, 0.8]))
    # It may not sell in the dear first hour, and later only what lies above 60 kWh.
    assert by_hour(result.flows.power_kw[0]) == pytest.approx([0, 100, -36, -36], abs=36.1)
    assert result.flows.energy_kwh[0, [3, 7, -1]] == pytest.approx([32, 132, 60], abs=0.1)


@both_modes
def test_a_truck_above_its_ceiling_is_not_charged_past_it_again(mode):
    result = run(mode, make_site(vehicle={"initial_soc": 1, "max_soc": 0.9}), make_history([-0.5, 0.5, -0.5]))
    assert result.flows.energy_kwh[0, [3, 7, 11]] == pytest.approx([400, 300, 360], abs=0.1)


@both_modes
def test_an_impossible_target_gets_full_power_and_the_others_are_still_served(mode):
    site = make_site(2, charger={"max_charge_kw": 150}, vehicle={"initial_soc": 0})
    history = make_history([0.5, 0.1, 0.1], t1=[(1, 9, 0, 1)], t2=[(2, 9, 0, 0.375)])
    result = run(mode, site, history)
    assert result.flows.power_kw[0, :4] == pytest.approx([150] * 4, abs=0.01)
    assert (result.summary["missed_departures"], result.summary["shortfall_kwh"]) == pytest.approx((1, 250), abs=0.01)
    assert alerts_after(site, history, seconds=1) == {(AlertKind.NOT_READY, "t1")}


@both_modes
def test_a_building_past_the_limit_still_gets_a_plan_and_an_alert(mode):
    site = make_site(vehicle={"initial_soc": 0}, grid={"import_limit_kw": 200})
    history = make_history([0.1, 0.2, 0.3], building=[260, 100, 100], t1=[(2, 9, 0, 0.25)])
    result = run(mode, site, history)
    assert by_hour(result.flows.grid_kw)[:2] == pytest.approx([260, 200], abs=0.1)
    assert (AlertKind.OVERLOAD, "grid") in alerts_after(site, history, seconds=1)


@both_modes
def test_a_truck_that_can_discharge_keeps_the_building_within_the_limit(mode):
    result = run(mode, make_site(grid={"import_limit_kw": 200}), make_history([0.1] * 3, building=[260, 50, 50]))
    assert result.flows.grid_kw.max() <= 200.01


def test_a_solver_that_times_out_gives_an_error_and_no_plan():
    site = make_site(planner={"time_limit_s": 1e-9})
    with pytest.raises(PlanningError, match="time limit"):
        run("plan", site, make_history([0.1, 0.2]))


@pytest.mark.parametrize(
    ("family", "value", "fault"),
    [
        ("discharge_kw", 50.0, "runs both ways"),
        ("charge_kw", 20.0, "below its minimum"),
        ("charge_kw", 120.0, "past its rating"),
        ("charge_kw", np.nan, "no valid power"),
    ],
)
def test_a_fractional_or_senseless_answer_is_discarded(monkeypatch, family, value, fault):
    def spoilt(program, *arguments, honest=highs.solve):
        solution = honest(program, *arguments)
        values = solution.values.copy()
        values[program.columns[family].offset] = value
        return replace(solution, values=values)

    monkeypatch.setattr(highs, "solve", spoilt)
    with pytest.raises(PlanningError, match=fault):
        run("plan", make_site(charger={"min_power_kw": 40}, vehicle={"initial_soc": 0}), make_history([-0.1]))


@pytest.mark.parametrize("good_plans", [0, 1])
def test_without_a_solver_every_truck_still_leaves_ready(good_plans):
    plans = []

    def failing(planner, problem):
        if len(plans) >= good_plans:
            raise PlanningError("broken")
        plans.append(planner.plan(problem))
        return plans[-1]

    site = make_site(3, vehicle={"initial_soc": 0}, grid={"import_limit_kw": 150})
    history = make_history([0.1] * 5, t1=[(4, 9, 0, 0.5)], t2=[(1, 9, 0, 0.25)], t3=[(-1, 1, 0, 0), (4, 9, 0, 0.7)])
    result = runs.replay(site, history, MONDAY, at(5), Strategy.BIDIRECTIONAL, solve=failing)
    assert result.summary["missed_departures"] == 0
    assert result.flows.grid_kw.max() <= 150.01


@both_modes
@pytest.mark.parametrize("price", [0.0, -0.01])
def test_nothing_moves_between_trucks_for_no_gain(mode, price):
    result = run(mode, make_site(2), make_history([price] * 3))
    assert not result.flows.power_kw.round(6).any()


def test_a_full_truck_burns_no_energy_by_running_both_ways():
    site = make_site(2, vehicle={"charge_efficiency": 0.8, "discharge_efficiency": 0.8})
    result = run("plan", site, make_history([-1.0]))
    power_kw = result.flows.power_kw
    stored_kwh = 400 + 0.25 * np.cumsum(np.where(power_kw > 0, 0.8 * power_kw, power_kw / 0.8), axis=1)
    assert result.flows.energy_kwh == pytest.approx(stored_kwh)
    # The best cycle in four intervals sells 128 kW over two and buys 200 kW over two: 18 kWh for each truck.
    assert result.cost.total == pytest.approx(-36, abs=0.05)


def test_the_meter_never_runs_both_ways_when_selling_pays_more_than_buying():
    result = run("plan", make_site(0, tariff={"export_price": 0.3}), make_history([0.1], building=[50]))
    assert result.cost.total == pytest.approx(5)


@both_modes
@pytest.mark.parametrize(("curtailable", "cost"), [(True, 0), (False, 16)])
def test_sun_at_a_negative_price_is_curtailed_or_paid_for(mode, curtailable, cost):
    site = make_site(pv={"peak_kw": 300, "curtailable": curtailable}, tariff={"levies_per_kwh": 0.2})
    result = run(mode, site, make_history([-0.1], building=[40], pv=[200]), "unidirectional")
    assert result.cost.total == pytest.approx(cost, abs=0.01)


@both_modes
def test_two_trucks_on_one_feeder_both_finish(mode):
    charger = {"max_charge_kw": 150, "circuit": "feeder"}
    site = make_site(2, charger=charger, vehicle={"initial_soc": 0}, circuits=[{"id": "feeder", "limit_kw": 150}])
    trip = [(3, 9, 0, 0.375)]
    result = run(mode, site, make_history([0.3, 0.2, 0.01, 0.3], t1=trip, t2=trip), "unidirectional")
    assert by_hour(result.flows.grid_kw) == pytest.approx([0, 150, 150, 0], abs=0.1)
    assert result.summary["missed_departures"] == 0


@both_modes
def test_sun_and_discharge_together_keep_the_export_limit(mode):
    site = make_site(2, grid={"export_limit_kw": 250}, pv={"peak_kw": 300})
    result = run(mode, site, make_history([2.0, 0.1], pv=[200, 0]))
    assert result.flows.grid_kw[:4] == pytest.approx([-250] * 4, abs=0.01)


@both_modes
@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_short_and_long_days_are_planned_stored_and_billed(mode, day, hours, tmp_path):
    night = [{"start": "00:00", "end": "06:00", "import_price": 0.1}]
    site = make_site(vehicle={"v2g": False}, tariff={"import_price": 0.3, "time_of_use": night})
    start, end = day_start(day, site.zone), day_start(date.fromordinal(day.toordinal() + 1), site.zone)
    history = make_history([0] * hours, building=[10] * hours, start=start)
    result = getattr(runs, mode)(site, history, start, end, Strategy.BIDIRECTIONAL)
    assert result.cost.total == pytest.approx(10 * ((hours - 18) * 0.1 + 18 * 0.3))

    result.write(tmp_path)
    times = [line.split(",")[0] for line in (tmp_path / "site.csv").read_text().splitlines()[1:]]
    assert len(set(times)) == 4 * hours
    saved = read_problem(save_problem(tmp_path, span_problem(site, history, start, end, True), site.planner, "test"))
    assert Planner(saved.settings).plan(saved.problem).cost.total == pytest.approx(result.cost.total)

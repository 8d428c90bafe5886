"""What happens to the controller itself: its power, its broker, its solver and its clock."""

import pytest

from tests.support.depots import MONDAY, make_history, make_site
from tests.support.faults import (
    ALLOWANCE_S,
    alerted_at,
    fault,
    hungry,
    mean_grid_kw,
    play,
    power_kw,
    seconds_over,
    shortfalls_kwh,
    spans,
    with_usual_building,
)
from voltyard.controller.forecast.sun import clear_sky_kw


def under_a_peak(hours=6):
    """A 100 kW charger that has 70 kW under the period's peak, and a cheap first hour to tempt it."""
    tariff = {"demand_charge_per_kw": 100, "peak_so_far_kw": 120, "levies_per_kwh": 0.1, "v2g_refund": "ledger"}
    history = make_history([0.05] + [0.2] * (hours - 1), t1=[(hours - 0.25, 12, 0, 1.0)])
    return make_site(vehicle={"initial_soc": 0.5}, tariff=tariff), with_usual_building(history, 50)


def peak_kw(record):
    return max(record.control_system.controller.state.account.peaks_kw.values())


def test_a_power_cut_loses_neither_the_stay_nor_the_peak_nor_the_ledger():
    record = play(*under_a_peak(), fault("building-step", 0, 900, kw=90), fault("power-cut", 2100, 60), until_s=2190)
    state = record.control_system.controller.state
    assert power_kw(record, 2130) == 0
    assert state.fleet.stays["c1"].since == MONDAY
    assert peak_kw(record) == pytest.approx(140, abs=1)
    assert state.account.ledger_kwh == pytest.approx((140 - 50) / 4, abs=1)


def test_the_interval_is_finished_on_the_energy_from_before_the_restart():
    # Five minutes at 200 kW use up 16.7 of the quarter hour's 30 kWh, which leaves 80 kW for the other ten.
    faults = fault("building-step", 900, 300, kw=150), fault("controller-dead", 1290, 10)
    record = play(*under_a_peak(), *faults, until_s=1800)
    assert mean_grid_kw(record, 900, 1800) == pytest.approx(120, abs=1.5)


def test_there_is_no_surge_when_power_returns():
    record = play(*hungry(charger={"fallback_kw": 20}), fault("power-cut", 1000, 200), until_s=1500)
    assert seconds_over(record, 200) == 0
    assert power_kw(record, 1260) == pytest.approx(150, abs=1)


def test_setpoints_lapse_while_the_broker_is_away_and_return_with_it():
    record = play(*hungry(charger={"fallback_kw": 20}), fault("broker-outage", 1000, 600), until_s=1800)
    assert power_kw(record, 1100) == pytest.approx(150, abs=1)
    assert power_kw(record, 1000 + 360) == 2 * 20
    assert power_kw(record, 1630) == pytest.approx(150, abs=1)
    assert seconds_over(record, 200) == 0


def test_a_solver_that_always_fails_costs_no_departure():
    record = play(*under_a_peak(), fault("solver-fails"))
    assert shortfalls_kwh(record) == [0]
    assert alerted_at(record, "solver-fallback") <= 60


@pytest.mark.parametrize("by_s", [-50 * 365 * 86400, -3600, -400, 400, 3600, 40 * 86400])
@pytest.mark.parametrize("wrong_from_s", [0, 1000])
def test_a_clock_that_is_put_right_leaves_the_peak_and_the_period_as_they_were(by_s, wrong_from_s):
    record = play(*under_a_peak(), fault("clock-jump", wrong_from_s, 1300 - wrong_from_s, by_s=by_s))
    truth_kw = max(120, record.depot.flows().grid_kw.max())
    assert peak_kw(record) <= truth_kw + 1
    assert record.depot.flows().grid_kw[2:].max() == pytest.approx(120, abs=1.5)
    assert shortfalls_kwh(record) == [0]


def test_a_clock_that_alone_runs_ahead_overloads_nothing():
    faults = fault("clock-jump", 1000, 300, by_s=3600, alone=True), fault("building-step", 1500, kw=100)
    record = play(*hungry(charger={"fallback_kw": 20}), *faults, until_s=5400)
    assert seconds_over(record, 200) <= ALLOWANCE_S
    assert power_kw(record, 5300) == pytest.approx(50, abs=1)


@pytest.mark.parametrize("dies_at", [1000, 1021, 1043])
def test_no_mix_of_lapsed_and_live_setpoints_overloads_a_circuit(dies_at):
    charger, circuits = {"fallback_kw": 50, "circuit": "feeder"}, [{"id": "feeder", "limit_kw": 100}]
    site = make_site(2, charger=charger, circuits=circuits, vehicle={"initial_soc": 0})
    history = make_history([0.1] * 5, t1=[(4, 9, 0, 1.0)], t2=[(4.5, 9, 0, 0.0)])
    record = play(site, history, fault("controller-dead", dies_at), until_s=1800)
    assert record.at(MONDAY + dies_at).power_kw == pytest.approx({"c1": 100, "c2": 0}, abs=0.5)
    assert max(sum(moment.power_kw.values()) for moment, _ in spans(record, 60)) <= 100
    assert record.at(MONDAY + dies_at + 360).power_kw == {"c1": 50, "c2": 50}


def test_the_controller_knows_the_clear_sky_under_faults_too_and_after_a_restart():
    site = make_site(site={"latitude": 50, "longitude": 10}, pv={"peak_kw": 100})
    record = play(site, make_history([0.1] * 2, pv=[0] * 2), fault("power-cut", 60, 60), until_s=180)
    first = int(MONDAY // 900)
    known_kw = record.control_system.controller.state.forecasts.pv.clear_sky_kw.means(first, 96)
    assert known_kw == pytest.approx(clear_sky_kw(site, first, 96).values)

"""Vehicles that charge more slowly than the site file says, where the cheap hours come last."""

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site
from tests.support.faults import fault, play, power_kw, shortfalls_kwh, spans
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.snapshot import restore, take_snapshot

POST = {"max_charge_kw": 22.08, "max_discharge_kw": 0, "min_power_kw": 4.14, "grid_phases": [1, 2, 3]}
VAN = {"capacity_kwh": 50, "initial_soc": 0.2}
FALLING_PRICES = [0.4 - 0.03 * hour for hour in range(10)]
ONE_NIGHT = make_history(FALLING_PRICES, t1=[(9.75, 12, 0, 1.0)])
TRUCK_SITE = make_site(vehicle={"initial_soc": 0})
TWO_NIGHTS = make_history(FALLING_PRICES * 2, t1=[(9.75, 10, 240, 0.6), (19.75, 22, 0, 0.6)])


def test_a_van_shows_its_phases_while_one_phase_is_still_enough():
    record = play(make_site(charger=POST, vehicle=VAN), ONE_NIGHT, fault("truck-one-phase"))
    assert power_kw(record, 3600) == 0
    assert shortfalls_kwh(record) == [0]


def test_a_van_that_shows_three_phases_goes_back_to_waiting_for_the_cheap_hours():
    record = play(make_site(charger=POST, vehicle=VAN), ONE_NIGHT)
    early_kwh = sum(moment.power_kw["c1"] * seconds for moment, seconds in spans(record, 0, 6 * 3600)) / 3600
    assert 0 < early_kwh < 1
    assert shortfalls_kwh(record) == [0]


def test_a_van_with_listed_phases_gets_no_trial():
    record = play(make_site(charger=POST, vehicle=VAN | {"phases": 3}), ONE_NIGHT)
    assert not any(moment.power_kw["c1"] for moment, _ in spans(record, 0, 6 * 3600))


def test_a_truck_that_was_slow_one_night_is_ready_the_next():
    first_kwh, second_kwh = shortfalls_kwh(play(TRUCK_SITE, TWO_NIGHTS, fault("delivers-less", share=0.6)))
    assert first_kwh > 50
    assert second_kwh == 0


def test_a_remembered_limit_outlasts_a_restart_and_ends_when_the_truck_takes_more():
    record = play(TRUCK_SITE, TWO_NIGHTS, fault("delivers-less", seconds=10 * 3600, share=0.6), until_s=11 * 3600)
    controller = record.control_system.controller
    restarted = Controller(controller.site, at(11))
    restore(restarted, take_snapshot(controller, at(11)), at(11))
    assert restarted.state.fleet.stays["c1"].curve.full_kw == pytest.approx(40)

    record.run_until(MONDAY + 19 * 3600)
    assert controller.state.fleet.own_limits_kw == {"t1": None}

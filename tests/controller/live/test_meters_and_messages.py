"""Loads that step, meters that lie, and messages that come wrong or not at all."""

import pytest

from tests.support.depots import make_history, make_site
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


def test_two_days_without_prices_miss_no_departure_and_are_flagged():
    trips = [(6, 16, 200, 1.0), (30, 40, 200, 1.0), (47, 60, 200, 1.0)]
    site = make_site(vehicle={"initial_soc": 0.5})
    record = play(site, make_history([0.1, 0.3] * 24, t1=trips), fault("no-prices"))
    assert shortfalls_kwh(record) == [0, 0, 0]
    assert alerted_at(record, "stale-prices") <= 120


def test_ten_minutes_at_600_kw_leave_300_kw_for_the_last_five():
    tariff = {"demand_charge_per_kw": 100, "peak_so_far_kw": 500}
    site = make_site(charger={"max_charge_kw": 400}, vehicle={"initial_soc": 0}, tariff=tariff)
    history = with_usual_building(make_history([0.05, 0.3, 0.3, 0.3], t1=[(3.75, 9, 0, 1.0)]), 100)
    record = play(site, history, fault("building-step", 900, 600, kw=500), until_s=1800)
    assert mean_grid_kw(record, 900 + ALLOWANCE_S, 1500) == pytest.approx(600, abs=1)
    assert mean_grid_kw(record, 1500, 1800) <= 300 + 1


@pytest.mark.parametrize("kind", ["meter-silent", "meter-frozen"])
def test_the_building_meter_stands_in_for_a_dead_grid_meter(kind):
    record = play(*hungry(), fault(kind, 1000, device="grid"), fault("building-step", 1200, kw=80), until_s=1800)
    assert seconds_over(record, 200) <= ALLOWANCE_S
    assert power_kw(record, 1700) == pytest.approx(200 - 50 - 80, abs=1)
    assert min(alerted_at(record, "meter-silent"), alerted_at(record, "meter-implausible")) <= 1200 + 120


def test_with_no_meter_at_all_chargers_go_to_their_fallback():
    record = play(*hungry(charger={"fallback_kw": 20}), fault("meter-silent", 1000, 500), until_s=1800)
    assert power_kw(record, 1000 + 30 + ALLOWANCE_S) == 2 * 20
    assert alerted_at(record, "meter-silent") <= 1000 + 31
    assert power_kw(record, 1530) == pytest.approx(150, abs=1)


@pytest.mark.parametrize(
    "disorder",
    [fault("stale-messages", 4500), fault("duplicate-messages", 3900, 700), fault("reordered-messages", 4100, 500)],
    ids=lambda each: each["kind"],
)
def test_old_messages_give_no_headroom(disorder):
    record = play(*hungry(), fault("building-step", 4000, kw=100), disorder, until_s=4800)
    assert seconds_over(record, 200) <= ALLOWANCE_S
    assert power_kw(record, 4510) == pytest.approx(50, abs=1)


def test_retained_readings_are_not_fresh_to_a_controller_that_has_just_started():
    faults = fault("controller-dead", 4000, 500), fault("meter-silent", 4000), fault("stale-messages", 4500)
    record = play(*hungry(charger={"fallback_kw": 20}), *faults, until_s=4800)
    assert max(moment.grid_kw for moment, _ in spans(record, 4500)) == 50 + 2 * 20


@pytest.mark.parametrize("relief_s", [9900, 10500])
def test_chargers_rest_through_hours_of_overload_and_come_back_promptly(relief_s):
    record = play(*hungry(4), fault("building-step", 1000, relief_s - 1000, kw=200), until_s=10800)
    assert {moment.grid_kw for moment, _ in spans(record, 1000 + ALLOWANCE_S, relief_s)} == {250}
    assert alerted_at(record, "overload") <= 1000 + 120
    assert power_kw(record, relief_s + 30) == pytest.approx(150, abs=1)


@pytest.mark.parametrize("meter", ["grid", "building"])
@pytest.mark.parametrize("kind", ["meter-wrong-sign", "meter-in-watts"])
def test_an_implausible_meter_is_named_and_gives_no_headroom(kind, meter):
    record = play(*hungry(), fault(kind, 1000, device=meter), until_s=1800)
    assert seconds_over(record, 200) == 0
    assert alerted_at(record, "meter-implausible") <= 1000 + 120


def test_each_device_is_fresh_by_its_own_limit():
    site, history = hungry(charger={"timeout_s": 400}, control={"building_timeout_s": 90})
    slow = [fault("slow-reports", device=name, period_s=s) for name, s in {"building": 60, "c2": 300}.items()]
    record = play(site, history, *slow, fault("building-step", 1510, kw=60), until_s=2400)
    assert {each.kind for each in record.alerts} <= {"not-ready"}
    assert seconds_over(record, 200) <= ALLOWANCE_S
    assert power_kw(record, 2300) == pytest.approx(90, abs=1)


def test_a_charger_that_is_slower_than_its_limit_is_named():
    record = play(*hungry(charger={"timeout_s": 400}), fault("slow-reports", device="c2", period_s=900), until_s=900)
    assert 400 <= alerted_at(record, "charger-silent", "c2") <= 400 + 60
    assert seconds_over(record, 200) == 0

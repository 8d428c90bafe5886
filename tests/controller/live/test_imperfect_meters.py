"""Meters that are wrong, late or out of step, and the grid operator's orders."""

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
    spans,
    with_usual_building,
)
from voltyard.controller.commands import Reason
from voltyard.controller.live.alerts import AlertKind

NEVER = float("inf")
GRID_METER_ONLY = {"missing_meters": ["building", "pv"]}


def seconds_exporting(record, limit_kw, start_s=0, end_s=10**9):
    return sum(seconds for moment, seconds in spans(record, start_s, end_s) if -moment.grid_kw > limit_kw + 0.5)


def booked_peak_kw(record):
    return max(record.control_system.controller.state.account.peaks_kw.values())


@pytest.mark.parametrize("meters", [{}, GRID_METER_ONLY], ids=["all-meters", "grid-meter-only"])
@pytest.mark.parametrize(
    "zero",
    [
        fault("meter-zero", 600, device="grid", once=True),
        fault("meter-zero", 600, 120, device="grid"),
        fault("meter-zero", 0, device="grid", once=True),
    ],
    ids=["once", "two-minutes", "first-reading"],
)
def test_a_false_zero_gives_no_room(zero, meters):
    record = play(*hungry(), zero, until_s=1200, **meters)
    assert seconds_over(record, 200) == 0
    assert power_kw(record, 1190) == pytest.approx(150, abs=1)


@pytest.mark.parametrize("meters", [{}, GRID_METER_ONLY], ids=["all-meters", "grid-meter-only"])
def test_a_dip_of_a_few_readings_gives_no_room(meters):
    record = play(*hungry(), fault("meter-wrong", 600, 5, device="grid", kw=-45), until_s=900, **meters)
    assert seconds_over(record, 200) == 0


def zero_export_site():
    site = make_site(
        grid={"import_limit_kw": 400, "export_limit_kw": 0},
        pv={"peak_kw": 600, "curtailable": True},
        vehicle={"initial_soc": 0, "capacity_kwh": 2000},
    )
    return site, make_history([0.1] * 2, building=[50] * 2, pv=[500] * 2, t1=[(1.75, 9, 0, 1.0)])


@pytest.mark.parametrize("late_meter", ["grid", "building", "pv"])
@pytest.mark.parametrize("by_s", [1, 3])
def test_healthy_meters_that_are_out_of_step_are_not_judged_reversed(late_meter, by_s):
    steps = (fault("building-step", start, 100, kw=300) for start in (300, 600, 900))
    record = play(*zero_export_site(), fault("meter-lags", device=late_meter, by_s=by_s), *steps, until_s=1500)
    assert alerted_at(record, AlertKind.METER_IMPLAUSIBLE) == NEVER
    assert seconds_exporting(record, 0, 30) <= 3 * (ALLOWANCE_S + by_s)
    assert mean_grid_kw(record, 1400, 1500) == pytest.approx(0, abs=5)


def test_a_grid_meter_that_is_reversed_for_a_while_is_safe_in_both_directions_and_then_trusted_again():
    faults = fault("meter-wrong-sign", 300, 600, device="grid"), fault("building-step", 0, 600, kw=550)
    record = play(*zero_export_site(), *faults, until_s=2400)
    assert alerted_at(record, AlertKind.METER_IMPLAUSIBLE, "grid") < 330
    assert seconds_over(record, 400, 30) <= 2 * ALLOWANCE_S  # Its first false export is curtailed for.
    assert seconds_exporting(record, 0, 30) <= 2 * ALLOWANCE_S
    assert not any(kind is AlertKind.METER_IMPLAUSIBLE for kind, _ in record.control_system.controller.alerts.active)
    assert mean_grid_kw(record, 2300, 2400) == pytest.approx(0, abs=5)


def peak_shaving_site():
    site = make_site(2, tariff={"demand_charge_per_kw": 100, "peak_so_far_kw": 120}, vehicle={"initial_soc": 0.7})
    trips = {name: [(5.75, 9, 0, 1.0)] for name in ("t1", "t2")}
    return site, with_usual_building(make_history([0.1, 0.2, 0.3, 0.3, 0.3, 0.3], **trips), 50)


def test_a_wrong_building_meter_books_no_peak():
    record = play(*peak_shaving_site(), fault("meter-wrong", 900, 900, device="building", kw=430), until_s=3700)
    assert booked_peak_kw(record) == pytest.approx(120, rel=0.01)
    assert max(mean_grid_kw(record, start, start + 900) for start in range(0, 3600, 900)) <= 121


@pytest.mark.parametrize("device", ["grid", "building", "c1"])
@pytest.mark.parametrize("by_s", [3600, -3600])
def test_one_clock_that_is_an_hour_off_costs_neither_the_plan_nor_the_peak(device, by_s):
    record = play(*peak_shaving_site(), fault("clock-offset", 600, device=device, by_s=by_s), until_s=3700)
    assert [mean_grid_kw(record, start, start + 900) for start in (900, 1800, 2700)] == pytest.approx([120] * 3, abs=2)
    assert booked_peak_kw(record) == pytest.approx(120, rel=0.01)
    assert alerted_at(record, AlertKind.CLOCK) < 1500  # A charger that has nothing new reports every five minutes.
    assert Reason.NO_PLAN not in {command.reason for _, command in record.commands}


def test_the_peak_is_kept_with_no_plan_too():
    site, history = peak_shaving_site()
    record = play(site, history, until_s=1)
    record.control_system._plan = lambda *_: record.control_system.controller.plan_failed("no planner works")
    record.control_system.controller.active_plan = None
    record.run_until(MONDAY + 2700)
    assert record.control_system.controller.active_plan is None
    assert [mean_grid_kw(record, start, start + 900) for start in (900, 1800)] == pytest.approx([120] * 2, abs=2)


def all_meters_silent(start_s):
    return [fault("meter-silent", start_s, device=meter) for meter in ("grid", "building", "pv")]


@pytest.mark.parametrize("order_at", [300, 900], ids=["order-first", "blind-first"])
def test_an_import_order_holds_with_no_meter_by_the_last_known_load(order_at):
    site, history = hungry(charger={"fallback_kw": 50})
    order = fault("grid-order", order_at, import_limit_kw=80)
    record = play(site, history, order, *all_meters_silent(600), until_s=1800)
    assert seconds_over(record, 80, order_at) <= ALLOWANCE_S
    assert power_kw(record, 1790) == pytest.approx(30, abs=1)


def test_an_import_order_holds_when_the_controller_dies_too():
    site, history = hungry(charger={"fallback_kw": 50})
    record = play(
        site, history, fault("grid-order", 300, import_limit_kw=80), fault("controller-dead", 600, 3000), until_s=2400
    )
    assert record.at(MONDAY + 2390).grid_kw == pytest.approx(80, abs=5)
    assert seconds_over(record, 80, 300 + ALLOWANCE_S) == 0


def test_an_export_order_holds_with_no_meter():
    site = make_site(grid={"export_limit_kw": 500}, pv={"peak_kw": 400, "curtailable": True})
    history = make_history([0.1], building=[20], pv=[300])
    record = play(site, history, *all_meters_silent(300), fault("grid-order", 600, export_limit_kw=50), until_s=1800)
    assert record.at(MONDAY + 590).grid_kw == pytest.approx(-280)
    assert seconds_exporting(record, 50, 600) <= ALLOWANCE_S


def test_an_order_for_later_leaves_the_present_one_standing():
    present = fault("grid-order", 300, 1500, import_limit_kw=100)
    later = fault("grid-order", 2700, 600, import_limit_kw=150, notice_s=2100)
    record = play(*hungry(), present, later, until_s=3600)
    assert [round(record.at(MONDAY + second).grid_kw) for second in (1700, 2400, 3000, 3500)] == [100, 200, 150, 200]
    assert seconds_over(record, 100, 300, 1800) <= ALLOWANCE_S
    assert seconds_over(record, 150, 2700, 3300) == 0


def test_the_only_meter_is_tested_when_it_freezes_under_steady_chargers():
    site, history = hungry(charger={"fallback_kw": 10})
    faults = fault("meter-frozen", 1000, device="grid"), fault("building-step", 1010, kw=100)
    record = play(site, history, *faults, until_s=2400, imperfect=True, **GRID_METER_ONLY)
    assert Reason.METER_TEST in {command.reason for _, command in record.commands}
    assert alerted_at(record, AlertKind.METER_SILENT, "grid") < 1000 + 120
    assert seconds_over(record, 200, 1000 + 130) == 0


def test_a_meter_that_is_merely_steady_passes_its_tests_at_little_cost():
    record = play(*hungry(), until_s=3600, **GRID_METER_ONLY)
    assert Reason.METER_TEST in {command.reason for _, command in record.commands}
    assert alerted_at(record, AlertKind.METER_SILENT) == NEVER
    assert mean_grid_kw(record, 60, 3600) > 199

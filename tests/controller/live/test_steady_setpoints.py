"""Setpoints that once swung to and fro."""

import pytest

from tests.support.faults import fault, hungry, play, power_kw, setpoints_kw
from voltyard.controller.balancer import balance
from voltyard.controller.balancer.inputs import FuseRoom, PowerRequest, PvPlant, SiteLimits
from voltyard.controller.commands import Reason
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.depot.interval_meter import IntervalMeter
from voltyard.controller.live.depot.swings import SETTLE_S, Swings

ROOMY = [FuseRoom(import_room_kw=500, export_room_kw=500)]


def charging(power_kw, setpoint_kw, **fields):
    held = {"reported_range_kw": (setpoint_kw, setpoint_kw), "overdue_range_kw": (setpoint_kw, setpoint_kw)}
    return PowerRequest(
        power_kw=power_kw, reason=Reason.PLAN, max_charge_kw=100, setpoint_kw=setpoint_kw, **held, **fields
    )


def test_a_setpoint_settles_after_its_second_cut_and_is_then_free_again():
    swings = Swings(least_kw=10)
    for second, setpoint_kw in enumerate([100, 50, 55, 46, 100]):
        swings.add_setpoint(setpoint_kw, second)
        assert not swings.must_settle(second)
    swings.add_setpoint(50, 5)
    assert swings.must_settle(SETTLE_S)
    assert not swings.must_settle(SETTLE_S + 1)


def test_a_settling_charger_is_raised_only_to_keep_an_export_limit():
    held, needed = (charging(100, 20, settling_for=Reason.PEAK), charging(20, 20, settling_for=Reason.PEAK))
    balance([held], SiteLimits(limits=ROOMY, base_kw=0))
    balance([needed], SiteLimits(limits=[FuseRoom(import_room_kw=500, export_room_kw=-60)], base_kw=-60))
    assert (held.power_kw, held.reason) == (20, Reason.PEAK)
    assert needed.power_kw == 60


def test_a_cut_for_the_peak_is_not_taken_back_because_the_charger_is_late():
    late = charging(48, 42, stuck_kw=47)
    balance([late], SiteLimits(limits=ROOMY, base_kw=40, peak_room_kw=80))
    assert late.power_kw == 42


def test_no_charger_is_raised_into_sun_that_has_been_curtailed_and_still_flows():
    plant = PvPlant(
        peak_kw=200, output_kw=170, limit_kw=0, unsettled_kw=200, room_kw=500, headroom_kw=500, curtail_to_kw=200
    )
    request = charging(100, 0)
    limits = [FuseRoom(import_room_kw=200, export_room_kw=500)]
    balance([request], SiteLimits(limits=limits, base_kw=-150, plant=plant))
    assert request.power_kw == 30


def test_a_meter_that_is_slower_than_its_timeout_counts_as_silent_until_it_speeds_up():
    site, history = hungry(charger={"fallback_kw": 20})
    slow = fault("slow-reports", 600, 1800, device="grid", period_s=100)
    record = play(site, history, slow, missing_meters=["building", "pv"], until_s=2300)
    assert set(setpoints_kw(record, "c1", start_s=900)) == {20}
    alerts = record.control_system.controller.alerts.active
    assert "reports less often than its timeout allows" in alerts[AlertKind.METER_SILENT, "grid"].message

    record.run_until(record.depot.now + 300)
    assert power_kw(record, 2590) > 140


def test_a_gap_in_the_readings_does_not_grow_and_shrink_with_the_power_that_follows_it():
    meter = IntervalMeter(outlets=0, now=0)
    list(meter.advance(360))
    assert meter.grid_so_far_kwh(50) == pytest.approx(5)
    meter.hold([100, 0, 0], until=900)
    meter.hold([300, 0, 0], until=900)
    assert meter.grid_so_far_kwh(300) == pytest.approx(10)
    list(meter.advance(900))
    assert meter.grid_so_far_kwh(300) == 0

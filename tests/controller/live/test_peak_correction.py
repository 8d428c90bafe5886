"""An operator corrects the billing peak: the running bill, and restarts."""

from contextlib import closing

import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.billing.rates import period_at
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import MeterReading
from voltyard.controller.live.snapshot import take_snapshot
from voltyard.controller.timebase import interval_of
from voltyard.daemon.state_saver import StateSaver

RATE = 10
APRIL = 29 * 24 - 1
"""Hours from Monday to the first of April."""


def site_with(**tariff):
    """Energy is free, so the bill is the demand charge."""
    tariff = {"import_price": 0, "export_price": 0, "demand_charge_per_kw": RATE, **tariff}
    return make_site(0, tariff=tariff, control={"meter_timeout_s": 900})


def metered(site, *quarters_kw, hour=0):
    """Returns a controller whose meter has read these powers for a quarter of an hour each, and the time after."""
    controller = Controller(site, at(hour))
    for quarter, power_kw in enumerate([*quarters_kw, quarters_kw[-1]]):
        for minute in (0, 5, 10)[: 3 if quarter < len(quarters_kw) else 1]:
            now = at(hour) + 900 * quarter + 60 * minute
            controller.handle_event(MeterReading("grid", now, power_kw + minute / 1000), now)
            controller.decide(now)
    return controller, now


def bills(controller, now):
    day, month = controller.state.accounting.totals(interval_of(now))
    return pytest.approx((day.cost, month.cost, month.saving), abs=0.2)


def peak_kw(controller, now):
    return controller.state.account.peaks_kw.get(period_at(controller.site, now), 0.0)


def restarted(controller, site, folder, now):
    with closing(StateStore(folder, 10)) as state_store:
        state_store.save(vars(take_snapshot(controller, now)))
    with closing(StateStore(folder, 10)) as state_store:
        StateSaver(again := Controller(site, now), state_store, now)
    return again


def test_the_bill_loses_the_false_demand_charge_and_gains_no_saving():
    controller, now = metered(site_with(), 200, 630, 100)
    assert bills(controller, now) == (630 * RATE, 630 * RATE, 0)
    controller.correct_peak(200, now)
    assert bills(controller, now) == (200 * RATE, 200 * RATE, 0)
    assert list(controller.state.accounting.uncontrolled.peaks_kw.values()) == pytest.approx([200])


def test_yesterdays_false_peak_leaves_the_months_bill_even_after_a_restart_and_spares_todays(tmp_path):
    controller, now = metered(site_with(), 200, 630, 100, hour=23.5)
    controller = restarted(controller, controller.site, tmp_path, now)
    controller.correct_peak(200, now)
    assert bills(controller, now) == (0, 200 * RATE, 0)


def test_a_false_peak_of_an_earlier_month_is_not_paid_back_in_this_one():
    controller, now = metered(site_with(demand_period="year"), 630, 100, hour=APRIL - 0.25)
    controller.correct_peak(200, now)
    assert (peak_kw(controller, now), bills(controller, now)) == (200, (0, 0, 0))


def test_no_more_is_taken_off_the_bill_than_was_charged_and_a_slip_can_be_put_right():
    controller, now = metered(site_with(peak_so_far_kw=150), 630, 100)
    controller.correct_peak(20, now)
    assert bills(controller, now) == (0, 0, 0)
    controller.correct_peak(200, now)
    assert bills(controller, now) == (50 * RATE, 50 * RATE, 0)


@pytest.mark.parametrize(("expected_kw", "then_kw"), [(630, 200), (300, 300)])
def test_an_expected_peak_that_came_from_the_false_one_falls_with_it(expected_kw, then_kw):
    controller = Controller(site_with(peak_so_far_kw=630, expected_peak_kw="history"), MONDAY)
    controller.accept_job_result(float(expected_kw))
    controller.correct_peak(200, MONDAY)
    assert controller.state.forecasts.expected_peak_kw == then_kw


@pytest.mark.parametrize(("in_the_file_kw", "then_kw"), [(300, 200), (0, 200), (350, 350)])
def test_a_correction_outlasts_restarts_until_the_site_files_peak_is_raised(in_the_file_kw, then_kw, tmp_path):
    controller = Controller(site_with(peak_so_far_kw=300), MONDAY)
    controller.correct_peak(200, MONDAY)
    for _ in range(2):
        controller = restarted(controller, site_with(peak_so_far_kw=in_the_file_kw), tmp_path, MONDAY)
        assert peak_kw(controller, MONDAY) == then_kw


@pytest.mark.parametrize(("in_the_file_kw", "then_kw"), [(300, 0), (350, 350)])
def test_in_a_later_period_the_site_files_peak_counts_only_if_it_is_raised(in_the_file_kw, then_kw, tmp_path):
    controller = Controller(site_with(demand_period="month", peak_so_far_kw=300), MONDAY)
    site = site_with(demand_period="month", peak_so_far_kw=in_the_file_kw)
    assert peak_kw(restarted(controller, site, tmp_path, at(APRIL)), at(APRIL)) == then_kw

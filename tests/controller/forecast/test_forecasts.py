from datetime import date, datetime

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, hourly, make_site
from voltyard.controller.errors import InputError
from voltyard.controller.forecast.power import ONE_DAY, PvForecast
from voltyard.controller.forecast.sun import clear_sky_kw
from voltyard.controller.forecast.uncertainty import building_margin_kw
from voltyard.controller.history import History
from voltyard.controller.live import background_jobs
from voltyard.controller.live.alerts import AlertKind, Alerts
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, Forecast, MeterReading, Prices, Schedule
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.controller.trips import Trip

PLACE = {"latitude": 48.8, "longitude": 9.2}


def problem_at(site, now, *events, history=None):
    controller = Controller(site, now)
    controller.state.forecasts.warm(history or History(), now)
    for each in controller.background_jobs(History(), now):
        controller.accept_job_result(background_jobs.run_job(each))
    for event in events:
        controller.handle_event(event, now)
    return controller.decide(now).problem


@pytest.mark.parametrize(("region", "epiphany_kw"), [("DE-BW", 20), ("DE-BE", 200), (None, 200)])
def test_a_public_holiday_is_forecast_like_a_sunday(region, epiphany_kw):
    site = make_site(site={"holidays": region})
    sunday = day_start(date(2025, 1, 5), site.zone)
    week_kw = np.repeat([20, 200, 200, 200, 200, 200, 50], 24)
    history = History({"building": hourly(week_kw, start=sunday - 28 * DAY_S)})
    problem = problem_at(site, sunday, MeterReading("grid", sunday, 20), history=history)
    assert problem.building_kw[[48, 96 + 48]] == pytest.approx([20, epiphany_kw])


@pytest.mark.parametrize("region", ["XX", "DE-XX", "Germany"])
def test_an_unknown_region_is_refused(region):
    with pytest.raises(InputError, match=r"site\.holidays"):
        make_site(site={"holidays": region})


def test_the_clear_sky_peaks_at_solar_noon_and_east_panels_earlier():
    def peak_hour(azimuth):
        site = make_site(site=PLACE, pv={"peak_kw": 100, "azimuth_degrees": azimuth, "tilt_degrees": 35})
        output_kw = clear_sky_kw(site, int(MONDAY // 900), 96).values
        assert not output_kw[: 4 * 6].any()
        assert 50 < output_kw.max() < 100
        return output_kw.argmax() / 4 + 0.125

    # 12:00 + (15 - 9.2) degrees x 4 minutes + 12 minutes from the equation of time is 12:35.
    assert peak_hour(180) == pytest.approx(12.58, abs=0.15)
    assert peak_hour(90) < 11.5


@pytest.mark.parametrize(("clearness", "expected"), [(None, 0.5), (0.2, 0.2), (0.9, 0.9)])
def test_the_pv_forecast_is_the_clear_sky_corrected_by_recent_output(clearness, expected):
    site, first = make_site(site=PLACE, pv={"peak_kw": 100}), int(MONDAY // 900)
    past = clear_sky_kw(site, first - 21 * 96, 21 * 96)
    history = History({"pv": Series(past.starts, past.ends, clearness * past.values)} if clearness else {})
    problem = problem_at(site, MONDAY, MeterReading("grid", MONDAY, 0), history=history)
    assert problem.pv_kw.sum() / clear_sky_kw(site, first, 192).values.sum() == pytest.approx(expected, abs=0.05)


def test_forecasts_from_outside_take_precedence_where_they_reach():
    events = (
        MeterReading("grid", MONDAY, 70),
        Forecast("building", hourly([300], at(1))),
        Forecast("irradiance", hourly([400, 400], at(10))),
        Forecast("pv", hourly([12], at(11))),
        Prices(hourly([0.1, 0.1])),
        Forecast("prices", hourly([0.7, 0.8], at(1))),
    )
    problem = problem_at(make_site(pv={"peak_kw": 100}), MONDAY, *events)
    assert problem.building_kw[[0, 4, 8]] == pytest.approx([70, 300, 70])
    assert problem.pv_kw[[40, 44]] == pytest.approx([0.85 * 40, 12])
    assert problem.rates.import_price[[4, 8, 12]] == pytest.approx([0.1, 0.8, 0.1])


def test_prices_beyond_those_published_repeat_the_usual_day():
    day = [0.1] * 12 + [0.3] * 12
    history = History({"prices": hourly(day * 14, at(-14 * 24))})
    problem = problem_at(make_site(), MONDAY, MeterReading("grid", MONDAY, 0), history=history)
    assert problem.rates.import_price == pytest.approx(np.repeat(day * 2, 4))


def test_a_vehicle_with_no_schedule_is_planned_by_its_habits():
    site = make_site()
    controller = Controller(site, MONDAY)

    def hear(hours, plugged, soc=None):
        controller.handle_event(ChargerState("c1", at(hours), plugged, 0.0, "t1", soc), at(hours))

    def next_trip(hours):
        trip = controller.state.fleet.trips_ahead(controller.state.fleet.stays["c1"], at(hours))[0]
        return f"{datetime.fromtimestamp(trip.departure, site.zone):%a %H:%M}", round(trip.energy_kwh)

    hear(0, True, 1.0)
    assert next_trip(0) == ("Mon 06:00", 0)  # The default stay.
    for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 11):
        hear(24 * day + 7, True, 1.0)
        hear(24 * day + 8 + day % 2, False)
        hear(24 * day + 17, True, 0.4)
        if day == 8:
            assert next_trip(24 * day + 18) == ("Wed 07:30", 240)
    assert next_trip(24 * 11 + 18) == ("Mon 07:30", 240)


def test_an_alert_whose_cause_flickers_is_raised_once_and_cleared_once():
    alerts, states = Alerts(), []
    for second in range(600):
        alerts.update({(AlertKind.NOT_READY, "t1"): "short"} if second < 300 and second % 40 < 5 else {}, second)
        states.append(bool(alerts.active))
    assert states == [True] * (284 + 120) + [False] * 196


def test_the_sun_is_doubted_as_much_as_recent_days_have_varied():
    steady, fickle = PvForecast(100), PvForecast(100)
    assert steady.relative_std == 0.6
    for day in range(40):
        steady.record(ONE_DAY, np.full(96, 50.0))
        fickle.record(ONE_DAY, np.full(96, 75.0 if day % 2 else 25.0))
    assert (steady.relative_std, fickle.relative_std) == pytest.approx((0, 0.5), abs=0.02)


def test_a_building_may_start_its_day_an_hour_early():
    doubt_kw = building_margin_kw(np.array([0.0] * 8 + [100.0] * 8))
    assert doubt_kw[:8].tolist() == [0, 0, 0, 0, 100, 100, 100, 100]
    assert doubt_kw[8:].max() < 7


@pytest.mark.parametrize(("others_leave_h", "alerts"), [(-20, ["schedule"]), (20, [])])
def test_schedules_that_have_all_run_out_raise_an_alert(others_leave_h, alerts):
    controller = Controller(make_site(2, tariff={"import_price": 0.2, "export_price": 0}), MONDAY)
    for name, hours in (("t1", -20), ("t2", others_leave_h)):
        controller.handle_event(Schedule(name, (Trip(at(hours), at(hours + 8), 100),)), MONDAY)
    controller.handle_event(ChargerState("c1", MONDAY, True, 0, "t1", 0.2), MONDAY)
    controller.handle_event(MeterReading("grid", MONDAY, 0), MONDAY)
    controller.decide(MONDAY)
    assert [kind for kind, _ in controller.alerts.active] == alerts

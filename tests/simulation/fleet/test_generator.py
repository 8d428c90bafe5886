"""Generated fleets, against the published means and against recorded trips."""

from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from tests.support.depots import at, make_site
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import Calendar, day_start, interval_of
from voltyard.controller.trips import Trip
from voltyard.simulation import runs
from voltyard.simulation.fleet.driving import generate_trips
from voltyard.simulation.fleet.learned import learn_patterns
from voltyard.simulation.fleet.presets import LOCAL, REGIONAL, preset_of
from voltyard.simulation.fleet.roster import logged_roster

YEAR = date(2025, 1, 1), date(2026, 1, 1)


def year_of(site, pattern, seed=1):
    return [generate_trips(site, vehicle, pattern, *YEAR, seed) for vehicle in site.vehicles]


def totals(trips):
    return len(trips), sum(trip.energy_kwh for trip in trips), sum(trip.arrival - trip.departure for trip in trips)


@pytest.mark.parametrize(
    ("preset", "yearly_km", "kwh_per_km", "home_shares"),
    [(LOCAL, 14_382, 1.1, (0.782, 0.9519)), (REGIONAL, 65_750, 1.26, (0.378, 0.634))],
)
def test_the_presets_give_table_1_of_biedenbach_and_strunz(preset, yearly_km, kwh_per_km, home_shares):
    site = make_site(20, vehicle={"capacity_kwh": preset.capacity_kwh, "min_soc": 0.1, "charge_efficiency": 0.926})
    trips = [trip for own in year_of(site, preset) for trip in own]
    assert totals(trips)[1] / 20 == pytest.approx(yearly_km * kwh_per_km, rel=0.03)
    first, away = interval_of(day_start(YEAR[0], site.zone)), np.zeros(365 * 96)
    for trip in trips:
        away[interval_of(trip.departure) - first : interval_of(trip.arrival) - first] += 1 / 20
    weekend = Calendar.of(first, len(away), site.zone).weekday > 4
    assert (1 - away[~weekend].mean(), 1 - away[weekend].mean()) == pytest.approx(home_shares, abs=0.025)


def test_three_in_ten_are_regional_at_each_fleet_size_of_biedenbach_and_strunz():
    kinds = [preset_of(index, 0.3) for index in range(50)]
    assert [kinds[:size].count(REGIONAL) for size in (20, 30, 40, 50)] == [6, 9, 12, 15]


def test_trips_depend_on_the_seed_and_not_on_the_fleets_size():
    two, three = year_of(make_site(2), LOCAL), year_of(make_site(3), LOCAL)
    assert two == three[:2]
    assert two[0] != two[1]
    assert two[0] != year_of(make_site(1), LOCAL, seed=2)[0]


@pytest.mark.parametrize(
    "vehicle", [{"capacity_kwh": 150, "min_soc": 0.2}, {"max_charge_kw": 22}, {"taper_soc": 0.5, "initial_soc": 0.1}]
)
def test_a_truck_can_drive_its_trips_however_small_its_battery_or_slow_its_charge(vehicle):
    site = make_site(vehicle=vehicle, charger={"max_charge_kw": 50}, tariff={"import_price": 0.1, "export_price": 0})
    days = date(2025, 3, 24), date(2025, 4, 7)
    trips = generate_trips(site, site.vehicles[0], REGIONAL, *days, 1, lead_days=7)
    span = (day_start(day, site.zone) for day in days)
    summary = runs.plan(site, History({}, {"t1": trips}), *span, Strategy.UNCONTROLLED).summary
    assert (summary["missed_departures"], summary["public_kwh"]) == (0, 0)
    assert summary["departures"] >= 9
    assert summary["import_kwh"] > 9 * 100


def test_one_week_becomes_a_year_with_its_hours_and_its_energy_through_the_clock_changes():
    site = make_site()
    week = [
        Trip(at(24 * day + a), at(24 * day + b), kwh) for day in range(5) for a, b, kwh in ((6, 9, 50), (13, 19, 150))
    ]
    (trips,) = year_of(site, learn_patterns({"t1": week}, site.zone)["t1"])
    assert totals(trips) == pytest.approx((261 * 2, 261 * 200, 261 * 9 * 3600), rel=0.01)
    for trip in trips:
        left = datetime.fromtimestamp(trip.departure, site.zone)
        assert left.weekday() < 5
        assert left.hour + left.minute / 60 == pytest.approx(6 if trip.energy_kwh < 100 else 13, abs=0.5)
    assert len({trip.energy_kwh for trip in trips}) > 100


def test_a_longer_log_keeps_its_weekdays_and_its_tours_of_several_days():
    site = make_site()
    log = [Trip(at(168 * week + 24 + 8), at(168 * week + 72 + 16), 300) for week in range(6)]
    (trips,) = year_of(site, learn_patterns({"t1": log}, site.zone)["t1"])
    assert [datetime.fromtimestamp(trip.departure, site.zone).weekday() for trip in trips] == [1] * 52
    assert {trip.arrival - trip.departure for trip in trips} == {56 * 3600}


def test_shared_bays_stay_as_they_are_and_a_truck_with_no_log_follows_one_that_has():
    site = make_site(3, settings=["vehicles.t2.charger=c1"])
    log = {"t1": [Trip(at(6), at(9), 50)]}
    grown, shrunk = logged_roster(site, log, 6, keep_recorded=True), logged_roster(site, log, 1, keep_recorded=True)
    assert [charger["id"] for charger in grown.chargers] == ["c1", "c2", "c3", "c3-2"]
    assert [charger["id"] for charger in shrunk.chargers] == ["c1", "c2"]
    assert (list(grown.patterns), len(set(grown.patterns.values()))) == (["t1-2", "t2-2", "t3-2"], 1)
    with pytest.raises(InputError, match="no trips to learn from"):
        logged_roster(site, {}, 4, keep_recorded=True)


@pytest.mark.parametrize(("weeks", "tolerance"), [(52, 0.03), (4, 0.06)])
def test_a_year_learned_from_real_trips_drives_as_much_as_they_did(shared, weeks, tolerance):
    path = shared / "data/depot/2021/site.toml"
    site = read_site(path)
    since, until = (day_start(date(2021, 1, 4) + timedelta(weeks=each), site.zone) for each in (0, weeks))
    recorded = read_history(site, path).trips
    log = {name: [trip for trip in own if since <= trip.departure < until] for name, own in recorded.items()}
    patterns = learn_patterns(log, site.zone)
    years = [generate_trips(site, site.vehicle_by_id[name], own, *YEAR, 1) for name, own in patterns.items()]
    expected = np.array(totals([trip for own in log.values() for trip in own])) * 365 / (7 * weeks)
    assert totals([trip for own in years for trip in own]) == pytest.approx(expected, rel=tolerance)
    assert all(one.departure < one.arrival <= after.departure for own in years for one, after in pairwise(own))

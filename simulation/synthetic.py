"""Made-up but plausible history for any site: trips, a building's load, PV and spot prices.

The shapes and their coefficients are chosen to look like a European depot, and are fitted to no data. The random
draws have fixed seeds, so the same site and days always give the same history.
"""

import zlib
from datetime import date, datetime, timedelta

import numpy as np
from numpy.random import Generator, default_rng

from voltyard.controller.history import History, SeriesKind
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Vehicle
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_S, Calendar, Floats, day_start, interval_of
from voltyard.controller.trips import Trip

DAYS_BEFORE = 14
DAYS_AFTER = 3
"""Forecasts learn from the days before a run, and plans look into those after it."""
BUILDING_SHARE = 0.3
"""The building's load on a working day peaks at about this share of the import limit."""
DEFAULT_LATITUDE = 50
"""In degrees north, for a site that gives none."""


def synthetic_history(site: Site, first_day: date, days: int) -> History:
    """Returns a history that covers `days` days from `first_day`, and some days on either side."""
    since = first_day - timedelta(DAYS_BEFORE)
    until = first_day + timedelta(days + DAYS_AFTER)
    first = interval_of(day_start(since, site.zone))
    calendar = Calendar.of(first, interval_of(day_start(until, site.zone)) - first, site.zone)
    sun = _sun(site, first, calendar, default_rng(1))
    values: dict[SeriesKind, Floats] = {
        "building": _building(calendar, default_rng(2)) * BUILDING_SHARE * site.grid.import_limit_kw,
        "prices": _prices(calendar, sun, default_rng(3)),
    }
    if site.pv.peak_kw:
        values["pv"] = sun * site.pv.peak_kw
    series = {
        kind: Series.of_intervals(first, each.round(5 if kind == "prices" else 1)) for kind, each in values.items()
    }
    all_days = [since + timedelta(offset) for offset in range((until - since).days)]
    return History(series, {vehicle.id: _trips(site, vehicle, all_days) for vehicle in site.vehicles})


def _smooth_noise(count: int, hours: float, random: Generator) -> Floats:
    """Returns noise of about unit size for `count` intervals, interpolated between draws that are `hours` apart."""
    knots = random.normal(size=int(count / 4 / hours) + 2)
    return np.interp(np.arange(count) / 4 / hours, np.arange(len(knots)), knots)


def _bell_curve(hour: Floats, centre: float, width: float) -> Floats:
    return np.exp(-(((hour - centre) / width) ** 2))


def _sun(site: Site, first: int, calendar: Calendar, random: Generator) -> Floats:
    """Returns the PV's output as a share of its rating: the sine of the sun's elevation, times a random clearness."""
    count = len(calendar.day)
    times = (first + np.arange(count) + 0.5) * INTERVAL_S
    if site.site.longitude is None:
        solar_hour = calendar.minute / 60 - 0.5
    else:
        solar_hour = times / HOUR_S + site.site.longitude / 15
    latitude = np.radians(DEFAULT_LATITUDE if site.site.latitude is None else site.site.latitude)
    declination = np.radians(-23.4) * np.cos(2 * np.pi * (times / DAY_S + 10) / 365.25)
    hour_angle = np.pi * (solar_hour - 12) / 12
    daily_term = np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    sine_of_elevation = np.sin(latitude) * np.sin(declination) + daily_term
    clearness = np.clip(0.8 + 0.18 * _smooth_noise(count, 24, random) + 0.08 * _smooth_noise(count, 1, random), 0.15, 1)
    return np.asarray(0.95 * np.maximum(sine_of_elevation, 0) * clearness)


def _building(calendar: Calendar, random: Generator) -> Floats:
    """Returns the load as a share of a working day's peak: a base load, and two humps from Monday to Friday."""
    hour = calendar.minute / 60
    working_day = np.minimum(_bell_curve(hour, 9, 3) + _bell_curve(hour, 15.5, 3.5), 1)
    working = np.where(calendar.weekday < 5, working_day, 0.0)
    return np.asarray((0.25 + 0.7 * working) * (1 + 0.05 * _smooth_noise(len(hour), 0.5, random)))


def _prices(calendar: Calendar, sun: Floats, random: Generator) -> Floats:
    """Returns spot prices per kWh, which are high in the morning and the evening, and low at night and in the sun."""
    hour = calendar.minute / 60
    count = len(sun)
    weekday_peaks = 0.04 * _bell_curve(hour, 7.5, 1.5) + 0.11 * _bell_curve(hour, 19.5, 2)
    peaks = weekday_peaks * np.where(calendar.weekday < 5, 1, 0.6)
    weather = 0.012 * _smooth_noise(count, 24, random) + 0.006 * _smooth_noise(count, 0.5, random)
    return np.asarray(0.095 + peaks - 0.02 * _bell_curve(hour, 3, 2) - 0.12 * sun + weather)


def _trips(site: Site, vehicle: Vehicle, days: list[date]) -> list[Trip]:
    """Returns a trip for each day from Monday to Friday, around a shift that is drawn from the vehicle's id."""
    random = default_rng(zlib.crc32(vehicle.id.encode()))
    leaves_h = random.uniform(5.5, 8)
    away_h = random.uniform(4.5, 11)
    share = random.uniform(0.4, 0.75)
    trips = []
    for day in days:
        midnight = datetime(day.year, day.month, day.day, tzinfo=site.zone)
        departure = midnight + timedelta(hours=round(4 * (leaves_h + random.uniform(-0.5, 0.5))) / 4)
        arrival = departure + timedelta(hours=round(4 * away_h * random.uniform(0.85, 1.1)) / 4)
        energy_kwh = round((vehicle.ceiling_kwh - vehicle.floor_kwh) * share * random.uniform(0.8, 1.2), 1)
        if day.weekday() < 5:
            trips.append(Trip(departure.timestamp(), arrival.timestamp(), energy_kwh, vehicle.departure_soc))
    return trips

"""Made-up but plausible history for any site: trips, a building, sun and spot prices. Seeded, so it repeats."""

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

DAYS_BEFORE, DAYS_AFTER = 14, 3
"""Forecasts learn from the days before a run, and look into those after it."""


def synthetic_history(site: Site, first_day: date, days: int) -> History:
    since, until = first_day - timedelta(DAYS_BEFORE), first_day + timedelta(days + DAYS_AFTER)
    first = interval_of(day_start(since, site.zone))
    calendar = Calendar.of(first, interval_of(day_start(until, site.zone)) - first, site.zone)
    sun = _sun(site, first, calendar, default_rng(1))
    values: dict[SeriesKind, Floats] = {
        "building": _building(calendar, default_rng(2)) * 0.3 * site.grid.import_limit_kw,
        "prices": _prices(calendar, sun, default_rng(3)),
    }
    if site.pv.peak_kw:
        values["pv"] = sun * site.pv.peak_kw
    series = {
        kind: Series.of_intervals(first, each.round(5 if kind == "prices" else 1)) for kind, each in values.items()
    }
    all_days = [since + timedelta(offset) for offset in range((until - since).days)]
    return History(series, {vehicle.id: _trips(site, vehicle, all_days) for vehicle in site.vehicles})


def _drift(count: int, hours: float, random: Generator) -> Floats:
    """Smooth noise of about unit size."""
    knots = random.normal(size=int(count / 4 / hours) + 2)
    return np.interp(np.arange(count) / 4 / hours, np.arange(len(knots)), knots)


def _bump(hour: Floats, centre: float, width: float) -> Floats:
    return np.exp(-(((hour - centre) / width) ** 2))


def _sun(site: Site, first: int, calendar: Calendar, random: Generator) -> Floats:
    """Output as a share of the rating, from the sun's height and passing clouds."""
    count = len(calendar.day)
    moments = (first + np.arange(count) + 0.5) * INTERVAL_S
    solar_hour = (
        calendar.minute / 60 - 0.5 if site.site.longitude is None else moments / HOUR_S + site.site.longitude / 15
    )
    latitude = np.radians(50 if site.site.latitude is None else site.site.latitude)
    declination = np.radians(-23.4) * np.cos(2 * np.pi * (moments / DAY_S + 10) / 365.25)
    swing = np.cos(latitude) * np.cos(declination) * np.cos(np.pi * (solar_hour - 12) / 12)
    clearness = np.clip(0.8 + 0.18 * _drift(count, 24, random) + 0.08 * _drift(count, 1, random), 0.15, 1)
    return np.asarray(0.95 * np.maximum(np.sin(latitude) * np.sin(declination) + swing, 0) * clearness)


def _building(calendar: Calendar, random: Generator) -> Floats:
    """Load as a share of a working day's highest."""
    hour = calendar.minute / 60
    working = (calendar.weekday < 5) * np.minimum(_bump(hour, 9, 3) + _bump(hour, 15.5, 3.5), 1)
    return np.asarray((0.25 + 0.7 * working) * (1 + 0.05 * _drift(len(hour), 0.5, random)))


def _prices(calendar: Calendar, sun: Floats, random: Generator) -> Floats:
    """Per kWh: dear in the morning and the evening, cheap at night and in the sun."""
    hour, count = calendar.minute / 60, len(sun)
    peaks = (0.04 * _bump(hour, 7.5, 1.5) + 0.11 * _bump(hour, 19.5, 2)) * np.where(calendar.weekday < 5, 1, 0.6)
    weather = 0.012 * _drift(count, 24, random) + 0.006 * _drift(count, 0.5, random)
    return np.asarray(0.095 + peaks - 0.02 * _bump(hour, 3, 2) - 0.12 * sun + weather)


def _trips(site: Site, vehicle: Vehicle, days: list[date]) -> list[Trip]:
    """Each vehicle keeps to a shift of its own, Monday to Friday."""
    random = default_rng(zlib.crc32(vehicle.id.encode()))
    leaves_h, away_h, share = random.uniform(5.5, 8), random.uniform(4.5, 11), random.uniform(0.4, 0.75)
    trips = []
    for day in days:
        midnight = datetime(day.year, day.month, day.day, tzinfo=site.zone)
        departure = midnight + timedelta(hours=round(4 * (leaves_h + random.uniform(-0.5, 0.5))) / 4)
        arrival = departure + timedelta(hours=round(4 * away_h * random.uniform(0.85, 1.1)) / 4)
        energy_kwh = round((vehicle.ceiling_kwh - vehicle.floor_kwh) * share * random.uniform(0.8, 1.2), 1)
        if day.weekday() < 5:
            trips.append(Trip(departure.timestamp(), arrival.timestamp(), energy_kwh, vehicle.departure_soc))
    return trips

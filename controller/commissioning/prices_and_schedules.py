"""Checks that prices and schedules are published, reach into the future, and have the right units."""

from collections.abc import Iterator

import numpy as np

from voltyard.controller.commissioning.survey import Finding, Survey, format_duration
from voltyard.controller.live.depot.meter_checks import IMPLAUSIBLE_FACTOR

MIN_MEAN_PER_KWH = 0.002
MAX_MEAN_PER_KWH = 5.0
"""Bounds on a day's mean spot price. A mix-up of MWh and kWh takes any usual one outside them."""
LIKE_THE_EURO = ("EUR", "GBP", "CHF", "USD")
"""The currencies for which those bounds hold."""
MAX_NAMES = 10


def findings(survey: Survey) -> Iterator[Finding]:
    if survey.site.tariff.uses_spot:
        yield from _prices(survey)
    yield from _schedules(survey)


def _prices(survey: Survey) -> Iterator[Finding]:
    site, prices = survey.site, survey.prices
    if prices is None or not len(prices.values):
        if site.feeds.prices:
            problem = f"They come from {site.feeds.prices}, which this check does not ask."
            yield Finding("prices", problem, "See that the daemon raises no stale-prices alert.", serious=False)
        else:
            advice = "Publish them retained, or set feeds.prices."
            yield Finding("prices", "The tariff uses spot prices, and none are there.", advice)
        return
    if not len(prices.between(survey.end, survey.end + 1).values):
        over_s = survey.end - float(prices.ends[-1])
        problem = f"The last one ended {format_duration(over_s)} ago." if over_s >= 0 else "None is published for now."
        advice = "Publish today's, and tomorrow's once they are known."
        yield Finding("prices", problem, advice, serious=site.feeds.prices is None)
    mean = float(np.abs(prices.values).mean())
    if site.site.currency in LIKE_THE_EURO and mean and not MIN_MEAN_PER_KWH <= mean <= MAX_MEAN_PER_KWH:
        problem = f"They average {mean:.3g} {site.site.currency}/kWh."
        yield Finding("prices", problem, "Check that the message's unit says whether they are per MWh or per kWh.")


def _schedules(survey: Survey) -> Iterator[Finding]:
    missing, outdated, too_large = [], [], []
    for vehicle in survey.site.vehicles:
        trips = survey.schedules.get(vehicle.id)
        if trips is None:
            missing.append(vehicle.id)
        elif trips and max(trip.arrival for trip in trips) < survey.end:
            outdated.append(vehicle.id)
        if any(trip.energy_kwh > IMPLAUSIBLE_FACTOR * vehicle.capacity_kwh for trip in trips or ()):
            too_large.append(vehicle.id)
    if missing:
        advice = "Publish their trips retained. Otherwise departures come from the chargers, or are guessed."
        yield Finding("schedules", f"There is none for {_listed(missing)}.", advice, serious=False)
    if outdated:
        advice = "Publish the coming trips, or an empty list for a vehicle that stays."
        yield Finding("schedules", f"Every trip of {_listed(outdated)} is in the past.", advice)
    if too_large:
        problem = f"A trip of {_listed(too_large)} takes over {IMPLAUSIBLE_FACTOR} full batteries."
        yield Finding("schedules", problem, "Send kWh, not Wh.")


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:MAX_NAMES])
    return f"{listed} and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else listed

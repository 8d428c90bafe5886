"""Whether prices and schedules are there, and reach into the future."""

from collections.abc import Iterator

import numpy as np

from voltyard.controller.commissioning.survey import Finding, Survey, duration
from voltyard.controller.live.depot.meter_checks import FAR_OFF

USUAL_PER_KWH = 0.002, 5.0
"""Bounds on a day's mean spot price. A mix-up of MWh and kWh takes any usual one outside them."""
LIKE_THE_EURO = ("EUR", "GBP", "CHF", "USD")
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
        problem = f"The last one ended {duration(over_s)} ago." if over_s >= 0 else "None is published for now."
        advice = "Publish today's, and tomorrow's once they are known."
        yield Finding("prices", problem, advice, serious=site.feeds.prices is None)
    mean = float(np.abs(prices.values).mean())
    if site.site.currency in LIKE_THE_EURO and mean and not USUAL_PER_KWH[0] <= mean <= USUAL_PER_KWH[1]:
        problem = f"They average {mean:.3g} {site.site.currency}/kWh."
        yield Finding("prices", problem, "Check that the message's unit says whether they are per MWh or per kWh.")


def _schedules(survey: Survey) -> Iterator[Finding]:
    missing, over, huge = [], [], []
    for vehicle in survey.site.vehicles:
        trips = survey.schedules.get(vehicle.id)
        if trips is None:
            missing.append(vehicle.id)
        elif trips and max(trip.arrival for trip in trips) < survey.end:
            over.append(vehicle.id)
        if any(trip.energy_kwh > FAR_OFF * vehicle.capacity_kwh for trip in trips or ()):
            huge.append(vehicle.id)
    if missing:
        advice = "Publish their trips retained. Otherwise departures come from the chargers, or are guessed."
        yield Finding("schedules", f"There is none for {_some(missing)}.", advice, serious=False)
    if over:
        advice = "Publish the coming trips, or an empty list for a vehicle that stays."
        yield Finding("schedules", f"Every trip of {_some(over)} is in the past.", advice)
    if huge:
        yield Finding("schedules", f"A trip of {_some(huge)} takes over {FAR_OFF} full batteries.", "Send kWh, not Wh.")


def _some(names: list[str]) -> str:
    return ", ".join(names[:MAX_NAMES]) + f" and {len(names) - MAX_NAMES} more" * (len(names) > MAX_NAMES)

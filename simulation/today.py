"""A simulated depot whose time is the present."""

from dataclasses import replace
from datetime import date

from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, day_start, local_day
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import REPLAY_ONLY
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.synthetic import synthetic_history

MOST_DAYS = 60


def depot_now(
    site: Site, history: History, day: date | None, now: float, scenario: FaultScenario | None = None
) -> tuple[SimulatedDepot, str]:
    """The depot, and where its data come from: `day` of history moved onto today, today's own, or made up."""
    today = local_day(now, site.zone)
    start = day_start(today, site.zone)
    source = "its own history"
    if day is not None:
        history, source = _shifted(history, start - day_start(day, site.zone)), f"its history from {day} moved to today"
    since = max((float(series.starts[0]) for series in history.series.values()), default=now + 1)
    until = min((float(series.ends[-1]) for series in history.series.values()), default=now)
    if not (since <= start and now + DAY_S / 24 < until) or (site.tariff.uses_spot and "prices" not in history.series):
        if day is not None:
            raise InputError(f"--day {day}: the site's [history] does not cover that day")
        history, until, source = synthetic_history(site, today, MOST_DAYS), start + MOST_DAYS * DAY_S, "made-up data"
    # The day so far runs on fallback power, so that trucks are found part charged, as they would be.
    span = start, min(until, start + MOST_DAYS * DAY_S)
    if scenario is None:
        depot = SimulatedDepot(site, history, *span)
    else:
        depot = FaultyDepot(site, history, *span, FaultTimeline(scenario.without(REPLAY_ONLY), now))
    depot.advance(now)
    return depot, source


def _shifted(history: History, seconds: float) -> History:
    trips = {
        name: [replace(trip, departure=trip.departure + seconds, arrival=trip.arrival + seconds) for trip in own]
        for name, own in history.trips.items()
    }
    return History({kind: series.shifted(seconds) for kind, series in history.series.items()}, trips)

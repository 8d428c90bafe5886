"""The simulated depot of the `simulate` command, whose clock is the real one."""

from dataclasses import replace
from datetime import date

from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, HOUR_S, day_start, local_day
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import REPLAY_ONLY
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.synthetic import synthetic_history

MAX_DAYS = 60
"""The simulation ends after this many days, or sooner if its history does."""
MIN_AHEAD_S = HOUR_S
"""A history is used only if it reaches further than this into the future."""


def depot_now(
    site: Site, history: History, day: date | None, now: float, scenario: FaultScenario | None = None
) -> tuple[SimulatedDepot, str]:
    """Returns a depot that has run from midnight to `now`, and a phrase that says where its data come from.

    The data are those of `day` moved onto today. Without `day`, they are the history's own for today if it has any,
    and else made up.
    """
    today = local_day(now, site.zone)
    start = day_start(today, site.zone)
    source = "its own history"
    if day is not None:
        history = _shifted(history, start - day_start(day, site.zone))
        source = f"its history from {day} moved to today"
    since = max((float(series.starts[0]) for series in history.series.values()), default=now + 1)
    until = min((float(series.ends[-1]) for series in history.series.values()), default=now)
    covers_today = since <= start and now + MIN_AHEAD_S < until
    lacks_prices = site.tariff.uses_spot and "prices" not in history.series
    end = start + MAX_DAYS * DAY_S
    if covers_today and not lacks_prices:
        end = min(until, end)
    elif day is not None:
        raise InputError(f"--day {day}: the site's [history] does not cover that day")
    else:
        history = synthetic_history(site, today, MAX_DAYS)
        source = "made-up data"
    if scenario is None:
        depot = SimulatedDepot(site, history, start, end)
    else:
        depot = FaultyDepot(site, history, start, end, FaultTimeline(scenario.without(REPLAY_ONLY), now))
    # The day so far runs on fallback power, so that the controller finds the trucks partly charged.
    depot.advance(now)
    return depot, source


def _shifted(history: History, seconds: float) -> History:
    trips = {
        name: [replace(trip, departure=trip.departure + seconds, arrival=trip.arrival + seconds) for trip in own]
        for name, own in history.trips.items()
    }
    return History({kind: series.shifted(seconds) for kind, series in history.series.items()}, trips)

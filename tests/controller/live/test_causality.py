"""The controller acts on nothing that it could not have known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from voltyard.cli.demo import demo_site
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.simulation import runs
from voltyard.simulation.synthetic import synthetic_history

DAY = date(2026, 4, 14)
SITE = demo_site(
    [
        "tariff.expected_peak_kw=history",
        "tariff.peak_so_far_kw=0",
        "vehicles.initial_soc=0.5",
        "tariff.v2g_levies_per_kwh=0.05",
    ]
)
MIDNIGHT = day_start(DAY, SITE.zone)
START, END = MIDNIGHT + 11 * 3600, MIDNIGHT + 12 * DAY_S


def commands(history, until):
    loop, told = runs.ClosedLoop(SITE, history, START, END, two_way=True), []
    handle_command = loop.depot.handle_command
    loop.depot.handle_command = lambda command: (told.append(command), handle_command(command))
    loop.run_until(until)
    return told


def altered(history, moment, prices_from):
    """Another building, sun, prices and trips, from where each is still unknown at `moment`."""
    since = {"building": moment, "pv": moment, "prices": prices_from}
    series = {
        kind: Series(each.starts, each.ends, np.where(each.starts >= since[kind], each.values[::-1] / 3, each.values))
        for kind, each in history.series.items()
    }
    trips = {
        name: [replace(trip, energy_kwh=1.0) if trip.departure > moment + 7 * DAY_S else trip for trip in own]
        for name, own in history.trips.items()
    }
    return History(series, trips)


@pytest.mark.parametrize(("hour", "published_days"), [(13, 1), (15, 2)])
def test_altering_the_unknown_future_changes_no_setpoint_before_it(hour, published_days):
    history, moment = synthetic_history(SITE, DAY, 12), MIDNIGHT + hour * 3600
    other = altered(history, moment, MIDNIGHT + published_days * DAY_S)
    told, told_otherwise = (commands(each, moment + 3600) for each in (history, other))
    before, before_otherwise = ([each for each in own if each.time < moment] for own in (told, told_otherwise))
    assert any(each.power_kw for each in before if hasattr(each, "outlet"))
    assert before == before_otherwise
    assert told != told_otherwise

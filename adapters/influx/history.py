"""The days that the daemon logged, as a site's history."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from voltyard.adapters.influx.schema import LIVE, VERSION, of_run
from voltyard.adapters.storage.recording import recorded_history
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.history import History
from voltyard.controller.live.journal import StayEntry
from voltyard.controller.order_history import ReceivedOrder
from voltyard.controller.planner.long_horizon.expected_peak import WEEK_S, WEEKS_BACK
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, INTERVAL_S, interval_of, iso

if TYPE_CHECKING:
    from voltyard.adapters.influx.database import Database

CHUNK_S = 2 * DAY_S
"""InfluxDB 3 Core refuses a query that spans more than about three days."""
BEFORE_S, AFTER_S = 35 * DAY_S, 14 * DAY_S
"""Forecasts learn from the weeks before a span, and its last trips end after it."""


def read_logged_history(database: "Database", site: Site, start: float, end: float) -> tuple[Site, History]:
    """As `read_recording` gives it."""

    def rows(measurement: str, since: float, until: float) -> Iterator[dict[str, Any]]:
        for at in range(int(since), int(until), CHUNK_S):
            span = f"time >= '{iso(at)}' AND time < '{iso(min(at + CHUNK_S, until))}'"
            yield from database.select(f'SELECT * FROM "{measurement}" WHERE {of_run(site.site.id, LIVE)} AND {span}')

    # The expected peak looks back as far as the span has to run.
    window = start - BEFORE_S - min(end - start, WEEKS_BACK * WEEK_S), end + AFTER_S
    intervals = {interval_of(row["time"] / 1000): row for row in rows("history", *window)}
    if not any(start <= interval * INTERVAL_S < end for interval in intervals):
        span = f"from {iso(start, site.zone)} to {iso(end, site.zone)}"
        raise InputError(f"{database.name}: the daemon has logged no quarter hour of the site {site.site.id} {span}")
    if (found := max(row.get("schema") or 0 for row in intervals.values())) > VERSION:
        raise InputError(f"{database.name}: has schema {found:g}, from a newer Voltyard; this one reads {VERSION}")
    keys = "building_kw", "pv_kw", "price_per_kwh"
    table = np.array([[interval, *map(row.get, keys)] for interval, row in sorted(intervals.items())], float)

    latest: dict[tuple[float, str], dict[str, Any]] = {}
    for row in rows("stay", *window):
        known = latest.setdefault(key := (row["since"], row["name"]), row)
        latest[key] = max(known, row, key=lambda each: (each["time"], each["state"] == "ended"))
    stays = [_stay(row) for _, row in sorted(latest.items())]
    order_rows = sorted(rows("grid_order", *window), key=lambda row: (row["heard_at"], int(row["number"])))
    orders = [_order(row) for row in order_rows]

    peak_kw = intervals.get(interval_of(start) - 1, {}).get("peak_kw")
    plugged_kwh = {row["name"]: float(row["energy_kwh"]) for row in rows("level", start - INTERVAL_S, start)}
    return recorded_history(site, start, database.name, table, stays, orders, peak_kw, plugged_kwh)


def _stay(row: dict[str, Any]) -> StayEntry:
    until, soc = _optional(row, "until"), _optional(row, "departure_soc")
    since, arrival_kwh, leaving_kwh = (float(row[key]) for key in ("since", "arrival_kwh", "leaving_kwh"))
    return StayEntry(row["name"], since, until, row["charger"], arrival_kwh, leaving_kwh, soc)


def _order(row: dict[str, Any]) -> ReceivedOrder:
    order = GridOrder(
        id=row.get("id"),
        start=float(row["start"]),
        until=float(row["until"]),
        import_limit_kw=_optional(row, "import_limit_kw"),
        export_limit_kw=_optional(row, "export_limit_kw"),
    )
    return ReceivedOrder(float(row["heard_at"]), order)


def _optional(row: dict[str, Any], key: str) -> float | None:
    # JSON has no floats as such, so a whole number comes back as an int.
    return None if row.get(key) is None else float(row[key])

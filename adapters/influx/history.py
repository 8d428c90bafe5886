"""Reads what the daemon has logged to the database, as a history for `plan` and `replay`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from voltyard.adapters.influx.schema import LIVE, VERSION, run_condition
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


Row = dict[str, Any]


def read_logged_history(database: "Database", site: Site, start: float, end: float) -> tuple[Site, History]:
    """Returns the same site and history that `read_recording` gives for the daemon's recording of these days."""

    def rows(measurement: str, since: float, until: float) -> Iterator[Row]:
        live = run_condition(site.site.id, LIVE)
        for chunk_start in range(int(since), int(until), CHUNK_S):
            chunk_end = min(chunk_start + CHUNK_S, until)
            span = f"time >= '{iso(chunk_start)}' AND time < '{iso(chunk_end)}'"
            yield from database.select(f'SELECT * FROM "{measurement}" WHERE {live} AND {span}')

    # The expected peak looks back as far as the span has to run.
    since = start - BEFORE_S - min(end - start, WEEKS_BACK * WEEK_S)
    until = end + AFTER_S

    intervals = {interval_of(row["time"] / 1000): row for row in rows("history", since, until)}
    if not any(start <= interval * INTERVAL_S < end for interval in intervals):
        span = f"from {iso(start, site.zone)} to {iso(end, site.zone)}"
        raise InputError(f"{database.name}: the daemon has logged no quarter hour of the site {site.site.id} {span}")
    version = max(row.get("schema") or 0 for row in intervals.values())
    if version > VERSION:
        raise InputError(f"{database.name}: has schema {version:g}, from a newer Voltyard; this one reads {VERSION}")
    keys = "building_kw", "pv_kw", "price_per_kwh"
    table = np.array([[interval, *map(row.get, keys)] for interval, row in sorted(intervals.items())], float)

    stays = _stays(rows("stay", since, until))
    order_rows = sorted(rows("grid_order", since, until), key=lambda row: (row["heard_at"], int(row["number"])))
    orders = [_order(row) for row in order_rows]
    peak_kw = intervals.get(interval_of(start) - 1, {}).get("peak_kw")
    plugged_kwh = {row["name"]: float(row["energy_kwh"]) for row in rows("level", start - INTERVAL_S, start)}
    return recorded_history(site, start, database.name, table, stays, orders, peak_kw, plugged_kwh)


def _stays(rows: Iterable[Row]) -> list[StayEntry]:
    """Returns each stay as it was last logged, in order of plug-in. A stay has a row for each of its intervals."""
    latest: dict[tuple[float, str], Row] = {}
    for row in rows:
        key = row["since"], row["name"]
        latest[key] = max(latest.get(key, row), row, key=lambda each: (each["time"], each["state"] == "ended"))
    return [_stay(row) for _, row in sorted(latest.items())]


def _stay(row: Row) -> StayEntry:
    return StayEntry(
        vehicle=row["name"],
        since=float(row["since"]),
        until=_optional(row, "until"),
        charger=row["charger"],
        arrival_kwh=float(row["arrival_kwh"]),
        leaving_kwh=float(row["leaving_kwh"]),
        departure_soc=_optional(row, "departure_soc"),
    )


def _order(row: Row) -> ReceivedOrder:
    order = GridOrder(
        id=row.get("id"),
        start=float(row["start"]),
        until=float(row["until"]),
        import_limit_kw=_optional(row, "import_limit_kw"),
        export_limit_kw=_optional(row, "export_limit_kw"),
    )
    return ReceivedOrder(float(row["heard_at"]), order)


def _optional(row: Row, key: str) -> float | None:
    # JSON has no floats as such, so a whole number comes back as an int.
    return None if row.get(key) is None else float(row[key])

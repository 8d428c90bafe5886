"""The journal in `recording.sqlite`, and recorded days as a site's history."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.adapters.storage.database import Migration, check_version
from voltyard.controller.billing.rates import period_at
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.history import History, SeriesKind
from voltyard.controller.live.journal import Entry, IntervalEntry, OrderEntry, StayEntry
from voltyard.controller.order_history import ReceivedOrder, standing_at, without_repeats
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Pack, Vehicle
from voltyard.controller.site.settings import HistoryFiles
from voltyard.controller.timebase import DAY_S, INTERVAL_S, INTERVALS_PER_DAY, Floats, interval_of
from voltyard.controller.trips import Trip

FILE, VERSION = "recording.sqlite", 2
ORDERS_TABLE = """
CREATE TABLE orders (
    time REAL, number INTEGER, id TEXT, start REAL, until REAL, import_limit_kw REAL, export_limit_kw REAL,
    PRIMARY KEY (time, number))
"""
SCHEMA = f"""
CREATE TABLE intervals (
    interval INTEGER PRIMARY KEY, building_kw REAL, pv_kw REAL, price_per_kwh REAL, peak_kw REAL, energies_kwh TEXT);
CREATE TABLE stays (
    vehicle TEXT, since REAL, until REAL, charger TEXT, arrival_kwh REAL, leaving_kwh REAL, departure_soc REAL,
    PRIMARY KEY (since, vehicle));
{ORDERS_TABLE}"""
Row = tuple[float | str | None, ...]
"""The values of a table's columns, in the schema's order."""
FAR_S = 3650 * DAY_S
"""The length of the trips that stand for the time before a vehicle's first stay and after its last."""


def _to_format_2(connection: sqlite3.Connection) -> None:
    """Format 1 kept no grid orders."""
    connection.execute(ORDERS_TABLE)


MIGRATIONS: tuple[Migration, ...] = (_to_format_2,)


def write_entries(connection: sqlite3.Connection, entries: Sequence[Entry], retention_days: int) -> None:
    """Writes the journal's entries in one transaction, and deletes what has passed its retention."""
    intervals = [_interval_row(each) for each in entries if isinstance(each, IntervalEntry)]
    stays = [_stay_row(each) for each in entries if isinstance(each, StayEntry)]
    orders = [_order_row(each) for each in entries if isinstance(each, OrderEntry)]
    with connection:
        connection.executemany("INSERT OR REPLACE INTO intervals VALUES (?, ?, ?, ?, ?, ?)", intervals)
        connection.executemany("INSERT OR REPLACE INTO stays VALUES (?, ?, ?, ?, ?, ?, ?)", stays)
        connection.executemany("INSERT OR REPLACE INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)", orders)
        if intervals:
            _apply_retention(connection, retention_days)


def _interval_row(entry: IntervalEntry) -> Row:
    energies = json.dumps(entry.energies_kwh)
    return entry.interval, entry.building_kw, entry.pv_kw, entry.price_per_kwh, entry.peak_kw, energies


def _stay_row(stay: StayEntry) -> Row:
    return stay.vehicle, stay.since, stay.until, stay.charger, stay.arrival_kwh, stay.leaving_kwh, stay.departure_soc


def _order_row(entry: OrderEntry) -> Row:
    order = entry.order
    return entry.time, entry.number, order.id, order.start, order.until, order.import_limit_kw, order.export_limit_kw


def _apply_retention(connection: sqlite3.Connection, retention_days: int) -> None:
    """Counts recorded intervals rather than calendar days, so that a wrong clock cannot wipe the recording."""
    query = "SELECT interval FROM intervals ORDER BY interval DESC LIMIT 1 OFFSET ?"
    newest_expired = connection.execute(query, (INTERVALS_PER_DAY * retention_days,)).fetchone()
    if newest_expired:
        connection.execute("DELETE FROM intervals WHERE interval <= ?", newest_expired)
        kept_from = (newest_expired[0] + 1) * INTERVAL_S
        connection.execute("DELETE FROM stays WHERE until <= ?", (kept_from,))
        _forget_orders(connection, kept_from)


def _forget_orders(connection: sqlite3.Connection, kept_from: float) -> None:
    """Deletes the orders that arrived by `kept_from`, except those that still stood then."""
    old = _read_orders(connection, kept_from)
    standing = set(standing_at(old.values(), kept_from))
    gone = [(row,) for row, each in old.items() if each not in standing]
    connection.executemany("DELETE FROM orders WHERE rowid = ?", gone)


def _read_orders(connection: sqlite3.Connection, arrived_by: float = inf) -> dict[int, ReceivedOrder]:
    """Returns the orders by their rows, in order of arrival."""
    columns = "rowid, time, until, import_limit_kw, export_limit_kw, start, id"
    rows = connection.execute(f"SELECT {columns} FROM orders WHERE time <= ? ORDER BY time, number", (arrived_by,))
    orders = {}
    for row, time, until, import_kw, export_kw, start, order_id in rows:
        order = GridOrder(id=order_id, start=start, until=until, import_limit_kw=import_kw, export_limit_kw=export_kw)
        orders[row] = ReceivedOrder(time, order)
    return orders


def _read_stays(connection: sqlite3.Connection) -> list[StayEntry]:
    rows = connection.execute("SELECT * FROM stays ORDER BY since")
    return [
        StayEntry(
            vehicle=vehicle,
            since=since,
            until=until,
            charger=charger,
            arrival_kwh=arrival_kwh,
            leaving_kwh=leaving_kwh,
            departure_soc=departure_soc,
        )
        for vehicle, since, until, charger, arrival_kwh, leaving_kwh, departure_soc in rows
    ]


def read_recording(path: Path, site: Site, start: float) -> tuple[Site, History]:
    """Returns the recorded history, and the site as it stood at `start`: its batteries' energy, peak and visitors."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            has_orders = check_version(connection, path, VERSION) >= 2
            orders = list(_read_orders(connection).values()) if has_orders else []
            table = np.array(
                connection.execute("SELECT interval, building_kw, pv_kw, price_per_kwh FROM intervals").fetchall(),
                float,
            )
            stays = _read_stays(connection)
            query = "SELECT peak_kw, energies_kwh FROM intervals WHERE interval = ?"
            peak_kw, energies = connection.execute(query, (interval_of(start) - 1,)).fetchone() or (None, "{}")
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read as a recording: {error}") from None
    if not len(table):
        raise InputError(f"{path}: holds no whole quarter hour yet")
    return recorded_history(site, start, str(path), table, stays, orders, peak_kw, json.loads(energies))


def recorded_history(
    site: Site,
    start: float,
    source: str,
    table: Floats,
    stays: Sequence[StayEntry],
    orders: Sequence[ReceivedOrder],
    peak_kw: float | None,
    plugged_kwh: Mapping[str, float],
) -> tuple[Site, History]:
    """Returns what `read_recording` does, from the journal's entries wherever they were kept.

    `table` has rows of interval, building, PV and price. It, `stays` and `orders` are in order of time.
    `peak_kw` and `plugged_kwh` are those of the interval before `start`.
    """
    series: dict[SeriesKind, Series] = {}
    kinds: tuple[SeriesKind, ...] = "building", "pv", "prices"
    for kind, values in zip(kinds, table.T[1:], strict=True):
        if (known := ~np.isnan(values)).any():
            series[kind] = Series(table[known, 0] * INTERVAL_S, (table[known, 0] + 1) * INTERVAL_S, values[known])
    by_vehicle: dict[str, list[StayEntry]] = defaultdict(list)
    for stay in stays:
        by_vehicle[stay.vehicle].append(stay)

    tariff = site.tariff
    if peak_kw is not None:
        same_period = period_at(site, start - 1) == period_at(site, start)
        tariff = tariff.model_copy(update={"peak_so_far_kw": peak_kw if same_period else 0.0})
    visitors = [
        Vehicle.model_construct(**dict(site.unknown_vehicle), id=name)
        for name in by_vehicle
        if name not in site.vehicle_by_id
    ]
    vehicles = [each for each in (*site.vehicles, *visitors) if each.id in by_vehicle]
    energies_kwh = {
        name: next((stay.arrival_kwh for stay in own if (stay.until or np.inf) > start), own[-1].leaving_kwh)
        for name, own in by_vehicle.items()
    } | dict(plugged_kwh)
    then: dict[str, Any] = {
        "tariff": tariff,
        "history": HistoryFiles(**dict.fromkeys(kinds, source)),
        "vehicles": [each.model_copy(update=_opening(each, energies_kwh[each.id])) for each in vehicles],
        "batteries": [each.model_copy(update=_opening(each, energies_kwh.get(each.id))) for each in site.batteries],
    }
    trips = {name: _trips(own) for name, own in by_vehicle.items()}
    history = History(series, trips, orders=without_repeats(orders))
    return Site.model_construct(**{key: getattr(site, key) for key in Site.model_fields} | then), history


def _opening(pack: Pack, energy_kwh: float | None) -> dict[str, float]:
    return {} if energy_kwh is None else {"initial_soc": min(energy_kwh / pack.capacity_kwh, 1.0)}


def _trips(stays: list[StayEntry]) -> list[Trip]:
    """A vehicle is away before its first recorded stay, between stays, and after its last."""
    trips = [Trip(stays[0].since - FAR_S, stays[0].since, 0.0)]
    for stay, following in pairwise(stays):
        departure = min(stay.until or following.since, following.since)
        used_kwh = max(stay.leaving_kwh - following.arrival_kwh, 0.0)
        # A minute away is a change of bay or a loose plug, and has no target.
        soc = stay.departure_soc if following.since - departure > 300 or used_kwh > 2 else 0.0
        trips.append(Trip(departure, following.since, used_kwh, soc))
    if (last := stays[-1]).until is not None:
        trips.append(Trip(last.until, last.until + FAR_S, 0.0, last.departure_soc))
    return trips

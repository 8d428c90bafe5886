"""Reads trips from a table of trips or of charging sessions.

`vehicles` matches each row with one of the site's vehicles. `columns` finds the columns of vehicles and times, and
`amounts` the energies and targets. `rows` reads them, and `repairs` makes each vehicle's rows into a valid sequence.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import Enum, auto
from pathlib import Path

from voltyard.adapters.files.read_log import MAX_LISTED, ReadLog, counted, listed
from voltyard.adapters.files.tables.content import as_table, read_content
from voltyard.adapters.files.tables.table import Table
from voltyard.adapters.files.trips.columns import HEADER, find_vehicle_column, is_canonical, with_canonical_names
from voltyard.adapters.files.trips.repairs import Repairs, trips_between_sessions, whole_days
from voltyard.adapters.files.trips.rows import TripRow, read_rows
from voltyard.adapters.files.trips.vehicles import match_vehicles
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import UnknownVehicle, Vehicle
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import INTERVAL_S
from voltyard.controller.trips import Trip

__all__ = ["HEADER", "TripsRead", "read_trips"]

MAX_BAD_SHARE = 0.2
"""With more bad rows than this, a log is more likely misunderstood than untidy."""


class _TableMode(Enum):
    STRICT = auto()
    """Any bad row is an error."""
    LOG = auto()
    """A record of what happened. Bad rows are left out, and the others are repaired to fit the site."""
    SCHEDULE = auto()
    """What a dispatcher wants. Bad rows are left out, but unlisted vehicles, short trips and targets all stand."""


@dataclass(frozen=True)
class TripsRead:
    """Trips, with the record of how their file was read."""

    trips: dict[str, list[Trip]]
    """Each vehicle's trips, in order of departure."""
    report: ReadLog


def read_trips(
    path: Path, hints: TripHints, zone: tzinfo, site: Site | None, *, repair: bool | None = None, live: bool = False
) -> TripsRead:
    """Returns the file's trips. Raises InputError if the file is unusable or ambiguous.

    Without a `site`, every vehicle is kept. `repair` says whether untidy rows are repaired or refused; by default they
    are refused under the canonical header only. A `live` table is a schedule of coming trips.
    """
    report = ReadLog(path)
    table = as_table(read_content(hints, report), hints, report).filtered()
    mode = _choose_mode(table, repair, live)
    rows, are_sessions = _read_valid_rows(table, hints, zone, site, mode)
    trips = _build_trips(rows, are_sessions, site, mode, Repairs(report, zone, strict=mode is _TableMode.STRICT))
    if are_sessions:
        report.note("away between sessions, using what the next one charges, less charging losses (hint: rows)")
    if any(row.start % INTERVAL_S or row.end % INTERVAL_S for row in rows):
        report.note("times off the quarter hour kept as they are")
    if mode is _TableMode.LOG and site and (idle := [name for name in site.vehicle_by_id if name not in trips]):
        report.warn(f"has no row for {listed(idle)}; such a vehicle stays at home")
    return TripsRead(trips, report)


def _choose_mode(table: Table, repair: bool | None, live: bool) -> _TableMode:
    if live:
        return _TableMode.SCHEDULE
    if repair is None:
        repair = not is_canonical(table)
    return _TableMode.LOG if repair else _TableMode.STRICT


def _read_valid_rows(
    table: Table, hints: TripHints, zone: tzinfo, site: Site | None, mode: _TableMode
) -> tuple[list[TripRow], bool]:
    """Returns the rows that can be read, and whether they are charging sessions. The other rows are reported."""
    row_errors: dict[int, str] = {}
    table = replace(table, row_errors=None if mode is _TableMode.STRICT else row_errors)
    site_vehicles = None if site is None else site.vehicle_by_id
    mapping = with_canonical_names(table, hints.columns or TripColumns())
    column = find_vehicle_column(table, mapping, site_vehicles or ())
    table.report.note(f"vehicles from {column}")
    table.reject_malformed_rows()
    keep_unlisted = mode is _TableMode.SCHEDULE or site is None
    kept, vehicles = match_vehicles(table, column, site_vehicles, keep_unlisted=keep_unlisted)
    if len(kept) < len(table.lines):
        table = table.with_rows(kept)
    rows, are_sessions = read_rows(table, vehicles, hints, mapping, zone)
    if row_errors:
        _report_row_errors(table.report, row_errors, len(rows), mode)
    return rows, are_sessions


def _report_row_errors(report: ReadLog, row_errors: dict[int, str], good_rows: int, mode: _TableMode) -> None:
    """Warns of each row that was left out. Raises InputError if none is left, or if a log has too many bad rows."""
    lines = sorted(row_errors)
    total = good_rows + len(lines)
    too_many = mode is _TableMode.LOG and len(lines) > max(1, MAX_BAD_SHARE * total)
    if too_many or not good_rows:
        extent = f" ({len(lines)} of {total} rows cannot be read)" if len(lines) > 1 else ""
        raise report.error(row_errors[lines[0]] + extent, lines[0])
    for line in lines[:MAX_LISTED]:
        report.warn(f"left out, since {row_errors[line]}", [line])
    if rest := lines[MAX_LISTED:]:
        report.warn(f"left out {counted(len(rest), 'more row')} that cannot be read", rest)


def _build_trips(
    rows: list[TripRow], are_sessions: bool, site: Site | None, mode: _TableMode, repairs: Repairs
) -> dict[str, list[Trip]]:
    if not rows:
        return {}
    rows_by_vehicle = defaultdict(list)
    for row in rows:
        rows_by_vehicle[row.vehicle].append(row)
    session_span = whole_days(rows, repairs.zone) if are_sessions else None
    trips = {}
    for name, own_rows in rows_by_vehicle.items():
        if repaired := _repair_vehicle(own_rows, session_span, site, mode, repairs):
            trips[name] = [Trip(row.start, row.end, row.energy_kwh, row.target_soc) for row in repaired]
    if not trips:
        first_line = min(line for lines in repairs.lines_by_repair.values() for line in lines)
        raise repairs.report.error(
            "every row ends before it begins; check the hint rows and the hint columns", first_line
        )
    repairs.log_warnings()
    return trips


def _repair_vehicle(
    rows: list[TripRow], session_span: tuple[float, float] | None, site: Site | None, mode: _TableMode, repairs: Repairs
) -> list[TripRow]:
    """Returns one vehicle's trips. `session_span` is the time that a log of sessions covers, and None for trips."""
    vehicle = site.vehicle_by_id.get(rows[0].vehicle) if site else None
    rows = repairs.sort_and_merge(rows, are_sessions=session_span is not None)
    if session_span is not None:
        assumed = site.unknown_vehicle if site else UnknownVehicle()
        rows = trips_between_sessions(rows, session_span, (vehicle or assumed).charge_efficiency)
    elif mode is _TableMode.LOG:
        rows = repairs.drop_yard_moves(rows)
    if mode is _TableMode.LOG and site and vehicle:
        rows = repairs.lower_unreachable_targets(rows, vehicle, _assured_charge_kw(site, vehicle))
    return rows


def _assured_charge_kw(site: Site, vehicle: Vehicle) -> float:
    """Returns the power at the vehicle's usual charger, or at the weakest one if it has none."""
    chargers = [site.charger_by_id[vehicle.charger]] if vehicle.charger else site.chargers
    return min((vehicle.charge_kw_at(charger) for charger in chargers), default=0.0)

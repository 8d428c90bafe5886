"""Trips from any table of trips or charging sessions."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

from voltyard.adapters.files.read_log import MAX_LISTED, ReadLog, counted, listed
from voltyard.adapters.files.tables.content import as_table, read_content
from voltyard.adapters.files.trips.columns import HEADER, is_canonical, vehicle_column, with_canonical
from voltyard.adapters.files.trips.fleet import match_vehicles
from voltyard.adapters.files.trips.repairs import Repairs, trips_between, whole_days
from voltyard.adapters.files.trips.rows import Row, read_rows
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import UnknownVehicle, Vehicle
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import INTERVAL_S
from voltyard.controller.trips import Trip

__all__ = ["HEADER", "TripsRead", "read_trips"]

MAX_BAD_SHARE = 0.2
"""With more bad rows than this, a log is more likely misunderstood than untidy."""


@dataclass(frozen=True)
class TripsRead:
    trips: dict[str, list[Trip]]
    """Each vehicle's, in order of departure."""
    report: ReadLog


def read_trips(
    path: Path, hints: TripHints, zone: tzinfo, site: Site | None, *, repair: bool | None = None, live: bool = False
) -> TripsRead:
    """A `live` table says what is wanted, not what happened: all its vehicles, short trips and targets stand."""
    report = ReadLog(path)
    table = as_table(read_content(hints, report), hints, report).narrowed()
    strict = not live and (is_canonical(table) if repair is None else not repair)
    faults: dict[int, str] = {}
    table = replace(table, faults=None if strict else faults)
    known = None if site is None else site.vehicle_by_id
    mapping = with_canonical(table, hints.columns or TripColumns())
    column = vehicle_column(table, mapping, known or ())
    report.say(f"vehicles from {column}")
    table.refuse_broken()
    own, names = match_vehicles(table, column, known, keep_others=live or site is None)
    if len(own) < len(table.lines):
        table = table.with_rows(own)
    rows, sessions = read_rows(table, names, hints, mapping, zone)
    _tell_faults(report, faults, len(rows), live)

    by_vehicle = defaultdict(list)
    for row in rows:
        by_vehicle[row.vehicle].append(row)
    repairs = Repairs(report, zone, strict)
    days = whole_days(rows, zone) if sessions and rows else None
    trips = {
        name: [Trip(row.start, row.end, row.energy_kwh, row.target_soc) for row in tidy]
        for name, each in by_vehicle.items()
        if (tidy := _tidied(each, site, repairs, days, logged=not (strict or live)))
    }
    if rows and not trips:
        first = min(line for lines in repairs.lines.values() for line in lines)
        raise report.error("every row ends before it begins; check the hints rows and columns", first)
    repairs.tell()
    if sessions:
        report.say("away between sessions, using what the next one charges, less charging losses (hint: rows)")
    if any(row.start % INTERVAL_S or row.end % INTERVAL_S for row in rows):
        report.say("times off the quarter hour kept as they are")
    if not (strict or live) and (idle := [name for name in known or () if name not in trips]):
        report.warn(f"has no row for {listed(idle)}; such a vehicle stays at home")
    return TripsRead(trips, report)


def _tell_faults(report: ReadLog, faults: dict[int, str], good: int, live: bool) -> None:
    lines = sorted(faults)
    if lines and (not good or (not live and len(lines) > max(1, MAX_BAD_SHARE * (good + len(lines))))):
        more = f" ({len(lines)} of {good + len(lines)} rows cannot be read)" * (len(lines) > 1)
        raise report.error(faults[lines[0]] + more, lines[0])
    for line in lines[:MAX_LISTED]:
        report.warn(f"left out, since {faults[line]}", [line])
    if rest := lines[MAX_LISTED:]:
        report.warn(f"left out {counted(len(rest), 'more row')} that cannot be read", rest)


def _tidied(
    rows: list[Row], site: Site | None, repairs: Repairs, days: tuple[float, float] | None, logged: bool
) -> list[Row]:
    vehicle = site.vehicle_by_id.get(rows[0].vehicle) if site else None
    rows = repairs.in_order(rows, sessions=days is not None)
    if days is not None:
        assumed = site.unknown_vehicle if site else UnknownVehicle()
        rows = trips_between(rows, days, (vehicle or assumed).charge_efficiency)
    elif logged:
        rows = repairs.without_yard_moves(rows)
    return repairs.within_reach(rows, vehicle, _charge_kw(site, vehicle)) if logged and site and vehicle else rows


def _charge_kw(site: Site, vehicle: Vehicle) -> float:
    chargers = [site.charger_by_id[vehicle.charger]] if vehicle.charger else site.chargers
    return min((vehicle.charge_kw_at(charger) for charger in chargers), default=0.0)

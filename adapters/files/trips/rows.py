"""Reads the rows of a table of trips or charging sessions, and decides which of the two they are."""

import math
import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import counted, quoted
from voltyard.adapters.files.tables.numbers import read_numbers, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.timestamps import (
    Timestamps,
    choose_zone,
    read_timestamps,
    utc_by_both_offsets,
    with_zone_column,
)
from voltyard.adapters.files.trips.amounts import ODOMETER, read_amounts
from voltyard.adapters.files.trips.columns import TripTimeColumns, find_trip_time_columns, is_canonical
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import DAY_S, HOUR_S, Floats

MAX_DURATION_S = 366 * DAY_S
TO_SECONDS = {
    **dict.fromkeys(("s", "sec"), 1.0),
    **dict.fromkeys(("min", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hours", "std", "stunden"), 3600.0),
}
SESSION_WORDS = (
    r"session|transa[ck]tion|connector|evse|charg(e|ing) ?(point|box|station|start|end|stop|time)|charger|plug|steck"
    r"|lade(punkt|vorgang|station|saeule|start|beginn|ende|dauer|menge|karte)"
    r"|wallbox|loadpoint|rfid|id ?tag|\bcharged|\bgeladen"
)
TRIP_WORDS = r"tour|trip|route|journey|\bfahrt|dist|strecke|\b(km|miles)\b|kilomet"

_HOURS_AND_MINUTES = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?(?: ?h)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class TripRow:
    """A trip from departure to arrival, or a charging session from plugging in to unplugging."""

    line: int
    vehicle: str
    start: float
    end: float
    energy_kwh: float
    target_soc: float | None = None
    distance_km: float = math.nan
    target_is_required: bool = False
    """Whether `target_soc` was asked for, rather than recorded."""


def read_rows(
    table: Table, vehicles: list[str], hints: TripHints, mapping: TripColumns, zone: tzinfo
) -> tuple[list[TripRow], bool]:
    """Returns the rows that can be read, and whether they are charging sessions."""
    columns = find_trip_time_columns(table, mapping)
    read_times = _read_start_and_duration if columns.second_is_duration else _read_start_and_end
    starts, ends, are_sessions = read_times(table, columns, hints, zone)
    amounts = read_amounts(table, hints, mapping, are_sessions)
    arrays = (starts, ends, amounts.energies_kwh, amounts.target_socs, amounts.distances_km)
    rows = [
        TripRow(
            line=line,
            vehicle=vehicle,
            start=start,
            end=end,
            energy_kwh=energy_kwh,
            target_soc=None if math.isnan(target_soc) else target_soc,
            distance_km=distance_km,
            target_is_required=amounts.targets_are_required and not math.isnan(target_soc),
        )
        for line, vehicle, start, end, energy_kwh, target_soc, distance_km in zip(
            table.lines, vehicles, *(array.tolist() for array in arrays), strict=True
        )
        if line not in (table.row_errors or ())
    ]
    return rows, are_sessions


def _read_start_and_end(
    table: Table, columns: TripTimeColumns, hints: TripHints, site_zone: tzinfo
) -> tuple[Floats, Floats, bool]:
    """Returns each row's start and end in UTC, and whether the rows are sessions."""
    start_column = with_zone_column(table, columns.first.with_date(), is_end=False)
    end_column = with_zone_column(table, columns.second.with_date(), is_end=True)
    starts, ends = read_timestamps(table, start_column, end_column)
    # Under one date for both, a later second time may be on the next day, so their order shows nothing.
    mostly_reversed = bool(2 * np.sum(ends.seconds < starts.seconds) > len(table.lines))
    are_sessions = _are_sessions(table, columns, hints, arrival_first=None if columns.share_a_date else mostly_reversed)
    if are_sessions and columns.named_by_direction:  # A session starts with the arrival.
        start_column, end_column = end_column, start_column
        starts, ends = ends, starts
    is_overnight = ends.seconds < starts.seconds
    if columns.share_a_date and is_overnight.any():
        ends = ends.a_day_later(is_overnight)
        table.report.note(f"{counted(int(is_overnight.sum()), 'row')} ending on the next day")
    table.report.note(f"{_row_kind(are_sessions)} from {start_column} to {end_column}")
    starts_utc, ends_utc = _to_utc(table, starts, ends, choose_zone(table, start_column, starts, site_zone))
    return starts_utc, ends_utc, are_sessions


def _read_start_and_duration(
    table: Table, columns: TripTimeColumns, hints: TripHints, site_zone: tzinfo
) -> tuple[Floats, Floats, bool]:
    """Returns each row's start and end in UTC, and whether the rows are sessions."""
    start_column = with_zone_column(table, columns.first.with_date(), is_end=False)
    duration_column = columns.second.column
    (starts,) = read_timestamps(table, start_column)
    are_sessions = _are_sessions(table, columns, hints, arrival_first=False)
    table.report.note(f"{_row_kind(are_sessions)} from {start_column} for {duration_column}")
    starts_utc, _ = _to_utc(table, starts, starts, choose_zone(table, start_column, starts, site_zone))
    return starts_utc, starts_utc + _read_durations_s(table, duration_column), are_sessions


def _row_kind(are_sessions: bool) -> str:
    return "charging sessions" if are_sessions else "trips"


def _to_utc(table: Table, starts: Timestamps, ends: Timestamps, zone: tzinfo) -> tuple[Floats, Floats]:
    """At a clock change a time is read by the old clock, unless that puts an end before its start."""
    old_starts, new_starts = utc_by_both_offsets(starts, zone)
    old_ends, new_ends = utc_by_both_offsets(ends, zone)
    # A rejected row is NaN, which `!=` would count as a difference.
    is_at_clock_change = (abs(old_starts - new_starts) > 0) | (abs(old_ends - new_ends) > 0)
    if is_at_clock_change.any():
        sentence = "a time in the hour of a clock change is read by the clock before it, where that fits"
        table.report.warn(sentence, [table.lines[row] for row in np.flatnonzero(is_at_clock_change).tolist()])
    return old_starts, np.where(old_ends < old_starts, np.maximum(old_ends, new_ends), old_ends)


def _read_durations_s(table: Table, column: Column) -> Floats:
    """Returns durations that are written as hours and minutes, or as numbers with a unit."""
    matches = [_HOURS_AND_MINUTES.fullmatch(cell) for cell in column.cells]
    if any(matches):
        seconds = np.array([_matched_duration_s(match) if match else np.nan for match in matches])
    elif unit := next((word for word in (*column.key.split(), unit_in_cells(column)) if word in TO_SECONDS), None):
        seconds = read_numbers(table, column, TO_SECONDS, TO_SECONDS[unit])
    else:
        raise table.error(f"{column} names no unit such as h or min; add one, or set the hint columns.arrival")
    for row in np.flatnonzero(~((seconds >= 0) & (seconds < MAX_DURATION_S))).tolist():
        table.reject_row(row, f"{quoted(column.cells[row])} under {column} is not a duration")
    return seconds


def _matched_duration_s(match: re.Match[str]) -> float:
    hours, minutes, seconds = map(int, match.groups("0"))
    return hours * HOUR_S + minutes * 60 + seconds


def _are_sessions(table: Table, columns: TripTimeColumns, hints: TripHints, arrival_first: bool | None) -> bool:
    """Returns whether the rows are charging sessions rather than trips.

    `arrival_first` says whether the second time precedes the first in most rows, and is None where that is unknown.
    """
    if hints.rows:
        return hints.rows == "sessions"
    if is_canonical(table) or not table.lines:
        return False
    if columns.named_by_direction and arrival_first is False:
        return False
    mentions_charging = any(column.named(SESSION_WORDS) for column in table.columns)
    driving_columns = [column for column in table.columns if column.named(TRIP_WORDS)]
    if mentions_charging:  # Charging back ends note the odometer too.
        driving_columns = [column for column in driving_columns if not column.named(f"{ODOMETER}|mileage")]
    if mentions_charging != bool(driving_columns):
        return mentions_charging
    if columns.named_by_direction:
        if table.columns.index(columns.first.column) < table.columns.index(columns.second.column):
            return False
        if arrival_first:
            return True
    raise table.error(
        f"{columns.first.column} and {columns.second.column} may bound a trip or a charging session;"
        " set the hint rows to trips or sessions"
    )

"""The rows of a table of trips or charging sessions, as times and amounts."""

import math
import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import counted, quoted
from voltyard.adapters.files.tables.numbers import read_numbers, unit_in_cells
from voltyard.adapters.files.tables.stamps import joined, read_stamps
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.zones import both_readings, with_zone_column, zone_of
from voltyard.adapters.files.trips.amount_columns import ODOMETER
from voltyard.adapters.files.trips.amounts import read_amounts
from voltyard.adapters.files.trips.columns import Times, is_canonical, time_columns
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import DAY_S, HOUR_S, Floats

SECONDS = {"s": 1.0, "sec": 1.0, "min": 60.0, "minutes": 60.0, "minuten": 60.0}
SECONDS |= dict.fromkeys(("h", "hours", "std", "stunden"), 3600.0)
SESSION_WORDS = (
    r"session|transa[ck]tion|connector|evse|charg(e|ing) ?(point|box|station|start|end|stop|time)|charger|plug|steck"
    r"|lade(punkt|vorgang|station|saeule|start|beginn|ende|dauer|menge|karte)"
    r"|wallbox|loadpoint|rfid|id ?tag|\bcharged|\bgeladen"
)
TRIP_WORDS = r"tour|trip|route|journey|\bfahrt|dist|strecke|\b(km|miles)\b|kilomet"


@dataclass(frozen=True, slots=True)
class Row:
    """A trip from departure to arrival, or a session from plugging in to unplugging."""

    line: int
    vehicle: str
    start: float
    end: float
    energy_kwh: float
    target_soc: float | None = None
    distance_km: float = math.nan
    demanded: bool = False
    """Whether `target_soc` was asked for, rather than recorded."""


def read_rows(
    table: Table, names: list[str], hints: TripHints, mapping: TripColumns, zone: tzinfo
) -> tuple[list[Row], bool]:
    """The rows that can be read, and whether they are sessions."""
    starts, ends, sessions = _times(table, time_columns(table, mapping), hints, zone)
    energies_kwh, distances_km, targets, demanded = read_amounts(table, hints, mapping, sessions)
    columns = (each.tolist() for each in (starts, ends, energies_kwh, targets, distances_km))
    rows = [
        Row(line, name, start, end, kwh, None if math.isnan(soc) else soc, km, demanded and not math.isnan(soc))
        for line, name, start, end, kwh, soc, km in zip(table.lines, names, *columns, strict=True)
        if line not in (table.faults or ())
    ]
    return rows, sessions


def _times(table: Table, times: Times, hints: TripHints, zone: tzinfo) -> tuple[Floats, Floats, bool]:
    first, second = (
        each.column if each.date is None else joined(each.date, each.column) for each in (times.first, times.second)
    )
    first, second = with_zone_column(table, first, 0), second if times.lasts else with_zone_column(table, second, -1)
    one, other = read_stamps(table, first) * 2 if times.lasts else read_stamps(table, first, second)
    backwards = None if times.share_a_date else bool(2 * np.sum(other.seconds < one.seconds) > len(table.lines))
    said = hints.rows or ("trips" if is_canonical(table) else None)
    sessions = said == "sessions" if said else _are_sessions(table, times, backwards)
    if sessions and times.named and not times.lasts:
        first, second, one, other = second, first, other, one
    if times.share_a_date and (overnight := other.seconds < one.seconds).any():
        other = other.shifted(np.where(overnight, float(DAY_S), 0.0))
        table.report.say(f"{counted(int(overnight.sum()), 'row')} ending on the next day")
    table.report.say(
        f"{'charging sessions' if sessions else 'trips'} from {first} {'for' if times.lasts else 'to'} {second}"
    )
    zone = zone_of(table, first, one, zone)
    (starts, late_starts), (ends, late_ends) = both_readings(one, zone), both_readings(other, zone)
    if len(unsure := np.flatnonzero((abs(starts - late_starts) > 0) | (abs(ends - late_ends) > 0))):
        sentence = "a time in the hour of a clock change is read by the clock before it, where that fits"
        table.report.warn(sentence, [table.lines[row] for row in unsure.tolist()])
    if times.lasts:
        return starts, starts + _durations_s(table, second), sessions
    return starts, np.where(ends < starts, np.maximum(ends, late_ends), ends), sessions


def _durations_s(table: Table, column: Column) -> Floats:
    clocks = [re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?(?: ?h)?", cell, re.ASCII) for cell in column.cells]
    if any(clocks):
        seconds = np.array([int(m[1]) * HOUR_S + int(m[2]) * 60 + int(m[3] or 0) if m else np.nan for m in clocks])
    elif unit := next((each for each in (*column.key.split(), unit_in_cells(column)) if each in SECONDS), None):
        seconds = read_numbers(table, column, SECONDS, SECONDS[unit])
    else:
        raise table.error(f"{column} names no unit such as h or min; add one, or set the hint columns.arrival")
    for row in np.flatnonzero(~((seconds >= 0) & (seconds < 366 * DAY_S))).tolist():
        table.refuse(row, f"{quoted(column.cells[row])} under {column} is not a duration")
    return seconds


def _are_sessions(table: Table, times: Times, arrival_first: bool | None) -> bool:
    charging = any(each.named(SESSION_WORDS) for each in table.columns)
    # Back ends note the odometer too.
    driving = any(
        each.named(TRIP_WORDS) and not (charging and each.named(f"{ODOMETER}|mileage")) for each in table.columns
    )
    if not table.lines:
        return False
    if times.named and arrival_first is False:
        return False
    if charging != driving:
        return charging
    in_order = table.columns.index(times.first.column) < table.columns.index(times.second.column)
    if times.named and (in_order or arrival_first):
        return not in_order
    raise table.error(
        f"{times.first.column} and {times.second.column} may bound a trip or a charging session;"
        " set the hint rows to trips or sessions"
    )

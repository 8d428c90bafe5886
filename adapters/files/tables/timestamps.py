"""Reads the times in a column, finds their time zone, and converts them to UTC."""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.date_formats import (
    is_date,
    is_serial,
    is_time_of_day,
    parse_day,
    parse_serial,
    parse_time_of_day,
    possible_orders,
    split_stamp,
)
from voltyard.adapters.files.tables.table import BLANKS, Column, Table
from voltyard.controller.site.integrations.sources import zone_named
from voltyard.controller.timebase import DAY_S, Bools, Floats, iso

EARLIEST = 0.0  # 1970
LATEST = 7258118400.0  # 2200
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MAX_USUAL_SPACING_DAYS = 7
ENDS_WITH_OFFSET = re.compile(r"(Z|[+-]\d\d:\d\d)$")

# In a heading, CET means the clock of Central Europe, summer time included.
_ZONE_BY_ABBREVIATIONS = {
    "CET|CEST|MEZ|MESZ": "Europe/Brussels",
    "EET|EEST": "Europe/Athens",
    "WET|BST": "Europe/London",
    "UTC|GMT": "UTC",
}
_MIDNIGHT_1970 = datetime.fromtimestamp(0, UTC)

_SplitCells = list[tuple[str, str] | None]
"""The date and the time of day of each cell, or None where it holds no date."""


@dataclass(frozen=True)
class Timestamps:
    """The times of a column as they are written, before any time zone is applied."""

    seconds: Floats
    """Since 1970: in UTC where there is an offset, and otherwise by the wall clock. NaN for a rejected row."""
    offsets: Floats
    """From UTC, in seconds. NaN where the cell gives none."""

    @property
    def wall(self) -> Floats:
        """What the wall clock showed, in seconds since 1970."""
        return np.asarray(self.seconds + np.nan_to_num(self.offsets))

    @property
    def needs_zone(self) -> Bools:
        """Which rows have a time without an offset."""
        return np.asarray(np.isnan(self.offsets) & ~np.isnan(self.seconds))

    def shifted(self, seconds: Floats | float) -> "Timestamps":
        return Timestamps(self.seconds + seconds, self.offsets)

    def a_day_later(self, rows: Bools) -> "Timestamps":
        """Returns the times with the chosen rows moved to the next day."""
        return self.shifted(np.where(rows, float(DAY_S), 0.0))

    def at(self, rows: slice) -> "Timestamps":
        return Timestamps(self.seconds[rows], self.offsets[rows])


def _at_least_half(column: Column, test: Callable[[str], bool]) -> bool:
    return 0 < len(column.sample) <= 2 * sum(map(test, column.sample))


def holds_dates(column: Column) -> bool:
    """Returns whether the column holds dates, with or without a time of day."""
    return _at_least_half(column, is_date)


def holds_times_of_day(column: Column) -> bool:
    return _at_least_half(column, is_time_of_day)


def holds_serials(column: Column) -> bool:
    """Returns whether the column holds numbers that can be Unix times or a spreadsheet's days."""
    return _at_least_half(column, is_serial)


def holds_days(column: Column) -> bool:
    """Returns whether the column holds dates with no time of day, or with only the midnight that a spreadsheet adds."""
    if not holds_dates(column):
        return False
    times = (parse_time_of_day(time) for _, time in filter(None, map(split_stamp, column.cells)))
    return all(time is not None and time[0] == 0 for time in times)


def join_date_and_time(dates: Column, times: Column) -> Column:
    """Returns one column made of both. A date that is written only on a day's first row holds for the rows below."""
    date_by_cell = {cell: _date_in(cell) for cell in set(dates.cells)}
    cells = []
    date = ""
    for date_cell, time in zip(dates.cells, times.cells, strict=True):
        date = date_by_cell[date_cell] or date
        if time.lower() in BLANKS:
            cells.append("")
        elif is_date(time):
            cells.append(time)
        else:
            cells.append(f"{date} {time}")
    return Column(times.name, cells, (*times.subheadings, dates.heading))


def _date_in(cell: str) -> str:
    if serial := parse_serial(cell):
        seconds, is_utc = serial
        if not is_utc:
            return iso(seconds)[: len("2025-03-01")]
    parts = split_stamp(cell)
    return parts[0] if parts else cell


def read_timestamps(table: Table, *columns: Column) -> list[Timestamps]:
    """Returns the times of each column. The columns are read together, since they share one order of day and month."""
    iso_stamps = {column: _read_iso(column.cells) for column in columns}
    split = {column: list(map(split_stamp, column.cells)) for column in columns if iso_stamps[column] is None}
    day_by_date = _parse_dates(table, [split[column] for column in columns if column in split])
    result = []
    for column in columns:
        stamps = iso_stamps[column] or _read_any_format(table, column, split[column], day_by_date)
        for row in np.flatnonzero((stamps.seconds < EARLIEST) | (stamps.seconds >= LATEST)).tolist():
            table.reject_row(row, f"{quoted(column.cells[row])} under {column} is outside the years 1970 to 2199")
            stamps.seconds[row] = np.nan
        result.append(stamps)
    return result


def _read_iso(cells: Sequence[str]) -> Timestamps | None:
    """The fast path, for ISO 8601 with an offset in every cell. Returns None for anything else."""
    seconds, offsets = array("d"), array("d")
    try:
        for moment in map(datetime.fromisoformat, cells):
            if (offset := moment.utcoffset()) is None:
                return None
            seconds.append(moment.timestamp())
            offsets.append(offset.total_seconds())
    except ValueError:
        return None
    return Timestamps(np.array(seconds), np.array(offsets))


def _read_any_format(
    table: Table, column: Column, split: _SplitCells, day_by_date: dict[str, int | None]
) -> Timestamps:
    seconds, offsets = np.full((2, len(split)), np.nan)
    may_be_serials = not holds_dates(column)
    for row, (cell, parts) in enumerate(zip(column.cells, split, strict=True)):
        if may_be_serials and (serial := parse_serial(cell)):
            seconds[row], is_utc = serial
            offsets[row] = 0 if is_utc else np.nan
        elif parts and (day := day_by_date[parts[0]]) is not None and (time := parse_time_of_day(parts[1])):
            since_midnight_s, offset_s = time
            offsets[row] = offset_s
            seconds[row] = day * DAY_S + since_midnight_s - (0 if math.isnan(offset_s) else offset_s)
        elif unusual_iso := _read_iso([cell.upper()]):
            seconds[row] = unusual_iso.seconds[0]
            offsets[row] = unusual_iso.offsets[0]
        else:
            table.reject_row(row, f"{quoted(cell)} under {column} is not a time such as 2025-03-01 06:00")
    return Timestamps(seconds, offsets)


def _parse_dates(table: Table, columns: list[_SplitCells]) -> dict[str, int | None]:
    """Returns the days since 1970 for each different date in the columns, or None where there is no such day."""
    first_row_by_date = {}
    for split in columns:
        for row in reversed(range(len(split))):
            if parts := split[row]:
                first_row_by_date[parts[0]] = row
    order = "ymd"
    if ambiguous := [date for date in first_row_by_date if possible_orders(date)]:
        order = table.hints.date_order or _infer_date_order(table, ambiguous, first_row_by_date)
        table.report.note(f"dates {ORDER_NAMES[order]}")
    return {date: parse_day(date, order) for date in first_row_by_date}


def _infer_date_order(table: Table, dates: list[str], first_row_by_date: dict[str, int]) -> str:
    """Returns the order of day, month and year. Raises InputError if several are plausible and give different days."""
    days_by_order = {order: [parse_day(date, order) for date in dates] for order in _orders_to_try(dates)}
    fewest_invalid = min(days.count(None) for days in days_by_order.values())
    valid = [order for order, days in days_by_order.items() if days.count(None) == fewest_invalid]
    # The wrong order turns consecutive days into consecutive months or years.
    closely_spaced = [order for order in valid if _median_spacing(days_by_order[order]) <= MAX_USUAL_SPACING_DAYS]
    customary = [order for order in valid if order != "ymd" or "-" in dates[0]]
    orders = closely_spaced or customary or valid
    if all(days_by_order[order] == days_by_order[orders[0]] for order in orders):
        return orders[0]
    differing = [date for date in dates if len({parse_day(date, order) for order in orders}) > 1]
    example = min(differing, key=lambda date: first_row_by_date[date])
    raise table.report.error(
        f"the date {example} may be written {' or '.join(ORDER_NAMES[order] for order in orders)};"
        f" set the hint date_order to {' or '.join(orders)}",
        table.lines[first_row_by_date[example]],
    )


def _orders_to_try(dates: list[str]) -> tuple[str, ...]:
    """Dates with dots are not written month first, unless most of them are invalid day first."""
    orders = possible_orders(dates[0])
    if all("." in date for date in dates) and 2 * sum(parse_day(date, "dmy") is None for date in dates) <= len(dates):
        return tuple(order for order in orders if order != "mdy")
    return orders


def _median_spacing(days: list[int | None]) -> float:
    steps = np.diff(sorted({day for day in days if day is not None}))
    return float(np.median(steps)) if len(steps) else np.inf


def zone_columns(table: Table) -> list[Column]:
    """Returns the columns that give a time zone or an offset for each row."""
    return [
        column
        for column in table.columns
        if column.named(r"\b(time ?zone|zeitzone|tz)\b|^(utc )?offset$")
        and column.sample
        and not holds_dates(column)
        and not holds_times_of_day(column)
    ]


def with_zone_column(table: Table, times: Column, *, is_end: bool) -> Column:
    """Returns the times with what a column of zones says. Of two such columns, the second is that of the end."""
    zones = zone_columns(table)
    if not zones or all(map(ENDS_WITH_OFFSET.search, times.sample)):
        return times
    names = (zones[-1] if is_end else zones[0]).cells
    if len(set(names)) == 1 and _zone_stated_in(names[0]):
        return replace(times, subheadings=(*times.subheadings, names[0]))
    return replace(times, cells=[f"{time} {name}" for time, name in zip(times.cells, names, strict=True)])


def choose_zone(table: Table, column: Column, stamps: Timestamps, default: tzinfo) -> tzinfo:
    """Returns the zone of the times that have no offset: from the hint, the heading, the title or the default."""
    if not stamps.needs_zone.any():
        table.report.note("times with their own offsets")
        return default
    in_title = re.search(r"(?i)(?:time ?zone|zeitzone|times? (?:are )?in)\W+(.*)", table.title)
    if table.hints.zone:
        zone, source = zone_named(table.hints.zone), "as the hint says"
    elif stated := _zone_stated_in(column.heading) or (in_title and _zone_stated_in(in_title[1])):
        zone, source = stated, "as the file says"
    else:
        zone, source = default, "since the file names no zone (hint: zone)"
    table.report.note(f"times in {zone}, {source}")
    return zone


def _zone_stated_in(text: str) -> tzinfo | None:
    names = re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text)
    for abbreviations, name in _ZONE_BY_ABBREVIATIONS.items():
        if re.search(rf"(?i)(?<![a-z])({abbreviations})(?![a-z])", text):
            names.append(name)
    if names == ["UTC"]:
        offsets = re.findall(r"(?i)(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)", text)
        names = [*offsets, "UTC"]
    for name in names:
        with suppress(ValueError):
            return zone_named(name)
    return None


def utc_by_both_offsets(stamps: Timestamps, zone: tzinfo) -> tuple[Floats, Floats]:
    """Returns the times in UTC twice: by the offset in force before a clock change, and by the one after it.

    The two differ only at a clock change. In the hour that is repeated, the first is the earlier. In the hour that is
    skipped, it is the later.
    """

    def offset_s(wall: float, fold: int) -> float:
        moment = (_MIDNIGHT_1970 + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold)
        return (moment.utcoffset() or timedelta()).total_seconds()

    # The offset is looked up for each day, and for each row only on a day on which it changes.
    rows = np.flatnonzero(stamps.needs_zone)
    midnights, day_of_row = np.unique(stamps.seconds[rows] // DAY_S * DAY_S, return_inverse=True)
    at_day_start = np.array([offset_s(midnight, fold=0) for midnight in midnights.tolist()])
    at_day_end = np.array([offset_s(midnight + DAY_S - 1, fold=1) for midnight in midnights.tolist()])
    before = stamps.seconds.copy()
    before[rows] -= at_day_start[day_of_row]
    after = before.copy()
    for row in rows[(at_day_start != at_day_end)[day_of_row]]:
        wall = float(stamps.seconds[row])
        before[row] = wall - offset_s(wall, fold=0)
        after[row] = wall - offset_s(wall, fold=1)
    return before, after

"""Finds the columns that say when each row's interval is."""

from dataclasses import dataclass, replace

from voltyard.adapters.files.read_log import listed
from voltyard.adapters.files.tables.date_formats import BARE_HYPHEN, RANGE_DASH, is_date, split_stamp
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.timestamps import (
    ENDS_WITH_OFFSET,
    holds_dates,
    holds_days,
    holds_serials,
    holds_times_of_day,
    join_date_and_time,
    with_zone_column,
    zone_columns,
)

# Patterns for column names, in English and German.
STARTS = r"start|begin|anfang|\b(von|from|ab)\b"
ENDS = r"\bend(e|ing|time|date|zeit\w*|datum)?\b|[a-z]ende\b|\b(stop|bis|to|until)\b"
TIME = r"time|zeit|dat(e|um)|unix|epoch|^ts$"
EDITED = r"updat|aktualis|modif|publish|created|erstellt|geaendert"
NO_TIME_OF_DAY = "dauer|duration|offset"

MAX_OFFSETS = 4
"""A file has no more different offsets from UTC than this."""


@dataclass(frozen=True)
class TimeColumns:
    """The times of a table's rows, each with its date and time of day in one cell."""

    stamp: Column
    """The interval's start if there is an `end`, and otherwise either of its edges."""
    end: Column | None
    used: list[Column]
    """All the table's columns that hold dates, times or zones, and so no values."""
    end_shares_date: bool = False
    """Whether the end may have been given the start's date, so that it can mean the next day."""


def find_time_columns(table: Table) -> TimeColumns:
    """Returns the table's times. They stand in one column, as a date and a time of day, or as a start and an end."""
    dates = [column for column in table.columns if holds_dates(column)] or _serial_time_columns(table)
    clocks = [column for column in table.columns if holds_times_of_day(column) and not column.named(NO_TIME_OF_DAY)]
    if not dates:
        raise _no_times_error(table, clocks)
    used = dates + clocks + zone_columns(table)
    dates = [column for column in dates if not column.named(EDITED)] or dates
    # A query's bounds, or the day of the export, are the same in every row.
    varying = [column for column in dates if len(set(column.sample)) > 1]
    with_time = [column for column in varying or dates if not holds_days(column)]
    if clocks and not (with_time and varying):
        found = _from_dates_and_times_of_day(dates, clocks, used)
    else:
        preferred = [column for column in varying or dates if column in with_time or column.named(STARTS)]
        found = _from_full_timestamps(preferred or varying or dates, used)
    found = _split_ranges(found)
    return replace(
        found,
        stamp=with_zone_column(table, found.stamp, is_end=False),
        end=found.end and with_zone_column(table, found.end, is_end=True),
    )


def _serial_time_columns(table: Table) -> list[Column]:
    """Numbers only count as times in the first column, or under a heading that suggests a time."""
    return [
        column
        for position, column in enumerate(table.columns)
        if (position == 0 or column.named(f"{TIME}|{STARTS}|{ENDS}")) and holds_serials(column)
    ]


def _no_times_error(table: Table, clocks: list[Column]) -> Exception:
    if not table.lines and len(table.columns) > 1:
        return table.error(f"has no values under {listed(table.columns)}")
    if len(table.columns) < 2:
        return table.error("is no table of times and values in CSV, xlsx, JSON or XML")
    if clocks:
        return table.error(f"{clocks[0]} holds times of day, and no column their dates")
    return table.error(f"has no column of times such as 2025-03-01 06:00 among {listed(table.columns)}")


def _from_dates_and_times_of_day(dates: list[Column], clocks: list[Column], used: list[Column]) -> TimeColumns:
    days = [column for column in dates if holds_days(column)] or dates
    start_days, end_days = _starts_and_ends(days)
    start_clocks, end_clocks = _starts_and_ends(clocks)
    edges = []
    if start_clocks:
        edges.append(join_date_and_time((start_days or days)[0], start_clocks[0]))
    if end_clocks:
        has_own_date = start_clocks and len(days) > 1 and end_days
        edges.append(join_date_and_time(end_days[0] if has_own_date else days[0], end_clocks[0]))
    return TimeColumns(edges[0], edges[1] if len(edges) > 1 else None, used, end_shares_date=True)


def _from_full_timestamps(columns: list[Column], used: list[Column]) -> TimeColumns:
    starts, ends = _starts_and_ends(columns)
    if starts and ends:
        return TimeColumns(_least_ambiguous(starts), _least_ambiguous(ends), used)
    return TimeColumns(_least_ambiguous(starts or ends), None, used)


def _starts_and_ends(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """A column counts as a start unless its name says that it is an end."""
    ends = [column for column in columns if column.named(ENDS) and not column.named(STARTS)]
    return [column for column in columns if column not in ends], ends


def _least_ambiguous(columns: list[Column]) -> Column:
    """Returns the first column in UTC or with offsets, since local time is ambiguous when the clocks go back."""
    for column in columns:
        if column.named(r"\b(utc|gmt)\b") or ENDS_WITH_OFFSET.search(column.sample[0]):
            return column
    return columns[0]


def _split_ranges(found: TimeColumns) -> TimeColumns:
    """Splits a column of ranges, such as `01.03.2025 06:00 - 06:15`, into starts and ends."""
    column = found.stamp
    dash = BARE_HYPHEN if _hyphen_makes_ranges(column.sample) else RANGE_DASH

    def start_and_end(cell: str) -> tuple[str, str]:
        start, *rest = dash.split(cell, 1)
        end = "".join(rest)
        if end and not is_date(end) and (parts := split_stamp(start)):
            date, start_time = parts
            # In `01.03.2025 - 06:00` the dash only separates the date from the time.
            return (start, f"{date} {end}") if start_time else (cell, "")
        return start, end

    ranges = sum(bool(end) for _, end in map(start_and_end, column.sample))
    if 2 * ranges <= len(column.sample):
        return found
    starts, ends = zip(*map(start_and_end, column.cells), strict=True)
    return TimeColumns(replace(column, cells=starts), replace(column, cells=ends), found.used, end_shares_date=True)


def _hyphen_makes_ranges(cells: list[str]) -> bool:
    """What follows the hyphen in `06:00-07:00` is an offset from UTC, unless it keeps changing from row to row."""
    if any("T" in cell for cell in cells):  # ISO 8601
        return False
    tails = {parts[1] for parts in map(BARE_HYPHEN.split, cells) if len(parts) == 2}
    return len(tails) > min(MAX_OFFSETS, max(len(set(cells)) - 1, 1))

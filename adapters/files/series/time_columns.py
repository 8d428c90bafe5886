"""Which columns say when a row's interval is."""

import re
from dataclasses import dataclass, replace

from voltyard.adapters.files.read_log import listed
from voltyard.adapters.files.tables.spelling import RANGE, TIGHT_RANGE, is_date, is_serial, split_stamp
from voltyard.adapters.files.tables.stamps import holds_clocks, holds_dates, holds_days, joined
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.zones import with_zone_column, zone_columns

STARTS = r"start|begin|anfang|\b(von|from|ab)\b"
ENDS = r"\bend(e|ing|time|date|zeit\w*|datum)?\b|[a-z]ende\b|\b(stop|bis|to|until)\b"
TIME = r"time|zeit|dat(e|um)|unix|epoch|^ts$"
EDITED = r"updat|aktualis|modif|publish|created|erstellt|geaendert"
MAX_OFFSETS = 4


@dataclass(frozen=True)
class TimeColumns:
    stamp: Column
    end: Column | None
    """Where the file gives both edges."""
    used: list[Column]
    end_is_clock: bool = False
    """The end has borrowed the start's date, so it may mean the next day."""


def time_columns(table: Table) -> TimeColumns:
    dates = [each for each in table.columns if holds_dates(each)]
    dates = dates or [each for at, each in enumerate(table.columns) if _counts_time(each, at)]
    clocks = [each for each in table.columns if holds_clocks(each) and not each.named("dauer|duration|offset")]
    if not dates:
        raise _no_times(table, clocks)
    used = dates + clocks
    dates = [each for each in dates if not each.named(EDITED)] or dates
    # A query's bounds, or the day of the export, are the same in every row.
    moving = [each for each in dates if len(set(each.sample)) > 1]
    whole = [each for each in moving or dates if not holds_days(each)]
    if clocks and not (whole and moving):
        days = [each for each in dates if holds_days(each)] or dates
        starts, ends = _sides(clocks)
        first, last = _sides(days)
        own = [joined(first[0] if first else days[0], each) for each in starts[:1]]
        own += [joined((last if starts and len(days) > 1 and last else days)[0], each) for each in ends[:1]]
        found = TimeColumns(own[0], own[1] if len(own) > 1 else None, used, end_is_clock=True)
    else:
        timed = [each for each in moving or dates if each in whole or each.named(STARTS)]
        starts, ends = _sides(timed or moving or dates)
        # Of a local time and UTC side by side, UTC leaves no doubt.
        starts, ends = (sorted(side, key=lambda each: not _is_absolute(each)) for side in (starts, ends))
        found = TimeColumns((starts or ends)[0], ends[0] if starts and ends else None, used)
    found = _split(found)
    end = found.end and with_zone_column(table, found.end, -1)
    return replace(found, stamp=with_zone_column(table, found.stamp, 0), end=end, used=used + zone_columns(table))


def _counts_time(column: Column, position: int) -> bool:
    named = position == 0 or column.named(f"{TIME}|{STARTS}|{ENDS}")
    return named and 0 < len(column.sample) <= 2 * sum(map(is_serial, column.sample))


def _no_times(table: Table, clocks: list[Column]) -> Exception:
    if not table.lines and len(table.columns) > 1:
        return table.error(f"has no values under {listed(table.columns)}")
    if len(table.columns) < 2:
        return table.error("is no table of times and values in CSV, xlsx, JSON or XML")
    if clocks:
        return table.error(f"{clocks[0]} holds times of day, and no column their dates")
    return table.error(f"has no column of times such as 2025-03-01 06:00 among {listed(table.columns)}")


def _sides(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    ends = [each for each in columns if each.named(ENDS) and not each.named(STARTS)]
    return [each for each in columns if each not in ends], ends


def _is_absolute(column: Column) -> bool:
    return column.named(r"\b(utc|gmt)\b") or bool(re.search(r"(Z|[+-]\d\d:\d\d)$", column.sample[0]))


def _split(found: TimeColumns) -> TimeColumns:
    """From one column of ranges, such as `01.03.2025 06:00 - 06:15`."""
    column = found.stamp
    tails = {parts[1] for cell in column.sample if len(parts := TIGHT_RANGE.split(cell)) == 2}
    # What follows a bare hyphen is an offset from UTC, unless it keeps changing.
    tight = len(tails) > min(MAX_OFFSETS, max(len(set(column.sample)) - 1, 1)) and not any(
        "T" in each for each in column.sample
    )
    pattern = TIGHT_RANGE if tight else RANGE

    def halves(cell: str) -> tuple[str, str]:
        start, *rest = pattern.split(cell, 1)
        end = "".join(rest)
        if end and not is_date(end) and (date := split_stamp(start)):
            # In `01.03.2025 - 06:00` the dash only parts the date from the time.
            return (start, f"{date[0]} {end}") if date[1] else (cell, "")
        return start, end

    if 2 * sum(bool(halves(cell)[1]) for cell in column.sample) <= len(column.sample):
        return found
    starts, ends = zip(*map(halves, column.cells), strict=True)
    return TimeColumns(replace(column, cells=starts), replace(column, cells=ends), found.used, end_is_clock=True)

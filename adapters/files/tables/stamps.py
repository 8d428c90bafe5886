"""The times in a column, as they are written."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.spelling import (
    clock_of,
    day_of,
    is_clock,
    is_date,
    orders_of,
    serial_of,
    split_stamp,
)
from voltyard.adapters.files.tables.table import BLANKS, Column, Table
from voltyard.controller.timebase import DAY_S, Floats, iso

EARLIEST, LATEST = 0.0, 7258118400.0  # 1970 to 2200
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Stamps:
    seconds: Floats
    """UTC where there is an offset, and otherwise what the wall clock showed. NaN for a bad row."""
    offsets: Floats
    """NaN where the cell gives none."""

    @property
    def wall(self) -> Floats:
        return np.asarray(self.seconds + np.nan_to_num(self.offsets))

    def shifted(self, seconds: Floats | float) -> "Stamps":
        return Stamps(self.seconds + seconds, self.offsets)

    def at(self, rows: slice) -> "Stamps":
        return Stamps(self.seconds[rows], self.offsets[rows])


def holds_dates(column: Column) -> bool:
    return 0 < len(column.sample) <= 2 * sum(map(is_date, column.sample))


def holds_clocks(column: Column) -> bool:
    return 0 < len(column.sample) <= 2 * sum(map(is_clock, column.sample))


def holds_days(column: Column) -> bool:
    """Dates with no time of day, or with the midnight that a spreadsheet adds."""
    parts = filter(None, map(split_stamp, column.cells))
    return holds_dates(column) and all((clock_of(rest) or (1,))[0] == 0 for _, rest in parts)


def joined(days: Column, clocks: Column) -> Column:
    """One column from a date and a time of day. A date that is written only on a day's first row is carried down."""
    dates = {cell: _date_in(cell) for cell in set(days.cells)}
    cells, day = [], ""
    for own, clock in zip(days.cells, clocks.cells, strict=True):
        day = dates[own] or day
        cells.append("" if clock.lower() in BLANKS else clock if is_date(clock) else f"{day} {clock}")
    return Column(clocks.name, cells, (*clocks.more, days.heading))


def _date_in(cell: str) -> str:
    if (serial := serial_of(cell)) and not serial[1]:
        return iso(serial[0])[:10]
    return (split_stamp(cell) or (cell,))[0]


def read_stamps(table: Table, *columns: Column) -> list[Stamps]:
    """The columns are read together, since they share one order of day and month."""
    quick = [_iso_stamps(column.cells) for column in columns]
    parts = [
        [split_stamp(cell) for cell in column.cells] if done is None else []
        for column, done in zip(columns, quick, strict=True)
    ]
    days = _days(table, {part[0]: row for own in parts for row in reversed(range(len(own))) if (part := own[row])})
    found = []
    for column, done, own in zip(columns, quick, parts, strict=True):
        stamps = done or _spelled_stamps(table, column, own, days)
        for row in np.flatnonzero((stamps.seconds < EARLIEST) | (stamps.seconds >= LATEST)).tolist():
            table.refuse(row, f"{quoted(column.cells[row])} under {column} is outside the years 1970 to 2199")
            stamps.seconds[row] = np.nan
        found.append(stamps)
    return found


def _iso_stamps(cells: Sequence[str]) -> Stamps | None:
    """The quick way, for ISO 8601 with an offset in every cell."""
    seconds, offsets = array("d"), array("d")
    try:
        for moment in map(datetime.fromisoformat, cells):
            if (offset := moment.utcoffset()) is None:
                return None
            seconds.append(moment.timestamp())
            offsets.append(offset.total_seconds())
    except ValueError:
        return None
    return Stamps(np.array(seconds), np.array(offsets))


def _spelled_stamps(
    table: Table, column: Column, parts: list[tuple[str, str] | None], days: dict[str, int | None]
) -> Stamps:
    seconds, offsets = np.full((2, len(parts)), np.nan)
    counted_in_numbers = not holds_dates(column)
    for row, (cell, part) in enumerate(zip(column.cells, parts, strict=True)):
        if counted_in_numbers and (serial := serial_of(cell)):
            seconds[row], offsets[row] = serial[0], 0 if serial[1] else np.nan
        elif part and (day := days[part[0]]) is not None and (clock := clock_of(part[1])):
            offsets[row] = offset = clock[1]
            seconds[row] = day * DAY_S + clock[0] - (offset if offset == offset else 0)
        elif rare := _iso_stamps([cell.upper()]):
            seconds[row], offsets[row] = rare.seconds[0], rare.offsets[0]
        else:
            table.refuse(row, f"{quoted(cell)} under {column} is not a time such as 2025-03-01 06:00")
    return Stamps(seconds, offsets)


def _days(table: Table, first_rows: dict[str, int]) -> dict[str, int | None]:
    unsure = [text for text in first_rows if orders_of(text)]
    order = (table.hints.date_order or _order(table, unsure, first_rows)) if unsure else "ymd"
    if unsure:
        table.report.say(f"dates {ORDER_NAMES[order]}")
    return {text: day_of(text, order) for text in first_rows}


def _order(table: Table, texts: list[str], first_rows: dict[str, int]) -> str:
    if all("." in text for text in texts) and 2 * sum(day_of(text, "dmy") is None for text in texts) <= len(texts):
        orders: Iterable[str] = ("dmy", "ymd") if "ymd" in orders_of(texts[0]) else ("dmy",)
    else:
        orders = orders_of(texts[0])
    readings = {order: [day_of(text, order) for text in texts] for order in orders}
    fewest = min(days.count(None) for days in readings.values())
    spacing = {order: _spacing(days) for order, days in readings.items() if days.count(None) == fewest}
    # The wrong order turns days that follow each other into months or years that do.
    close = [order for order, days in spacing.items() if days <= 7]
    left = close or [order for order in spacing if order != "ymd" or "-" in texts[0]] or list(spacing)
    if all(readings[order] == readings[left[0]] for order in left):
        return left[0]
    text = min((text for text in texts if len({day_of(text, order) for order in left}) > 1), key=first_rows.__getitem__)
    cause = f"the date {text} may be written {' or '.join(ORDER_NAMES[order] for order in left)}"
    raise table.report.error(f"{cause}; set the hint date_order to {' or '.join(left)}", table.lines[first_rows[text]])


def _spacing(days: list[int | None]) -> float:
    steps = np.diff(sorted({day for day in days if day is not None}))
    return float(np.median(steps)) if len(steps) else np.inf

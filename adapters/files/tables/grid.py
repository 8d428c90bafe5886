"""Rows of cells from delimited text."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.tables.spelling import is_date
from voltyard.controller.errors import InputError

MAX_COLUMNS = 2000
MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000
TOP_ROWS = 200
SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}

Row = tuple[str, ...]
"""Not a list: the garbage collector would walk a million of those again and again."""


@dataclass
class Grid:
    """The rows that are not blank."""

    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    separator: str = ""
    broken: dict[int, str] = field(default_factory=dict)
    """The cause, for each line that cannot be trusted."""


def check_size(report: ReadLog, rows: int, columns: int) -> None:
    for count, limit, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise report.error(f"has more than the limit of {limit:,} {noun}")


def split_text(text: str, report: ReadLog) -> Grid:
    if "\0" in text:
        raise report.error("is not text; save it as CSV or xlsx", text.count("\n", 0, text.index("\0")) + 1)
    check_size(report, text.count("\n"), 1)
    top = "\n".join([line for line in text[:500_000].split("\n") if line.strip(' \t;,|"')][:TOP_ROWS])
    fits = {each: _fit(top, each, report) for each in SEPARATORS}
    # Spaces stand within many cells, so they only part columns where nothing else does.
    if any(width for each, (_, width) in fits.items() if each != " ") or not fits[" "][0]:
        del fits[" "]
    separator = max(fits, key=fits.__getitem__)
    if text.count(separator) > MAX_CELLS:
        raise report.error(f"has more than the limit of {MAX_CELLS:,} cells")
    report.say(f"text separated by {SEPARATORS[separator]}")
    grid = Grid(separator=separator)
    try:
        found = list(_rows(text, separator, report))
    except InputError:
        # An open quote would swallow the rows below it. Without it, it spoils only its own.
        lines = text.split("\n")
        grid.broken = {
            at: "is not CSV: a quote is never closed" for at, line in enumerate(lines, 1) if line.count('"') % 2
        }
        closed = (line.replace('"', "") if at in grid.broken else line for at, line in enumerate(lines, 1))
        found = list(_rows("\n".join(closed), separator, report))
    grid.lines, grid.rows = [line for line, _ in found], [cells for _, cells in found]
    check_size(report, len(grid.rows), max(map(len, grid.rows), default=0))
    return grid


def _fit(top: str, separator: str, report: ReadLog) -> tuple[int, int]:
    """Only the right separator sets dates free. Failing that, it gives the most rows of one width."""
    rows: list[Row] = []
    for line in top.split("\n"):
        with suppress(InputError):
            rows += [cells for _, cells in _rows(line, separator, report) if len(cells) > 1]
    widths = Counter(map(len, rows))
    return sum(any(map(is_date, cells[:40])) for cells in rows), max(widths.values(), default=0)


def _rows(text: str, separator: str, report: ReadLog) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    guarded = '="' in text  # Exports write ="0042" to keep a spreadsheet from making a number of it.
    line = 1
    try:
        for raw in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in raw):
                raise csv.Error("a quote is never closed")
            cells = tuple(map(str.strip, raw))
            if guarded:
                cells = tuple(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells)
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise report.error(f"is not CSV: {error}", line) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    later = [line for line in cell.split("\n")[1:] if separator in line]
    return any(is_date(part.strip(' "')) for line in later for part in line.split(separator))

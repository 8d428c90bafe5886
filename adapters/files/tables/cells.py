"""Splits delimited text into rows of cells, and finds the separator by itself."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.tables.date_formats import is_date
from voltyard.controller.errors import InputError

MAX_COLUMNS = 2000
MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000
TOP_ROWS = 200
"""The separator and the header are inferred from this many rows, so the data must begin within them."""
TOP_CHARACTERS = 500_000
MAX_DATE_COLUMN = 40
"""When separators are compared, a date is looked for in this many cells of each row."""
SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}

Row = tuple[str, ...]
"""A row is a tuple because the garbage collector would walk a million lists again and again."""


@dataclass
class CellGrid:
    """The rows of a text file or a worksheet that are not blank, before any of them is known to be the header."""

    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The line of each row in the file."""
    separator: str = ""
    malformed_lines: dict[int, str] = field(default_factory=dict)
    """The cause for each line that could not be split reliably."""


def check_size(report: ReadLog, rows: int, columns: int) -> None:
    """Raises InputError if a table of this size is beyond a limit."""
    for count, limit, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise report.error(f"has more than the limit of {limit:,} {noun}")


def split_text(text: str, report: ReadLog) -> CellGrid:
    """Returns the cells of CSV or any similar text."""
    if "\0" in text:
        raise report.error("is not text; save it as CSV or xlsx", text.count("\n", 0, text.index("\0")) + 1)
    check_size(report, text.count("\n"), 1)
    separator = _infer_separator(text, report)
    if text.count(separator) > MAX_CELLS:
        raise report.error(f"has more than the limit of {MAX_CELLS:,} cells")
    report.note(f"text separated by {SEPARATORS[separator]}")
    grid = CellGrid(separator=separator)
    try:
        numbered_rows = list(_rows(text, separator, report))
    except InputError:
        text, grid.malformed_lines = _remove_open_quotes(text)
        numbered_rows = list(_rows(text, separator, report))
    grid.lines = [line for line, _ in numbered_rows]
    grid.rows = [cells for _, cells in numbered_rows]
    check_size(report, len(grid.rows), max(map(len, grid.rows), default=0))
    return grid


def _remove_open_quotes(text: str) -> tuple[str, dict[int, str]]:
    """Returns the text without the quotes of lines that leave one open, and the cause for each such line.

    An open quote would swallow all the rows below it. Once it is removed, only its own row is lost.
    """
    lines = text.split("\n")
    malformed = {}
    for index, line in enumerate(lines):
        if line.count('"') % 2:
            malformed[index + 1] = "is not CSV: a quote is never closed"
            lines[index] = line.replace('"', "")
    return "\n".join(lines), malformed


class _SeparatorScore(NamedTuple):
    """Only the right separator leaves dates in cells of their own. Failing that, it gives most rows of one width."""

    rows_with_a_date: int
    rows_of_equal_width: int


def _infer_separator(text: str, report: ReadLog) -> str:
    # csv.Sniffer is no use here: it expects every line to be a row, and so fails on titles above the header.
    top = [line for line in text[:TOP_CHARACTERS].split("\n") if line.strip(' \t;,|"')][:TOP_ROWS]
    scores = {separator: _score(top, separator, report) for separator in SEPARATORS}
    # Many cells contain spaces, so a space only counts as the separator where nothing else splits a line.
    another_splits = any(score.rows_of_equal_width for separator, score in scores.items() if separator != " ")
    if another_splits or not scores[" "].rows_with_a_date:
        del scores[" "]
    return max(scores, key=lambda separator: scores[separator])


def _score(lines: list[str], separator: str, report: ReadLog) -> _SeparatorScore:
    rows: list[Row] = []
    for line in lines:
        with suppress(InputError):
            rows += [cells for _, cells in _rows(line, separator, report) if len(cells) > 1]
    return _SeparatorScore(
        rows_with_a_date=sum(any(map(is_date, cells[:MAX_DATE_COLUMN])) for cells in rows),
        rows_of_equal_width=max(Counter(map(len, rows)).values(), default=0),
    )


def _rows(text: str, separator: str, report: ReadLog) -> Iterator[tuple[int, Row]]:
    """Yields each row that is not blank, with the line on which it begins."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    has_text_formulas = '="' in text  # Exports write ="0042" to keep a spreadsheet from making a number of it.
    line = 1
    try:
        for raw in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in raw):
                raise csv.Error("a quote is never closed")
            cells = tuple(map(str.strip, raw))
            if has_text_formulas:
                cells = tuple(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells)
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise report.error(f"is not CSV: {error}", line) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    """Returns whether the later lines of a quoted cell look like rows of data."""
    later = [line for line in cell.split("\n")[1:] if separator in line]
    return any(is_date(part.strip(' "')) for line in later for part in line.split(separator))

"""Reads the numbers in a column, with either decimal mark, with digit groups and with units."""

import re
from collections.abc import Sequence

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.table import BLANKS, Column, NumericCell, Table
from voltyard.controller.timebase import Floats

MAX_CELL_LENGTH = 60

_GROUP_MARK_BY_DECIMAL_MARK = {".": ",", ",": "."}
_SPACES = " '\u2019\xa0\u202f\u2009"
"""Spaces and apostrophes that group digits under either decimal mark."""
_CELL = re.compile(
    r"(?P<currency>[€£$]?) ?"
    rf"(?P<number>[+\-\u2212\u2013]?(?:\d[\d.,{_SPACES}]*(?<![{_SPACES}])|[.,]\d+)(?:[eE][+-]?\d+)?)"
    rf"[{_SPACES}]?(?P<unit>(?:[A-Za-z%€£$°][A-Za-z/€² ]{{0,11}})?)",
    re.ASCII,
)
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in _GROUP_MARK_BY_DECIMAL_MARK.items()
}
_TO_PLAIN_BY_MARK = {
    mark: str.maketrans(mark, ".", group + _SPACES) for mark, group in _GROUP_MARK_BY_DECIMAL_MARK.items()
}
_NOT_PLAIN = re.compile(r"[^0-9.\n-]")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")


def is_number(cell: str) -> bool:
    """Returns whether the cell is a number under either decimal mark. It may carry a unit."""
    text = _split_unit(cell)[0]
    return any(pattern.fullmatch(text) for pattern in _NUMBER_BY_MARK.values())


def holds_numbers(column: Column) -> bool:
    """Returns whether most of the column's cells are numbers."""
    return 2 * sum(map(is_number, column.sample)) > len(column.sample)


def _split_unit(cell: str) -> tuple[str, str]:
    """Returns a cell's digits and its unit."""
    match = _CELL.fullmatch(cell) if len(cell) < MAX_CELL_LENGTH and not isinstance(cell, NumericCell) else None
    if match is None:
        return cell, ""
    return match["number"].replace("\u2212", "-").replace("\u2013", "-"), match["currency"] + match["unit"]


def unit_in_cells(column: Column) -> str:
    """Returns the first unit that is written beside a number, as in `12 kWh`, or "" if there is none."""
    return next((unit for _, unit in map(_split_unit, column.sample) if unit), "")


def read_numbers(table: Table, column: Column, factors: dict[str, float], default_factor: float = 1.0) -> Floats:
    """Returns the column's values, with NaN for a blank cell.

    A value that carries a unit is multiplied by that unit's entry in `factors`, and any other by `default_factor`.
    """
    if (plain := _read_plain_numbers(table, column.cells)) is not None:
        return plain * default_factor
    parts = [("", "") if cell.lower() in BLANKS else _split_unit(cell) for cell in column.cells]
    column_mark = table.hints.decimal or _infer_decimal_mark(table, column, [text for text, _ in parts])
    if column_mark == ",":
        table.report.note("decimal commas")
    values = np.full(len(parts), np.nan)
    for row, (text, unit) in enumerate(parts):
        if not text:
            continue
        factor = factors.get(unit.lower().replace(" ", "")) if unit else default_factor
        mark = "." if isinstance(text, NumericCell) else column_mark
        if factor is None:
            table.reject_row(row, f"{quoted(column.cells[row])} under {column} has a unit that does not fit")
        elif _NUMBER_BY_MARK[mark].fullmatch(text):
            values[row] = float(text.translate(_TO_PLAIN_BY_MARK[mark])) * factor
        else:
            advice = f" with {column_mark!r} as its mark; use one decimal mark" if is_number(text) else ""
            table.reject_row(row, f"{quoted(column.cells[row])} under {column} is not a number{advice}")
    return values


def _read_plain_numbers(table: Table, cells: Sequence[str]) -> Floats | None:
    """The fast path, for comma-separated text with only digits, points and signs. Returns None for anything else."""
    if table.separator != "," or table.hints.decimal == "," or _NOT_PLAIN.search("\n".join(cells)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _count_votes(texts: Sequence[str]) -> tuple[dict[str, int], list[int]]:
    """Returns how many cells can be read with only one mark, by mark, and the rows that can be read with both."""
    votes = {".": 0, ",": 0}
    ambiguous_rows = []
    for row, text in enumerate(texts):
        if ("." in text or "," in text) and not isinstance(text, NumericCell):
            marks = [mark for mark, pattern in _NUMBER_BY_MARK.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks:
                ambiguous_rows.append(row)
    return votes, ambiguous_rows


def _infer_decimal_mark(table: Table, column: Column, texts: list[str]) -> str:
    """Returns the column's decimal mark, and rejects rows such as `1.234` if nothing shows how they are meant."""
    votes, ambiguous_rows = _count_votes(texts)
    mark = max(votes, key=lambda each: votes[each])
    if not ambiguous_rows:
        return mark
    if votes[mark]:
        # Among values like 2,5, a 1.234 is a thousand or a slip. One with both marks shows that digits are grouped.
        ambiguous_rows = [row for row in ambiguous_rows if mark not in texts[row]]
        if not ambiguous_rows or any("." in text and "," in text for text in texts):
            return mark
    else:
        marks_used = {"," if "," in texts[row] else "." for row in ambiguous_rows}
        if len(marks_used) == 1:
            used = marks_used.pop()
            if _context_shows_decimal_mark(table, used, on_every_value=len(ambiguous_rows) == sum(map(bool, texts))):
                return used
    for row in ambiguous_rows:
        table.reject_row(
            row, f"{texts[row]} under {column} may have a decimal mark or a thousands mark; set the hint decimal"
        )
    return mark


def _context_shows_decimal_mark(table: Table, mark: str, on_every_value: bool) -> bool:
    """Returns whether the separator, the dates or the other columns show that `mark` is the decimal mark."""
    has_dotted_dates = any(_DOTTED_DATE.match(cell) for column in table.columns for cell in column.sample)
    looks_english = table.separator == "," or (table.separator in ("\t", "|", " ") and not has_dotted_dates)
    if mark == "." and looks_english:
        return True
    numbers = [_split_unit(cell)[0] for column in table.columns if holds_numbers(column) for cell in column.sample]
    votes, _ = _count_votes(numbers)
    if votes[mark] and sum(votes.values()) == votes[mark]:
        return True
    looks_german = table.separator != "," and (has_dotted_dates or (table.separator == ";" and on_every_value))
    if mark == "," and looks_german and not votes["."]:
        table.report.warn("a value such as 1,234 is taken to have a decimal comma; if not, set the hint decimal")
        return True
    return False

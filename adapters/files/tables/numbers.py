"""The numbers in a column, with either decimal mark, digit groups and units."""

import re
from collections.abc import Sequence

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.table import BLANKS, Column, Number, Table
from voltyard.controller.timebase import Floats

_SPACES = " '\u2019\xa0\u202f\u2009"
_CELL = re.compile(
    rf"([€£$]?) ?([+\-\u2212\u2013]?(?:\d[\d.,{_SPACES}]*(?<![{_SPACES}])|[.,]\d+)(?:[eE][+-]?\d+)?)"
    rf"[{_SPACES}]?((?:[A-Za-z%€£$°][A-Za-z/€² ]{{0,11}})?)",
    re.ASCII,
)
_FORMS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", group + _SPACES) for mark, group in (".,", ",.")}
_NOT_PLAIN = re.compile(r"[^0-9.\n-]")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")


def is_number(cell: str) -> bool:
    text = _parts(cell)[0]
    return any(form.fullmatch(text) for form in _FORMS.values())


def holds_numbers(column: Column) -> bool:
    return 2 * sum(map(is_number, column.sample)) > len(column.sample)


def _parts(cell: str) -> tuple[str, str]:
    """A cell's digits and its unit."""
    match = _CELL.fullmatch(cell) if len(cell) < 60 and not isinstance(cell, Number) else None
    if match is None:
        return cell, ""
    return match[2].replace("\u2212", "-").replace("\u2013", "-"), match[1] + match[3]


def unit_in_cells(column: Column) -> str:
    return next((unit for cell in column.sample if (unit := _parts(cell)[1])), "")


def read_numbers(table: Table, column: Column, units: dict[str, float] | None = None, bare: float = 1.0) -> Floats:
    """NaN for a blank. A value is multiplied by its own unit's entry in `units`, or by `bare` if it has none."""
    if (quick := _plain_numbers(table, column.cells)) is not None:
        return quick * bare
    parts = [("", "") if cell.lower() in BLANKS else _parts(cell) for cell in column.cells]
    mark = table.hints.decimal or _decimal_mark(table, column, [text for text, _ in parts])
    if mark == ",":
        table.report.say("decimal commas")
    values = np.full(len(parts), np.nan)
    for row, (text, unit) in enumerate(parts):
        if not text:
            continue
        factor = (units or {}).get(unit.lower().replace(" ", "")) if unit else bare
        own = "." if isinstance(text, Number) else mark
        if factor is not None and _FORMS[own].fullmatch(text):
            values[row] = float(text.translate(_PLAIN[own])) * factor
        elif factor is None:
            table.refuse(row, f"{quoted(column.cells[row])} under {column} has a unit that does not fit")
        else:
            advice = f" with {mark!r} as its mark; use one decimal mark" * is_number(text)
            table.refuse(row, f"{quoted(column.cells[row])} under {column} is not a number{advice}")
    return values


def _plain_numbers(table: Table, cells: Sequence[str]) -> Floats | None:
    if table.separator != "," or table.hints.decimal == "," or _NOT_PLAIN.search("\n".join(cells)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _votes(texts: Sequence[str]) -> tuple[dict[str, int], list[int]]:
    """How many cells can be read with only this mark, and the rows that read differently with each."""
    votes, doubtful = {".": 0, ",": 0}, []
    for row, text in enumerate(texts):
        if ("." in text or "," in text) and not isinstance(text, Number):
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                doubtful.append(row)
    return votes, doubtful


def _decimal_mark(table: Table, column: Column, texts: list[str]) -> str:
    votes, doubtful = _votes(texts)
    mark = max(votes, key=lambda each: votes[each])
    if not doubtful:
        return mark
    if votes[mark]:
        # 1.234 among 2,5 is a thousand, or a slip. A value with both marks shows that the file groups its digits.
        doubtful = [row for row in doubtful if mark not in texts[row]]
        if not doubtful or any("." in text and "," in text for text in texts):
            return mark
    elif len(used := {"," if "," in texts[row] else "." for row in doubtful}) == 1 and (
        settled := _mark_by_context(table, used.pop(), len(doubtful) == sum(map(bool, texts)))
    ):
        return settled
    for row in doubtful:
        table.refuse(
            row, f"{texts[row]} under {column} may have a decimal mark or a thousands mark; set the hint decimal"
        )
    return mark


def _mark_by_context(table: Table, used: str, on_every_value: bool) -> str | None:
    samples = [cell for each in table.columns for cell in each.sample]
    dotted_dates = any(map(_DOTTED_DATE.match, samples))
    if used == "." and (table.separator == "," or (table.separator in ("\t", "|", " ") and not dotted_dates)):
        return "."
    votes, _ = _votes([_parts(cell)[0] for each in table.columns if holds_numbers(each) for cell in each.sample])
    if votes[used] and sum(votes.values()) == votes[used]:
        return used
    if (
        used == ","
        and not votes["."]
        and table.separator != ","
        and (dotted_dates or (table.separator == ";" and on_every_value))
    ):
        table.report.warn("a value such as 1,234 is taken to have a decimal comma; if not, set the hint decimal")
        return ","
    return None

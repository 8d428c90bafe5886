"""A table of text cells under headings, whatever kind of file it came from."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from voltyard.adapters.files.read_log import ReadLog, counted, listed, quoted
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import TableHints

BLANKS = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "n/a",
        "n/e",
        "n.a.",
        "k.a.",
        "na",
        "nan",
        "null",
        "none",
        "#n/a",
        "#nv",
        "undefined",
        "unavailable",
        "unknown",
    }
)
"""What exports write for a missing value, in lower case."""
SAMPLE_SIZE = 60
"""About this many cells of a column are looked at to decide what it holds."""

_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "%": " percent "})


class NumericCell(str):
    """A cell that its file stores as a number, so that a point in it is certainly a decimal point."""


def words(text: str) -> str:
    """Returns the text as plain lower-case words: `Zählerstand_kWh` gives `zaehlerstand kwh`."""
    composed = unicodedata.normalize("NFKC", text[:500])
    camel_case_split = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", composed)
    return " ".join(re.findall(r"[^\W_]+", rejoin_units(camel_case_split).lower().translate(_SPELLED_OUT)))


def rejoin_units(text: str) -> str:
    """Restores `kWh` where a tool has split it into `K Wh` or `k_wh`, which would otherwise be read as Wh."""
    return re.sub(r"(?i)(?<![^\W_])([km])[ _-](wh?)(?![^\W_])", r"\1\2", text)


@dataclass(frozen=True, eq=False)
class Column:
    """One column's name and cells. Columns compare by identity, since two of them may have the same name."""

    name: str
    cells: Sequence[str]
    subheadings: tuple[str, ...] = ()
    """What the other rows of the header say about it, such as its unit."""

    @cached_property
    def key(self) -> str:
        """The name as plain lower-case words."""
        return words(self.name)

    @cached_property
    def heading(self) -> str:
        """The name, followed by the subheadings."""
        return " ".join((self.name, *self.subheadings))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all over the column."""
        for cells in (_thinned(self.cells), self.cells):
            if filled := [cell for cell in cells if cell.lower() not in BLANKS]:
                return list(_thinned(filled))
        return []

    def named(self, pattern: str) -> bool:
        """Returns whether the regular expression is found in the column's key."""
        return re.search(pattern, self.key) is not None

    def count_changes(self) -> int:
        """Returns how many cells differ from the cell above them."""
        return sum(map(str.__ne__, self.cells, self.cells[1:]))

    def __str__(self) -> str:
        return quoted(self.name)


def _thinned(cells: Sequence[str]) -> Sequence[str]:
    odd_stride = (len(cells) // SAMPLE_SIZE) | 1
    return cells[::odd_stride]


@dataclass(frozen=True)
class Table:
    """Columns of equal length. A `row` is an index into them, and a `line` is a position in the file."""

    report: ReadLog
    hints: TableHints
    columns: list[Column]
    lines: Sequence[int]
    """The line of each row."""
    header_line: int = 1
    title: str = ""
    """The text above the header."""
    separator: str = ""
    row_errors: dict[int, str] | None = None
    """The cause for each line that was rejected. With None, the first bad row raises an error instead."""
    malformed_lines: dict[int, str] = field(default_factory=dict)
    """The cause for each line whose cells do not fit the columns."""
    skipped_lines: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """The cells of each line below the header that holds no data, such as units, totals and remarks."""

    @property
    def is_strict(self) -> bool:
        """Whether one bad row makes the whole file unusable."""
        return self.row_errors is None

    def reject_row(self, row: int, cause: str) -> None:
        """Raises InputError if the table is strict, and otherwise records the row's first error."""
        if self.row_errors is None:
            raise self.report.error(cause, self.lines[row])
        self.row_errors.setdefault(self.lines[row], cause)

    def reject_malformed_rows(self) -> None:
        """Rejects each remaining row whose cells do not fit the columns."""
        if not self.malformed_lines:
            return
        for row, line in enumerate(self.lines):
            if line in self.malformed_lines:
                self.reject_row(row, self.malformed_lines[line])

    def error(self, cause: str) -> InputError:
        """Returns an error about the table as a whole, which points at its header."""
        return self.report.error(cause, self.header_line)

    def find(self, name: str, hint: str) -> Column:
        """Returns the column that the hint `hint` names by its heading, a part of its heading or its number."""
        for found in self._matches(name):
            if len(found) == 1:
                return found[0]
            if found:
                numbered = listed(f"{each} ({self.columns.index(each) + 1})" for each in found)
                raise self.error(f"{quoted(name)} fits {numbered}; give the hint {hint} a whole heading or a number")
        raise self.error(f"has no column {quoted(name)}, which the hint {hint} names; it has {listed(self.columns)}")

    def _matches(self, name: str) -> Iterator[list[Column]]:
        """Yields the columns that match the name, first by the strictest rule and then by ever looser ones."""
        wanted = words(name)
        yield [each for each in self.columns if each.name == name]
        yield [each for each in self.columns if wanted in (each.key, words(each.heading))]
        if re.fullmatch(r"[1-9]\d{0,3}", name, re.ASCII):
            yield self.columns[int(name) - 1 : int(name)]
        yield [each for each in self.columns if f" {wanted} " in f" {words(each.heading)} "]
        if wanted:
            yield [each for each in self.columns if wanted in words(each.heading)]

    def with_rows(self, rows: Sequence[int]) -> "Table":
        columns = [replace(each, cells=[each.cells[row] for row in rows]) for each in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def filtered(self) -> "Table":
        """Returns the table with just the rows that the hint `only` asks for."""
        table = self
        for name, value in (self.hints.only or {}).items():
            column = table.find(name, "only")
            rows = [row for row, cell in enumerate(column.cells) if cell.casefold() == value.casefold()]
            if column.cells and not rows:
                found = listed(map(quoted, dict.fromkeys(column.cells)))
                raise self.error(f"no row has {quoted(value)} under {column}, which holds {found}")
            self.report.note(f"{counted(len(rows), 'row')} of {len(table.lines)}, with {quoted(value)} under {column}")
            table = table.with_rows(rows)
        return table

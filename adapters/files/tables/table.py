"""A table of text cells under headings, whatever file it came from."""

import re
import unicodedata
from collections.abc import Sequence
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
SAMPLE = 60

_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "%": " percent "})


class Number(str):
    """A cell that its file stores as a number, so that its point is surely decimal."""


def words(text: str) -> str:
    """`Zählerstand_kWh` and `meterStop` as `zaehlerstand kwh` and `meter stop`."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", unicodedata.normalize("NFKC", text[:500]))
    return " ".join(re.findall(r"[^\W_]+", whole_units(parted).lower().translate(_SPELLED_OUT)))


def whole_units(text: str) -> str:
    """Tools that make words of headings turn `kWh` into `K Wh` or `k_wh`, which is not a thousandth of it."""
    return re.sub(r"(?i)(?<![^\W_])([km])[ _-](wh?)(?![^\W_])", r"\1\2", text)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Sequence[str]
    more: tuple[str, ...] = ()
    """What the header's other rows say of it, such as its unit."""

    @cached_property
    def key(self) -> str:
        return words(self.name)

    @cached_property
    def heading(self) -> str:
        return " ".join((self.name, *self.more))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all over the column."""
        for cells in (self.cells[:: len(self.cells) // SAMPLE | 1], self.cells):
            if found := [cell for cell in cells if cell.lower() not in BLANKS]:
                return found[:: len(found) // SAMPLE | 1]
        return []

    def named(self, pattern: str) -> bool:
        return re.search(pattern, self.key) is not None

    def __str__(self) -> str:
        return quoted(self.name)


@dataclass(frozen=True)
class Table:
    report: ReadLog
    hints: TableHints
    columns: list[Column]
    lines: Sequence[int]
    header_line: int = 1
    title: str = ""
    """The text above the header."""
    separator: str = ""
    faults: dict[int, str] | None = None
    """Where bad rows are tolerated: the cause for each such line."""
    broken: dict[int, str] = field(default_factory=dict)
    """Lines whose cells do not fit the columns."""
    passed: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """Lines below the header that hold no data, such as units, totals and remarks."""

    def refuse(self, row: int, cause: str) -> None:
        if self.faults is None:
            raise self.report.error(cause, self.lines[row])
        self.faults.setdefault(self.lines[row], cause)

    def refuse_broken(self) -> None:
        for row, line in enumerate(self.lines if self.broken else ()):
            if line in self.broken:
                self.refuse(row, self.broken[line])

    def error(self, cause: str) -> InputError:
        return self.report.error(cause, self.header_line)

    def find(self, name: str, hint: str) -> Column:
        """The column that a hint names."""
        wanted = words(name)
        for found in (
            [each for each in self.columns if each.name == name],
            [each for each in self.columns if wanted in (each.key, words(each.heading))],
            self.columns[int(name) - 1 : int(name)] if re.fullmatch(r"[1-9]\d{0,3}", name, re.ASCII) else [],
            [each for each in self.columns if f" {wanted} " in f" {words(each.heading)} "],
            [each for each in self.columns if wanted and wanted in words(each.heading)],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                numbered = listed(f"{each} ({self.columns.index(each) + 1})" for each in found)
                raise self.error(f"{quoted(name)} fits {numbered}; give the hint {hint} a whole heading or a number")
        raise self.error(f"has no column {quoted(name)}, which the hint {hint} names; it has {listed(self.columns)}")

    def with_rows(self, rows: Sequence[int]) -> "Table":
        columns = [replace(each, cells=[each.cells[row] for row in rows]) for each in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def narrowed(self) -> "Table":
        """The rows that the hint `only` asks for."""
        table = self
        for name, value in (self.hints.only or {}).items():
            column = table.find(name, "only")
            rows = [row for row, cell in enumerate(column.cells) if cell.casefold() == value.casefold()]
            if column.cells and not rows:
                found = listed(map(quoted, dict.fromkeys(column.cells)))
                raise self.error(f"no row has {quoted(value)} under {column}, which holds {found}")
            self.report.say(f"{counted(len(rows), 'row')} of {len(table.lines)}, with {quoted(value)} under {column}")
            table = table.with_rows(rows)
        return table

"""Finds the header and the data among the titles, comments and totals that exports put around them.

The data is found first, as the rows with a date in one column. The header is then looked for just above it.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.tables.cells import TOP_ROWS, CellGrid, Row
from voltyard.adapters.files.tables.date_formats import is_date, is_serial, is_time_of_day
from voltyard.adapters.files.tables.numbers import is_number
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.controller.site.integrations.sources import TableHints

MAX_HEADER_ROWS = 12
MAX_DATED_TITLES = 6
"""So many rows with a date, such as "Exported on; 1 March", may stand above the header."""
SAMPLE_ROWS = 20
"""The first rows of data, which show what the others look like."""

_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?\b|(gesamt|zwischen|tages|monats)?summen?\b|(ins)?gesamt|sum\b|average|mean\b|avg\b"
    r"|mittel|durchschnitt|(min|max)(imum|imal\w*)?\b"
)


class _Position(NamedTuple):
    row: int
    column: int


class _Body(NamedTuple):
    rows: list[Row]
    lines: list[int]
    skipped_lines: dict[int, Row]


def find_table(grid: CellGrid, hints: TableHints, report: ReadLog) -> Table:
    """Returns the grid's data as named columns. Without a header, they are called `column 1` and so on."""
    if not grid.rows:
        raise report.error("is empty", 1)
    top = grid.rows[:TOP_ROWS]
    start = _find_first_date(top)
    header = _header_rows(top[: start.row], top[start.row : start.row + SAMPLE_ROWS])
    body = _read_body(grid, start, report)
    width = max((_width(top[index]) for index in header), default=max(map(_width, body.rows), default=0))

    if header:
        name_row = max(reversed(header), key=lambda index: _count_names(top[index]))
        # The row of names comes first, then the rows below it, and then those above it, each nearest first.
        header.sort(key=lambda index: (index < name_row, abs(index - name_row)))
        header_line = grid.lines[name_row]
        report.note(f"header on {report.row_noun} {header_line}")
        below_names = {grid.lines[index]: top[index] for index in range(name_row + 1, start.row)}
    else:
        name_row = None
        header_line = grid.lines[0]
        report.note("no header")
        below_names = {}
    return Table(
        report=report,
        hints=hints,
        columns=_columns([top[index] for index in header], body.rows, width),
        lines=body.lines,
        header_line=header_line,
        title="\n".join(" ".join(filter(None, top[index])) for index in range(start.row) if index != name_row),
        separator=grid.separator,
        malformed_lines=grid.malformed_lines | _overlong_lines(body, width, grid.separator),
        skipped_lines=body.skipped_lines | below_names,
    )


def _columns(header: list[Row], rows: list[Row], width: int) -> list[Column]:
    columns = []
    for at in range(width):
        name, *subheadings = [cell for row in header if (cell := _cell(row, at))] or [f"column {at + 1}"]
        cells = tuple([row[at] if at < len(row) else "" for row in rows])
        columns.append(Column(name, cells, tuple(subheadings)))
    return columns


def _overlong_lines(body: _Body, width: int, separator: str) -> dict[int, str]:
    advice = "; is a decimal comma splitting a number?" if separator == "," else ""
    return {
        line: f"has {len(cells)} cells for {width} columns{advice}"
        for line, cells in zip(body.lines, body.rows, strict=True)
        if len(cells) > width and any(cells[width:])
    }


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _width(row: Row) -> int:
    """Returns the number of cells up to the last one that is not empty."""
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _count_filled(row: Row) -> int:
    return sum(map(bool, row))


def _count_names(row: Row) -> int:
    """Returns how many different names the row holds. Values, units in brackets and ruled lines are not names."""
    return len({cell for cell in row if not re.fullmatch(r"\[.*\]|\W*", cell) and not _is_value(cell)})


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _find_first_date(top: list[Row]) -> _Position:
    """Returns the row at which the data begins, and the column with the most dates."""
    dates = _date_positions(top)
    if not dates:
        wordiest = max(range(len(top)), key=lambda index: sum(not _is_value(cell) for cell in top[index] if cell))
        return _Position(row=wordiest + 1, column=0)
    date_column = Counter(date.column for date in dates).most_common(1)[0][0]
    first = _skip_dated_titles(top, [date.row for date in dates if date.column == date_column])
    # A row with a damaged date is still data, and must be reported rather than taken for a title.
    while first > 1 and _is_damaged_data(top[first - 1], date_column, above=top[: first - 1]):
        first -= 1
    return _Position(first, date_column)


def _date_positions(top: list[Row]) -> list[_Position]:
    """Returns where the rows' times stand, whether they are written out or are serial numbers."""

    def positions(test: Callable[[str], bool]) -> list[_Position]:
        return [_Position(index, at) for index, row in enumerate(top) for at, cell in enumerate(row) if test(cell)]

    written = positions(is_date)
    serials = positions(is_serial)
    if not (written and serials):
        return written or serials
    # A title may write out a date above rows that count seconds.
    few_are_written = len({date.row for date in written}) <= MAX_DATED_TITLES
    serials_go_on_below = serials[-1].row > written[-1].row + 1
    return serials if few_are_written and serials_go_on_below else written


def _skip_dated_titles(top: list[Row], dated_rows: list[int]) -> int:
    """Returns the first of the dated rows that is data.

    A dated row is a title if a header follows it that is at least as wide, and that does not repeat a header above.
    """
    first = dated_rows[0]
    next_dated_rows = [*dated_rows[1:], len(top)]
    widest = 0
    for dated, next_dated in zip(dated_rows[:MAX_DATED_TITLES], next_dated_rows, strict=False):
        widest = max(widest, _count_filled(top[dated]))
        for row in top[dated + 1 : next_dated]:
            if _has_header([row], widest) and not _has_header(top[:first], _count_filled(row)):
                first = next_dated
    return first


def _has_header(rows: list[Row], width: int) -> bool:
    """Returns whether any of the rows could be the header of so many columns."""
    return any(_count_filled(row) >= max(width, 2) and not any(map(_is_value, row)) for row in rows)


def _is_damaged_data(row: Row, date_column: int, above: list[Row]) -> bool:
    values = sum(map(_is_value, row))
    if _count_filled(row) < 2 or not values:
        return False
    begins_like_a_date = _cell(row, date_column)[:1].isdigit()
    is_mostly_values = 2 * values >= _count_filled(row)
    return begins_like_a_date or is_mostly_values or _has_header(above, _width(row))


def _header_rows(above: list[Row], data: list[Row]) -> list[int]:
    """Returns the indices of the rows that label the columns. If there is none, a comment line may serve."""
    width = max(map(_width, data), default=0)
    header: list[int] = []
    comments: list[int] = []
    for index in reversed(range(len(above))):
        row = above[index]
        if re.match(r"#.", row[0]):
            if _count_filled(row) > 1:
                comments.append(index)
        elif _width(row) > 1 and not any(map(is_date, row)) and (not header or len(row) >= width):
            header.append(index)
        elif header:
            break
    return sorted(header[:MAX_HEADER_ROWS]) or comments[:1]


def _read_body(grid: CellGrid, start: _Position, report: ReadLog) -> _Body:
    """Returns the rows of data, without comments, repeats of the header, totals and remarks."""
    first, date_column = start
    above = {words(" ".join(row)) for row in grid.rows[:first]}
    hashes_are_ids = all(re.fullmatch(r"#\d+", row[0]) for row in grid.rows[first : first + SAMPLE_ROWS])
    rows, lines, skipped = [], [], {}
    for row, line in zip(grid.rows[first:], grid.lines[first:], strict=True):
        if row[0][:1] == "#" and not hashes_are_ids:
            continue
        time_cell = row[date_column] if date_column < len(row) else ""
        has_time = (time_cell[:1].isdigit() and len(row) > 1) or is_date(time_cell)
        if not has_time:
            if words(" ".join(row)) in above:
                continue
            if _is_total_or_remark(row, time_cell, is_last=line == grid.lines[-1]):
                skipped[line] = row
                continue
        rows.append(row)
        lines.append(line)
    if skipped:
        report.warn(f"passed over {counted(len(skipped), 'row')} of totals or remarks", skipped)
    return _Body(rows, lines, skipped)


def _is_total_or_remark(row: Row, time_cell: str, is_last: bool) -> bool:
    label = next(cell for cell in row if cell)
    if _TOTAL.match(words(label)):
        return label == time_cell or not any(is_date(cell) or is_time_of_day(cell) for cell in row)
    if not any(_is_value(cell) or is_time_of_day(cell) for cell in row):
        return True
    if _count_filled(row) > 1:
        return False
    if is_number(label):
        # A number by itself below the table is a sum. Within the table, it is a value that has lost its time.
        return is_last and not time_cell
    return not re.match(r"\d+[-./]\d", label)

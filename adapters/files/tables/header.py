"""Finding the header and the data among titles, comments and totals."""

import re
from collections import Counter
from collections.abc import Callable

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.tables.grid import TOP_ROWS, Grid, Row
from voltyard.adapters.files.tables.numbers import is_number
from voltyard.adapters.files.tables.spelling import is_clock, is_date, is_serial
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.controller.site.integrations.sources import TableHints

MAX_HEADER_ROWS = 12
MAX_DATED_TITLES = 6

_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?\b|(gesamt|zwischen|tages|monats)?summen?\b|(ins)?gesamt|sum\b|average|mean\b|avg\b"
    r"|mittel|durchschnitt|(min|max)(imum|imal\w*)?\b"
)


def find_table(grid: Grid, hints: TableHints, report: ReadLog) -> Table:
    if not grid.rows:
        raise report.error("is empty", 1)
    top = grid.rows[:TOP_ROWS]
    dated, first = _first_data_row(top)
    header = _header_rows(top[:first], top[first : first + 20])
    main = max(reversed(header), key=lambda at: _names_in(top[at]), default=None)
    names = () if main is None else top[main]
    others = [top[at] for at in sorted(header, key=lambda at: (at < (main or 0), abs(at - (main or 0)))) if at != main]
    rows, lines, passed = _body(grid, first, dated, report)
    width = max((_width(top[at]) for at in header), default=max(map(_width, rows), default=0))
    advice = "; is a decimal comma splitting a number?" * (grid.separator == ",")
    broken = grid.broken | {
        line: f"has {len(cells)} cells for {width} columns{advice}"
        for line, cells in zip(lines, rows, strict=True)
        if len(cells) > width and any(cells[width:])
    }
    columns = []
    for at in range(width):
        labels = [cell for row in (names, *others) if (cell := _cell(row, at))] or [f"column {at + 1}"]
        cells = tuple([row[at] if at < len(row) else "" for row in rows])
        columns.append(Column(labels[0], cells, tuple(labels[1:])))
    title = "\n".join(" ".join(filter(None, top[at])) for at in range(first) if at != main)
    header_line = grid.lines[0 if main is None else main]
    report.say("no header" if main is None else f"header on {report.place} {header_line}")
    passed |= {grid.lines[at]: top[at] for at in range(first) if main is not None and at > main}
    return Table(report, hints, columns, lines, header_line, title, grid.separator, broken=broken, passed=passed)


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _names_in(row: Row) -> int:
    """Values, units in brackets and ruled lines name nothing."""
    return len({cell for cell in row if not re.fullmatch(r"\[.*\]|\W*", cell) and not _is_value(cell)})


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _first_data_row(top: list[Row]) -> tuple[int, int]:
    """The column with most dates, and the row at which they begin."""
    tests: tuple[Callable[[str], bool], ...] = (is_date, is_serial)
    marks = [
        [(at, index) for index, row in enumerate(top) for at, cell in enumerate(row) if test(cell)] for test in tests
    ]
    # A title may spell out a date above rows that count seconds.
    few = len({index for _, index in marks[0]}) <= MAX_DATED_TITLES
    found = marks[1] if few and marks[1] and (not marks[0] or marks[1][-1][1] > marks[0][-1][1] + 1) else marks[0]
    if not found:
        return 0, 1 + max(range(len(top)), key=lambda at: sum(not _is_value(cell) for cell in top[at] if cell))
    dated = Counter(at for at, _ in found).most_common(1)[0][0]
    indices = [index for at, index in found if at == dated]
    first = indices[0]
    for count, (earlier, later) in enumerate(zip(indices[:MAX_DATED_TITLES], [*indices[1:], len(top)], strict=False)):
        # "Exported on; 1 March" is a title if a wider header follows, which is not the repeat of one above.
        widest = max(_filled(top[index]) for index in indices[: count + 1])
        for row in top[earlier + 1 : later]:
            if _could_head([row], widest) and not _could_head(top[:first], _filled(row)):
                first = later
    # A row whose date is spoilt is data all the same, and must be complained of.
    while first > 1 and _is_spoilt(top[first - 1], dated, top[: first - 1]):
        first -= 1
    return dated, first


def _could_head(rows: list[Row], width: int) -> bool:
    return any(_filled(row) >= max(width, 2) and not any(map(_is_value, row)) for row in rows)


def _is_spoilt(row: Row, dated: int, above: list[Row]) -> bool:
    values = sum(map(_is_value, row))
    if _filled(row) < 2 or not values:
        return False
    return _cell(row, dated)[:1].isdigit() or 2 * values >= _filled(row) or _could_head(above, _width(row))


def _header_rows(above: list[Row], data: list[Row]) -> list[int]:
    """The rows just above the data that label its columns."""
    width = max(map(_width, data), default=0)
    header: list[int] = []
    comments: list[int] = []
    for at in reversed(range(len(above))):
        row = above[at]
        if re.match(r"#.", row[0]):
            comments += [at] * (_filled(row) > 1)
        elif _width(row) > 1 and not any(map(is_date, row)) and (not header or len(row) >= width):
            header.append(at)
        elif header:
            break
    return sorted(header[:MAX_HEADER_ROWS]) or comments[:1]


def _body(grid: Grid, first: int, dated: int, report: ReadLog) -> tuple[list[Row], list[int], dict[int, Row]]:
    above = {words(" ".join(row)) for row in grid.rows[:first]}
    hashes_are_ids = all(re.fullmatch(r"#\d+", row[0]) for row in grid.rows[first : first + 20])
    rows, lines, passed = [], [], {}
    for row, line in zip(grid.rows[first:], grid.lines[first:], strict=True):
        if row[0][:1] == "#" and not hashes_are_ids:
            continue
        when = row[dated] if dated < len(row) else ""
        if not (when[:1].isdigit() and len(row) > 1) and not is_date(when):
            if words(" ".join(row)) in above:
                continue
            if _is_remark(row, when, last=line == grid.lines[-1]):
                passed[line] = row
                continue
        rows.append(row)
        lines.append(line)
    if passed:
        report.warn(f"passed over {counted(len(passed), 'row')} of totals or remarks", passed)
    return rows, lines, passed


def _is_remark(row: Row, when: str, last: bool) -> bool:
    label = next(cell for cell in row if cell)
    if _TOTAL.match(words(label)):
        return label == when or not any(is_date(cell) or is_clock(cell) for cell in row)
    # A number by itself below the table is a sum. Within it, it has lost its time.
    lone = _filled(row) == 1 and (last and not when if is_number(label) else not re.match(r"\d+[-./]\d", label))
    return lone or not any(_is_value(cell) or is_clock(cell) for cell in row)

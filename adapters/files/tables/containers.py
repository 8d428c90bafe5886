"""Workbooks, zip archives and gzip."""

import gzip
import io
import warnings
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from typing import Any

from voltyard.adapters.files.read_log import ReadLog, listed, quoted
from voltyard.adapters.files.tables.grid import MAX_CELLS, TOP_ROWS, Grid, check_size
from voltyard.adapters.files.tables.spelling import is_date
from voltyard.adapters.files.tables.table import Number
from voltyard.controller.errors import InputError

MAX_MEGABYTES = 200
MAX_MEMBERS = 1000
ZIP, GZIP, OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"

_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def unpack(data: bytes, member: str | None, report: ReadLog) -> bytes | Grid:
    """A workbook's sheet, or the content of any other file. One layer of compression is taken off."""
    try:
        if data.startswith(GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_MEGABYTES * 2**20 + 1)
            _check_unpacked(len(data), report)
        elif data.startswith(ZIP) and not _is_workbook(archive := _archive(data, report)):
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if "mimetype" in names:
                raise report.error("is an OpenDocument file; save it as xlsx or CSV")
            name = _chosen(names, names, member, report)
            report.say(f"{quoted(name)} in a zip archive")
            with archive.open(name) as file:
                data, member = file.read(MAX_MEGABYTES * 2**20), None
        if data.startswith(ZIP) and _is_workbook(_archive(data, report)):
            return _sheet(data, member, report)
    except _DAMAGED as error:
        raise report.error(f"is a damaged or locked workbook or archive: {quoted(str(error))}") from None
    if data.startswith((ZIP, GZIP)):
        raise report.error("holds an archive within an archive; unpack it first")
    if data.startswith(OLD_EXCEL):
        raise report.error("is an old (.xls) or password-protected workbook; save it as xlsx or CSV")
    return data


def _check_unpacked(size: int, report: ReadLog) -> None:
    if size > MAX_MEGABYTES * 2**20:
        raise report.error(f"unpacks to more than the limit of {MAX_MEGABYTES} MB")


def _archive(data: bytes, report: ReadLog) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise report.error(f"holds more than the limit of {MAX_MEMBERS} files")
    # zipfile stops at a member's declared size, but only under these methods does it unpack bit by bit.
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise report.error("is compressed in an unusual way; unpack it first")
    _check_unpacked(sum(each.file_size for each in members), report)
    return archive


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _chosen(names: list[str], likely: list[str], wanted: str | None, report: ReadLog) -> str:
    found = likely if wanted is None else [name for name in names if name.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise report.error(f"holds {listed(map(quoted, names)) or 'nothing'}; set the hint sheet to one of them")
    return found[0]


def _sheet(data: bytes, wanted: str | None, report: ReadLog) -> Grid:
    import openpyxl

    report.place = "row"
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
            dated = {name: _dated_rows(_grid(sheets[name], report, TOP_ROWS)) for name in shown}
            # A cover sheet names a date or two.
            likely = [name for name in shown if 4 * dated[name] > max(dated.values())] or shown[:1]
            name = _chosen(list(sheets), likely, wanted, report)
            report.say(f"sheet {quoted(name)} of a workbook")
            return _grid(sheets[name], report)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise.
        raise report.error(f"is not a workbook that can be read: {quoted(str(error))}") from None


def _dated_rows(grid: Grid) -> int:
    return sum(any(map(is_date, cells)) for cells in grid.rows)


def _grid(sheet: Any, report: ReadLog, most: int | None = None) -> Grid:
    sheet.reset_dimensions()  # Many programs declare a wrong size.
    grid, seen, width = Grid(), 0, 1
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (seen := seen + len(values) + 8) > MAX_CELLS:
            raise report.error(f"has more than the limit of {MAX_CELLS:,} cells")
        if values.count(None) == len(values):
            continue
        cells = ["" if value is None else _text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            grid.rows.append(tuple(cells))
            grid.lines.append(line)
            check_size(report, len(grid.rows), width := max(width, len(cells)))
        if len(grid.rows) == most:
            break
    return grid


def _text(value: object) -> str:
    # A workbook keeps times as fractions of a day, so 00:15 may come back as 00:14:59.997.
    if isinstance(value, datetime) and value.date() == date(1900, 1, 1):  # A time of day from 24:00 on.
        value = timedelta(days=1, hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value).removesuffix(".0"))
    return str(value).strip()

"""Opens a user's file, which may be a workbook, a zip archive or gzipped.

The file's content decides what it is. Its name does not count.
"""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog, counted, listed, quoted
from voltyard.adapters.files.tables.cells import MAX_CELLS, TOP_ROWS, CellGrid, check_size, split_text
from voltyard.adapters.files.tables.date_formats import is_date
from voltyard.adapters.files.tables.documents import document_table, parse_json, parse_xml, xml_as_json
from voltyard.adapters.files.tables.header import find_table
from voltyard.adapters.files.tables.table import NumericCell, Table
from voltyard.adapters.files.text import GZIP, OLD_EXCEL, ZIP, decode, likely_code_page, read_bytes
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import TableHints

MAX_MEGABYTES = 200
MAX_MEMBERS = 1000
CELLS_PER_ROW_READ = 8
"""Each row of a worksheet counts as this many further cells, so that endless empty rows reach the limit too."""

_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

Content = CellGrid | Element | str
"""A worksheet, the root of an XML document, or any other text."""


def read_content(hints: TableHints, report: ReadLog) -> Content:
    """Returns what the file at `report.path` holds, unpacked and decoded."""
    data = _unpack(read_bytes(report.path, MAX_MEGABYTES), hints.sheet, report)
    if isinstance(data, CellGrid):
        return data
    text = _decode(data, hints.encoding, report)
    is_xml = re.match(r"\s*<[?!\w]", text)
    return parse_xml(text, report) if is_xml else text


def as_table(content: Content, hints: TableHints, report: ReadLog) -> Table:
    """Returns the table in a worksheet, in XML, in JSON or in delimited text."""
    if isinstance(content, CellGrid):
        return find_table(content, hints, report)
    if isinstance(content, Element):
        report.note("XML")
        return document_table(xml_as_json(content), hints, report)
    is_json = re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{])', content)
    if is_json:
        return document_table(parse_json(content, report), hints, report)
    return find_table(split_text(content, report), hints, report)


def _decode(data: bytes, encoding: str | None, report: ReadLog) -> str:
    code_page = likely_code_page(data) if encoding is None else None
    if code_page:
        as_utf8 = data.decode(errors="replace")
        invalid = as_utf8.count("\ufffd")
        # In text that is really in a code page, hardly any two bytes make a letter of UTF-8 by chance.
        if len(re.findall("[\xa0-\ufffc]", as_utf8)) >= invalid:
            report.warn(f"is UTF-8 but for {counted(invalid, 'byte')}, read as \ufffd")
            data = as_utf8.encode()
        else:
            report.note(f"not UTF-8, so taken as {code_page} (hint: encoding)")
            encoding = code_page
    # Files that were joined end to end carry a byte-order mark at each seam.
    return decode(report.path, data, encoding).replace("\ufeff", "")


def _unpack(data: bytes, sheet_hint: str | None, report: ReadLog) -> bytes | CellGrid:
    """Returns a workbook's sheet, or the bytes of any other file. One layer of compression is taken off."""
    try:
        if data.startswith(GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_MEGABYTES * 2**20 + 1)
            _check_unpacked_size(len(data), report)
        elif data.startswith(ZIP) and not _is_workbook(data, report):
            data = _read_member(data, sheet_hint, report)
            sheet_hint = None  # It has named the member, and so cannot also name a sheet in it.
        if _is_workbook(data, report):
            return _read_workbook(data, sheet_hint, report)
    except _ARCHIVE_ERRORS as error:
        raise report.error(f"is a damaged or locked workbook or archive: {quoted(str(error))}") from None
    if data.startswith((ZIP, GZIP)):
        raise report.error("holds an archive within an archive; unpack it first")
    if data.startswith(OLD_EXCEL):
        raise report.error("is an old (.xls) or password-protected workbook; save it as xlsx or CSV")
    return data


def _check_unpacked_size(size: int, report: ReadLog) -> None:
    if size > MAX_MEGABYTES * 2**20:
        raise report.error(f"unpacks to more than the limit of {MAX_MEGABYTES} MB")


def _open_archive(data: bytes, report: ReadLog) -> zipfile.ZipFile:
    """Returns the zip archive, after checking that unpacking it stays within the limits."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise report.error(f"holds more than the limit of {MAX_MEMBERS} files")
    # zipfile stops at a member's declared size, but only under these methods does it unpack bit by bit.
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise report.error("is compressed in an unusual way; unpack it first")
    _check_unpacked_size(sum(each.file_size for each in members), report)
    return archive


def _is_workbook(data: bytes, report: ReadLog) -> bool:
    return data.startswith(ZIP) and "[Content_Types].xml" in _open_archive(data, report).namelist()


def _read_member(data: bytes, wanted: str | None, report: ReadLog) -> bytes:
    archive = _open_archive(data, report)
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "mimetype" in names:
        raise report.error("is an OpenDocument file; save it as xlsx or CSV")
    name = _choose(names, names, wanted, report)
    report.note(f"{quoted(name)} in a zip archive")
    with archive.open(name) as file:
        return file.read(MAX_MEGABYTES * 2**20)


def _choose(names: list[str], likely: list[str], wanted: str | None, report: ReadLog) -> str:
    """Returns the sheet or member that the hint names, or else the only likely one."""
    found = likely if wanted is None else [name for name in names if name.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise report.error(f"holds {listed(map(quoted, names)) or 'nothing'}; set the hint sheet to one of them")
    return found[0]


def _read_workbook(data: bytes, wanted: str | None, report: ReadLog) -> CellGrid:
    import openpyxl  # It is slow to import, and most files do not need it.

    report.row_noun = "row"
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            name = _choose(list(sheets), _sheets_with_data(sheets, report), wanted, report)
            report.note(f"sheet {quoted(name)} of a workbook")
            return _read_sheet(sheets[name], report)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise.
        raise report.error(f"is not a workbook that can be read: {quoted(str(error))}") from None


def _sheets_with_data(sheets: dict[str, Any], report: ReadLog) -> list[str]:
    """Returns the visible sheets with over a quarter as many dated rows as the fullest. A cover sheet has fewer."""
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    dated_rows = {}
    for name in visible:
        top = _read_sheet(sheets[name], report, max_rows=TOP_ROWS)
        dated_rows[name] = sum(any(map(is_date, cells)) for cells in top.rows)
    return [name for name in visible if 4 * dated_rows[name] > max(dated_rows.values())] or visible[:1]


def _read_sheet(sheet: Any, report: ReadLog, max_rows: int | None = None) -> CellGrid:
    sheet.reset_dimensions()  # Many programs declare a wrong size.
    grid = CellGrid()
    cells_read = 0
    width = 1
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells_read += len(values) + CELLS_PER_ROW_READ
        if cells_read > MAX_CELLS:
            raise report.error(f"has more than the limit of {MAX_CELLS:,} cells")
        if values.count(None) == len(values):
            continue
        cells = ["" if value is None else _cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            grid.rows.append(tuple(cells))
            grid.lines.append(line)
            width = max(width, len(cells))
            check_size(report, len(grid.rows), width)
        if len(grid.rows) == max_rows:
            break
    return grid


def _cell_text(value: object) -> str:
    """Returns a worksheet's value as text. Times are rounded to the second, since 00:15 may be held as 00:14:59.997."""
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
        return NumericCell(repr(value).removesuffix(".0"))
    return str(value).strip()

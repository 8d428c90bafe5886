"""Reads text from a file, in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from voltyard.controller.errors import InputError

# The first bytes of files that are not text.
ZIP = b"PK\x03\x04"
GZIP = b"\x1f\x8b"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_USUAL_LETTERS = "äöüÄÖÜßéèàçåøæñ€£°²\xa0"
_BINARY_KINDS = {ZIP: "a zip archive or a workbook", GZIP: "compressed", OLD_EXCEL: "a workbook"}
_BYTES_TO_JUDGE = 10_000


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """Returns the file's content. Raises InputError if it cannot be read or is too large."""
    try:
        with path.open("rb") as file:
            data = file.read(max_megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_megabytes * 2**20:
        raise InputError(f"{path}: is larger than the limit of {max_megabytes} MB")
    return data


def read_text(path: Path, max_megabytes: int) -> str:
    """Returns the file's text, with `\\n` for every kind of line end."""
    return decode(path, read_bytes(path, max_megabytes))


def decode(path: Path, data: bytes, encoding: str | None = None) -> str:
    """Returns the text. A byte-order mark overrules `encoding`, and the default is UTF-8."""
    for signature, kind in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"{path}: is {kind}, not text; save it as UTF-8 text")
    encoding = _evident_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        expected = encoding.upper() if encoding else "UTF-8, and the file does not say which code page it uses"
        raise InputError(f"{path} line {line}: is not {expected}; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # Old programs end a file with Ctrl-Z, or pad it with zeros.
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(data: bytes) -> str | None:
    """Returns the encoding that a byte-order mark shows, or UTF-16 if the first character has a zero byte."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data.startswith(b"\0") else "utf-16-le"
    return None


def likely_code_page(data: bytes) -> str | None:
    """Returns the Western code page under which most bytes beyond ASCII are usual letters, or None for Unicode."""
    if data.isascii() or _evident_encoding(data):
        return None
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        non_ascii = data.translate(None, delete=bytes(range(128)))[:_BYTES_TO_JUDGE]
        pages = [page for page in _CODE_PAGES if "\ufffd" not in non_ascii.decode(page, "replace")]
        return max(pages, key=lambda page: sum(letter in _USUAL_LETTERS for letter in non_ascii.decode(page)))
    return None


def read_toml(path: Path, max_megabytes: int, kind: str) -> dict[str, Any]:
    """Returns the file's tables. `kind` says in messages what the file should be, such as "a site file"."""
    try:
        return tomllib.loads(read_text(path, max_megabytes))
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be {kind}") from None

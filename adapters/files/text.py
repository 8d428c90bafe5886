"""Text from a file, however an editor or a spreadsheet saved it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from voltyard.controller.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_USUAL = "äöüÄÖÜßéèàçåøæñ€£°²\xa0"
_BINARY = {b"PK\x03\x04": "a zip archive or a workbook", b"\x1f\x8b": "compressed", b"\xd0\xcf\x11\xe0": "a workbook"}


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_megabytes * 2**20:
        raise InputError(f"{path}: is larger than the limit of {max_megabytes} MB")
    return data


def read_text(path: Path, max_megabytes: int) -> str:
    """The file's text, with `\\n` for every kind of line end."""
    return decode(path, read_bytes(path, max_megabytes))


def decode(path: Path, data: bytes, encoding: str | None = None) -> str:
    for mark, kind in _BINARY.items():
        if data.startswith(mark):
            raise InputError(f"{path}: is {kind}, not text; save it as UTF-8 text")
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        doubt = "" if encoding else ", and the file does not say which code page it uses"
        raise InputError(
            f"{path} line {line}: is not {(encoding or 'utf-8').upper()}{doubt}; save it as UTF-8"
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-be" if data.startswith(b"\0") else "utf-16-le"
    return encoding


def likely_code_page(data: bytes) -> str | None:
    """None for Unicode. Otherwise the Western code page under which most of the odd bytes are usual letters."""
    if data.isascii() or _marked_encoding(data):
        return None
    try:
        data.decode()
    except UnicodeDecodeError:
        odd = data.translate(None, bytes(range(128)))[:10_000]
        pages = [page for page in _CODE_PAGES if "\ufffd" not in odd.decode(page, "replace")]
        return max(pages, key=lambda page: sum(letter in _USUAL for letter in odd.decode(page)))
    return None


def read_toml(path: Path, max_megabytes: int, kind: str) -> dict[str, Any]:
    """`kind` says what the file should be, such as "a site file"."""
    try:
        return tomllib.loads(read_text(path, max_megabytes))
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be {kind}") from None

"""Writes files so that a reader finds either the old file or the whole new one, and never a part."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from voltyard.controller.errors import InputError


def writable_folder(folder: Path) -> None:
    """Creates the folder and checks that it can be written to, so that a long run does not fail at its very end."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be used as a folder to write to: {cause}") from None


@contextmanager
def atomic_write(path: Path) -> Iterator[TextIO]:
    """Opens a temporary file for UTF-8 text, which replaces `path` if the block ends without an error."""
    writable_folder(path.parent)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        with suppress(FileNotFoundError):
            partial.unlink()


def spreadsheet_text(cell: str) -> str:
    """Returns a user's text in a form that a spreadsheet will not take for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell

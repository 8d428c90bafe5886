"""Passwords and tokens, from a file or the environment. No message here quotes one."""

import os
from pathlib import Path

from voltyard.adapters.files.text import read_text
from voltyard.controller.errors import InputError


def read_secret(key: str, file: str | None, variable: str) -> str | None:
    """From `file`, which the site file gives as `key`; with none, from the environment's `variable`, if that is set."""
    if file is None:
        secret = os.environ.get(variable, "")
        try:
            secret.encode()
        except UnicodeEncodeError:
            raise InputError(f"{variable}: is not UTF-8") from None
        return secret or None
    try:
        lines = read_text(Path(file), 1).split("\n")
    except InputError as error:
        # The path is left out, since a secret that was put in its place would be shown.
        raise InputError(f"{key}: {str(error).removeprefix(str(Path(file))).lstrip(': ')}") from None
    lines = [line for line in lines if line.strip()] or [line for line in lines if line]
    if len(lines) != 1:
        raise InputError(f"{key}: must hold the {key.rpartition('.')[2].removesuffix('_file')} alone, on one line")
    return lines[0]

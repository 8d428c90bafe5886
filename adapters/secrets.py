"""Passwords and tokens, from a file or the environment. No message here quotes one."""

import os
from pathlib import Path

from voltyard.adapters.files.text import read_text
from voltyard.controller.errors import InputError


def read_secret(key: str, file: str | None, variable: str) -> str | None:
    """Returns the secret in `file`, which the site file gives as `key`.

    Without a file it returns the environment's `variable`, or None if that is not set.
    """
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
        cause = str(error).removeprefix(str(Path(file))).lstrip(": ")
        raise InputError(f"{key}: {cause}") from None
    # Blank lines are ignored, unless the secret itself consists of spaces.
    lines = [line for line in lines if line.strip()] or [line for line in lines if line]
    if len(lines) != 1:
        kind = key.rpartition(".")[2].removesuffix("_file")
        raise InputError(f"{key}: must hold the {kind} alone, on one line")
    return lines[0]

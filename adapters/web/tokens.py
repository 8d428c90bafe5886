"""Reads or creates the token that protects the operator's page."""

import os
import secrets
from pathlib import Path

from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.web import Web

TOKEN_VARIABLE, TOKEN_FILE = "VOLTYARD_WEB_TOKEN", "web-token"
SHORTEST_TOKEN, LONGEST_TOKEN = 16, 1024


def configured_token(settings: Web) -> str | None:
    """Returns the token from `web.token_file` or the environment, or None if neither gives one."""
    token = read_secret("web.token_file", settings.token_file, TOKEN_VARIABLE)
    return _validated(token, "web.token_file" if settings.token_file else TOKEN_VARIABLE)


def stored_token(path: Path) -> str:
    """Returns the token in the file, and first creates one there if the file is missing or empty. Raises OSError."""
    if not (path.exists() and path.stat().st_size):
        with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(new_token() + "\n")
    token = read_secret(key=str(path), file=str(path), variable="")
    return str(_validated(token, str(path)))


def new_token() -> str:
    return secrets.token_urlsafe(18)


def _validated(token: str | None, source: str) -> str | None:
    if token is None:
        return None
    is_visible_ascii = all("!" <= character <= "~" for character in token)
    if not (is_visible_ascii and SHORTEST_TOKEN <= len(token) <= LONGEST_TOKEN):
        raise InputError(f"{source}: a token is {SHORTEST_TOKEN} to {LONGEST_TOKEN} ASCII characters, with no spaces")
    return token

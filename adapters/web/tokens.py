"""Where the page's token comes from."""

import os
import secrets
from pathlib import Path

from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.web import Web

TOKEN_VARIABLE, TOKEN_FILE = "VOLTYARD_WEB_TOKEN", "web-token"
SHORTEST_TOKEN = 16


def given_token(settings: Web) -> str | None:
    return _checked(
        read_secret("web.token_file", settings.token_file, TOKEN_VARIABLE),
        "web.token_file" if settings.token_file else TOKEN_VARIABLE,
    )


def own_token(path: Path) -> str:
    """The one in that file, which is made the first time. Raises OSError."""
    if not (path.exists() and path.stat().st_size):
        with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(new_token() + "\n")
    return str(_checked(read_secret(str(path), str(path), ""), str(path)))


def new_token() -> str:
    return secrets.token_urlsafe(18)


def _checked(token: str | None, source: str) -> str | None:
    if token is not None and not (SHORTEST_TOKEN <= len(token) <= 1024 and all("!" <= each <= "~" for each in token)):
        raise InputError(f"{source}: a token is {SHORTEST_TOKEN} to 1024 ASCII characters, with no spaces")
    return token

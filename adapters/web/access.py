"""Who may read, and who may change things."""

import hmac
import os
import secrets
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web

from adapters.secrets import read_secret
from controller.errors import InputError
from controller.site.fields import host_and_port
from controller.site.web import Web

TOKEN_VARIABLE, TOKEN_FILE = "VOLTYARD_WEB_TOKEN", "web-token"
SHORTEST_TOKEN = 16
PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via"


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


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


class Access:
    def __init__(self, settings: Web, token: str) -> None:
        self._token, self._local = token.encode(), is_loopback(host_and_port(settings.listen)[0])

    def has_token(self, request: web.Request) -> bool:
        """It is never taken from a cookie or the address, so no other site can make a browser send it."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(errors="replace"), self._token)

    def may_read(self, request: web.Request) -> bool:
        """A name that merely resolves to loopback may be another site's, and a proxy may speak for anyone."""
        direct = self._local and not any(name in request.headers for name in PROXY_HEADERS)
        return (direct and is_loopback(_parts(f"//{request.host}")[0])) or self.has_token(request)

    @staticmethod
    def is_cross_site(request: web.Request) -> bool:
        if fetched_from := request.headers.get("Sec-Fetch-Site"):
            return fetched_from not in ("same-origin", "none")
        return "Origin" in request.headers and _parts(request.headers["Origin"]) != _parts(f"//{request.host}")


def _parts(url: str) -> tuple[str | None, int | None]:
    try:
        return (split := urlsplit(url)).hostname, split.port
    except ValueError:
        return None, None

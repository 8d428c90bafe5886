"""Who may read, and who may change things."""

import hmac
from urllib.parse import urlsplit

from aiohttp import web

from voltyard.adapters.network import is_loopback
from voltyard.controller.site.fields import host_and_port
from voltyard.controller.site.integrations.web import Web

PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via"


class WebAccess:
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

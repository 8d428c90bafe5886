"""Decides which requests may read the depot's state, and which may change it."""

import hmac
from urllib.parse import urlsplit

from aiohttp import web

from voltyard.adapters.network import is_loopback
from voltyard.controller.site.fields import host_and_port
from voltyard.controller.site.integrations.web import Web

PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via"


class WebAccess:
    def __init__(self, settings: Web, token: str) -> None:
        self._token = token.encode()
        host, _ = host_and_port(settings.listen)
        self._listens_on_loopback = is_loopback(host)

    def has_token(self, request: web.Request) -> bool:
        """Returns whether the request carries the token.

        The token is never taken from a cookie or the address, so no other website can make a browser send it.
        """
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(errors="replace"), self._token)

    def may_read(self, request: web.Request) -> bool:
        """Returns whether the request carries the token, or comes straight from this computer."""
        # A proxy may forward for anyone, and a name that merely resolves to loopback may be another website's.
        is_proxied = any(name in request.headers for name in PROXY_HEADERS)
        requested_host, _ = _host_and_port_of(f"//{request.host}")
        is_local = self._listens_on_loopback and not is_proxied and is_loopback(requested_host)
        return is_local or self.has_token(request)

    @staticmethod
    def is_cross_site(request: web.Request) -> bool:
        """Returns whether a browser sent the request on behalf of another website."""
        if fetched_from := request.headers.get("Sec-Fetch-Site"):
            return fetched_from not in ("same-origin", "none")
        return "Origin" in request.headers and _host_and_port_of(request.headers["Origin"]) != _host_and_port_of(
            f"//{request.host}"
        )


def _host_and_port_of(url: str) -> tuple[str | None, int | None]:
    try:
        parts = urlsplit(url)
        return parts.hostname, parts.port
    except ValueError:
        return None, None

"""The routes of the operator's page and of its JSON API. docs/web.md describes them."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from importlib.resources import files
from math import inf
from time import monotonic
from typing import Protocol

from aiohttp import web
from pydantic_core import to_json

from voltyard.adapters.web.access import WebAccess
from voltyard.adapters.web.changes import UnknownVehicleError, read_change, read_peak_kw
from voltyard.adapters.web.state import state_body
from voltyard.controller.billing.rates import period_at
from voltyard.controller.errors import InputError
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.trips import Trip

log = logging.getLogger(__name__)

MAX_BODY_BYTES, MAX_TABLE_BYTES = 16 * 2**10, 2 * 2**20
MAX_CHANGES, CHANGES_WINDOW_S = 100, 10
STATE_CACHE_S = 1.0
"""However many browsers are watching, the state is computed no more often than this."""
CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "Voltyard",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Depot(Protocol):
    """What the routes need from the daemon."""

    controller: Controller
    connected: bool

    def now(self) -> float: ...

    def health_problem(self) -> str:
        """Returns why control is not running, or an empty string if it is."""

    async def override(self, vehicle: str, override: Override) -> None:
        """Returns once it is in force and saved."""

    async def correct_peak(self, peak_kw: float) -> None:
        """Returns once it is in force and saved."""

    async def schedule(self, body: bytes) -> tuple[Mapping[str, Sequence[Trip]], list[str]]:
        """Applies a table of trips. Returns the trips and notes on any repairs, or raises InputError."""


class Routes:
    def __init__(self, depot: Depot, access: WebAccess) -> None:
        self._depot = depot
        self._access = access
        self._state_json = b""
        self._state_time = -inf
        self._state_lock = asyncio.Lock()
        self._changes_in_window = 0
        self._window_start = -inf

    def application(self) -> web.Application:
        app = web.Application(client_max_size=MAX_BODY_BYTES, middlewares=[_with_headers])
        app.router.add_get("/healthz", self._get_health)
        app.router.add_get("/api/v1/state", self._get_state)
        app.router.add_post("/api/v1/overrides", self._post_override)
        app.router.add_post("/api/v1/peak", self._post_peak)
        app.router.add_put("/api/v1/schedule", self._put_schedule)
        static = files("voltyard.adapters.web") / "static"
        for prefix, folder in (("/", static), ("/vendor/", static / "vendor")):
            for file in folder.iterdir():
                if kind := CONTENT_TYPES.get(file.name.rpartition(".")[2]):
                    app.router.add_get(
                        prefix + file.name.removesuffix("index.html"), _file_handler(file.read_bytes(), kind)
                    )
        return app

    async def _get_health(self, request: web.Request) -> web.Response:
        problem = self._depot.health_problem()
        return web.json_response({"status": problem or "ok"}, status=503 if problem else 200)

    async def _get_state(self, request: web.Request) -> web.Response:
        if not self._access.may_read(request):
            return _error_response(401, "reading needs the token")
        depot = self._depot
        async with self._state_lock:
            if monotonic() >= self._state_time + STATE_CACHE_S:
                self._state_time = monotonic()
                self._state_json = to_json(await state_body(depot.controller, depot.connected, depot.now()))
        return web.Response(body=self._state_json, content_type="application/json")

    def _expire_state(self) -> None:
        self._state_time = -inf

    def _refuse_change(self, request: web.Request) -> web.Response | None:
        """Returns an error response if the request may not change anything, and otherwise counts it as a change."""
        if self._access.is_cross_site(request):
            return _error_response(403, "a change may not come from another site's page")
        if not self._access.has_token(request):
            return _error_response(401, "a change needs the token")
        if monotonic() >= self._window_start + CHANGES_WINDOW_S:
            self._changes_in_window = 0
            self._window_start = monotonic()
        self._changes_in_window += 1
        if self._changes_in_window > MAX_CHANGES:
            return _error_response(429, f"at most {MAX_CHANGES} changes are taken in {CHANGES_WINDOW_S} s")
        return None

    async def _put_schedule(self, request: web.Request) -> web.Response:
        if (refusal := self._refuse_change(request)) is not None:
            return refusal
        body = await request.clone(client_max_size=MAX_TABLE_BYTES).read()
        try:
            table, notes = await self._depot.schedule(body)
        except InputError as error:
            return _error_response(400, str(error))
        self._expire_state()
        return web.json_response({"vehicles": len(table), "trips": sum(map(len, table.values())), "notes": notes})

    async def _post_override(self, request: web.Request) -> web.Response:
        if (refusal := self._refuse_change(request)) is not None:
            return refusal
        body = await request.read()
        try:
            vehicle, override = read_change(body, self._depot.controller, self._depot.now())
        except InputError as error:
            return _error_response(404 if isinstance(error, UnknownVehicleError) else 400, str(error))
        await self._depot.override(vehicle, override)
        self._expire_state()
        return web.Response(status=204)

    async def _post_peak(self, request: web.Request) -> web.Response:
        if (refusal := self._refuse_change(request)) is not None:
            return refusal
        controller = self._depot.controller
        try:
            peak_kw = read_peak_kw(await request.read(), controller.site)
        except InputError as error:
            return _error_response(400, str(error))
        booked_kw = controller.state.account.peaks_kw.get(period_at(controller.site, self._depot.now()), 0.0)
        log.warning(
            f"The billing peak is corrected from {booked_kw:.1f} to {peak_kw:.1f} kW by {_describe_sender(request)}"
        )
        await self._depot.correct_peak(peak_kw)
        self._expire_state()
        return web.Response(status=204)


def _describe_sender(request: web.Request) -> str:
    """Returns what is known of who sent a change. All operators share one token, and a header may say anything."""
    sender = f"a holder of the token at {request.remote}"
    if forwarded_for := request.headers.get("X-Forwarded-For"):
        sender += f", which says that it forwards for {forwarded_for[:100]!r}"
    return sender


def _file_handler(body: bytes, kind: str) -> Handler:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return serve


def _error_response(status: int, error: str) -> web.Response:
    return web.json_response(
        {"error": error}, status=status, headers={"WWW-Authenticate": "Bearer"} if status == 401 else None
    )


@web.middleware
async def _with_headers(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except web.HTTPException as error:
        response = _error_response(error.status, error.reason.lower())
    response.headers.update(HEADERS)
    return response

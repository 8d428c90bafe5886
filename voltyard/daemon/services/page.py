"""The operator's page, as a service of the daemon."""

import logging
import socket
from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from time import monotonic

from voltyard.adapters.web.tokens import TOKEN_FILE, configured_token, new_token, stored_token
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.site.fields import host_and_port
from voltyard.controller.trips import Trip
from voltyard.daemon.services import ControlRound, ServiceHost
from voltyard.daemon.services.schedule import ScheduleTable

log = logging.getLogger(__name__)

STALLED_S = 10
"""Control counts as stalled after this long without a round. It normally has at least one each second."""


class Page:
    """Serves the page and its JSON API, and is the routes' way to the daemon."""

    name = "page"

    def __init__(self, daemon: ServiceHost, schedule: ScheduleTable | None, token: str) -> None:
        """`schedule` is None in the demo, which takes no table of trips."""
        self._daemon = daemon
        self._schedule = schedule
        self.controller = daemon.controller
        self.connected = False
        # aiohttp is slow to load, so it is loaded before control starts, and only by commands that serve.
        from voltyard.adapters.web.access import WebAccess
        from voltyard.adapters.web.routes import Routes
        from voltyard.adapters.web.server import serve

        self._serve = serve
        self._routes = Routes(self, WebAccess(daemon.site.web, token))
        self._address = host_and_port(daemon.site.web.listen)
        self._last_round_at = -inf
        self._listener: socket.socket | None = None

    def listen(self, *, any_port: bool = False) -> str:
        """Opens the listening socket, and returns the page's URL.

        If the port is taken it raises OSError, or with `any_port` takes a free one.
        """
        host, port = self._address
        is_ipv6 = ":" in host
        family = socket.AF_INET6 if is_ipv6 else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except OSError:
            if not any_port:
                raise
            self._listener = socket.create_server((host, 0), family=family)
        port = self._listener.getsockname()[1]
        self._address = host, port  # A restart keeps the address that was announced.
        return f"http://[{host}]:{port}/" if is_ipv6 else f"http://{host}:{port}/"

    async def run(self) -> None:
        if self._listener is None:
            try:
                log.info(f"The operator's page is at {self.listen()}")
            except OSError as error:
                address = self.controller.site.web.listen
                raise VoltyardError(f"web.listen: cannot listen on {address} ({error.strerror})") from None
        listener = self._listener
        self._listener = None  # The socket is closed below, so a restart has to listen again.
        assert listener is not None
        with listener:
            await self._serve(self._routes.application(), listener)

    def tick(self, latest: ControlRound) -> None:
        self._last_round_at = monotonic()
        self.connected = latest.connected

    def now(self) -> float:
        return self._daemon.now()

    def health_problem(self) -> str:
        """Returns why control is not running, or an empty string if it is."""
        if monotonic() > self._last_round_at + STALLED_S:
            return "stalled"
        return "" if self.connected else "no broker"

    async def override(self, vehicle: str, override: Override) -> None:
        await self._daemon.override(vehicle, override)

    async def correct_peak(self, peak_kw: float) -> None:
        await self._daemon.correct_peak(peak_kw)

    async def schedule(self, body: bytes) -> tuple[Mapping[str, Sequence[Trip]], list[str]]:
        if self._schedule is None:
            raise InputError("the demo has a dispatcher of its own")
        return await self._schedule.put(body)


def open_page(daemon: ServiceHost, schedule: ScheduleTable, directory: Path) -> list[Page]:
    """Returns the service in a list, which is empty if the page is turned off.

    Raises InputError for a token that was given and cannot be used.
    """
    if not daemon.site.web.enabled:
        return []
    token = configured_token(daemon.site.web)
    if token is None:
        try:
            token = stored_token(directory / TOKEN_FILE)
            log.info(f"The page's token is in {directory / TOKEN_FILE}")
        except (OSError, InputError) as error:
            log.warning(f"The page has no token, and takes no changes: {error}")
            token = new_token()
    return [Page(daemon, schedule, token)]

"""The operator's page, as a service of the daemon."""

import logging
import socket
from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from time import monotonic

from voltyard.adapters.web.tokens import TOKEN_FILE, given_token, new_token, own_token
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.site.fields import host_and_port
from voltyard.controller.trips import Trip
from voltyard.daemon.daemon import Daemon
from voltyard.daemon.services import Round
from voltyard.daemon.services.schedule import ScheduleTable

log = logging.getLogger(__name__)

STALLED_S = 10


class Page:
    name = "page"

    def __init__(self, daemon: Daemon, table: ScheduleTable | None, token: str) -> None:
        self._daemon, self.controller = daemon, daemon.controller
        self._table, self.connected = table, False
        # aiohttp is slow to load, so it is loaded before control starts, and only by commands that serve.
        from voltyard.adapters.web.access import WebAccess
        from voltyard.adapters.web.routes import Routes
        from voltyard.adapters.web.server import serve

        self._serve, self._routes = serve, Routes(self, WebAccess(daemon.site.web, token))
        self._address = host_and_port(daemon.site.web.listen)
        self._ticked_at = -inf
        self._listener: socket.socket | None = None

    def listen(self, *, anywhere: bool = False) -> str:
        """Returns the page's address. Raises OSError, unless it may move `anywhere` from a port that is taken."""
        host, port = self._address
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except OSError:
            if not anywhere:
                raise
            self._listener = socket.create_server((host, 0), family=family)
        self._address = host, self._listener.getsockname()[1]  # A restart keeps the address that was announced.
        return f"http://{f'[{host}]' if ':' in host else host}:{self._address[1]}/"

    async def run(self) -> None:
        if self._listener is None:
            try:
                log.info(f"The operator's page is at {self.listen()}")
            except OSError as error:
                address = self.controller.site.web.listen
                raise VoltyardError(f"web.listen: cannot listen on {address} ({error.strerror})") from None
        listener, self._listener = self._listener, None
        assert listener is not None
        with listener:
            await self._serve(self._routes.application(), listener)

    def tick(self, latest: Round) -> None:
        self._ticked_at, self.connected = monotonic(), latest.connected

    def now(self) -> float:
        return self._daemon.now()

    def trouble(self) -> str:
        return "stalled" if monotonic() > self._ticked_at + STALLED_S else "" if self.connected else "no broker"

    async def override(self, vehicle: str, override: Override) -> None:
        await self._daemon.override(vehicle, override)

    async def correct_peak(self, peak_kw: float) -> None:
        await self._daemon.correct_peak(peak_kw)

    async def schedule(self, body: bytes) -> tuple[Mapping[str, Sequence[Trip]], list[str]]:
        if self._table is None:
            raise InputError("the demo has a dispatcher of its own")
        return await self._table.put(body)


def open_page(daemon: Daemon, table: ScheduleTable, directory: Path) -> list[Page]:
    """Raises InputError for a token that was given and cannot be used."""
    if not daemon.site.web.enabled:
        return []
    if (token := given_token(daemon.site.web)) is None:
        try:
            token = own_token(directory / TOKEN_FILE)
            log.info(f"The page's token is in {directory / TOKEN_FILE}")
        except (OSError, InputError) as error:
            log.warning(f"The page has no token, and takes no changes: {error}")
            token = new_token()
    return [Page(daemon, table, token)]

"""The WebSocket server that stations connect to."""

import asyncio
import logging
from collections.abc import Sequence
from http import HTTPStatus
from time import time
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from voltyard.adapters.ocpp.access import Access
from voltyard.adapters.ocpp.session import MAX_FRAME_BYTES, Pace, Session
from voltyard.adapters.ocpp.state import StateFile
from voltyard.adapters.ocpp.station import Station
from voltyard.adapters.ocpp.throttled_log import ThrottledLog, log
from voltyard.controller.commands import Command, Setpoint
from voltyard.controller.errors import VoltyardError
from voltyard.controller.site import Site
from voltyard.controller.site.fields import host_and_port

VERSIONS = "2.1", "2.0.1", "1.6"
HANDSHAKE_S, REFUSAL_S = 10.0, 0.25

# The library would log a traceback for each bad handshake and, when debugging, each password.
_unheard = logging.Logger("websockets", logging.CRITICAL + 1)


def _identity(request: Request | None) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2]) if request else ""


class Server:
    def __init__(self, site: Site, stations: dict[str, Station], access: Access, state: StateFile) -> None:
        self._listen, self._stations, self._access, self._state = site.ocpp.listen, stations, access, state
        self._bays = {bay.connector.charger.id: (each, bay) for each in stations.values() for bay in each.bays.values()}
        self._paces = {identity: Pace() for identity in stations}
        self._sessions: dict[str, Session] = {}
        self._complain = ThrottledLog("OCPP")

    async def run(self) -> None:
        try:
            for identity, record in (await self._state.load()).items():
                if identity in self._stations:
                    self._stations[identity].restore(record)
            await self._serve()
        finally:
            self._state.close()

    def obey(self, command: Command) -> None:
        if isinstance(command, Setpoint) and command.kind == "charger" and command.outlet in self._bays:
            station, bay = self._bays[command.outlet]
            bay.steering.obey(command, time())
            if session := self._sessions.get(station.identity):
                session.wake()

    def repeat(self) -> None:
        for station in self._stations.values():
            station.tell(time(), again=True)

    async def _serve(self) -> None:
        try:
            server = await serve(
                self._talk,
                *host_and_port(self._listen),
                ssl=self._access.tls,
                process_request=self._admit,
                select_subprotocol=self._choose,
                compression=None,
                server_header=None,
                open_timeout=HANDSHAKE_S,
                close_timeout=1,
                ping_interval=None,
                max_size=MAX_FRAME_BYTES,
                max_queue=4,
                backlog=1024,
                logger=_unheard,
            )
        except OSError as error:
            raise VoltyardError(f"ocpp.listen: cannot listen on {self._listen}: {error.strerror}") from None
        log.info(f"Taking OCPP stations at {'wss' if self._access.tls else 'ws'}://{self._listen}/<identity>")
        if not (self._access.tls or self._access.is_local):
            log.warning("OCPP is not encrypted; keep the chargers on a network of their own, or set ocpp.cert_file")
        try:
            await asyncio.Future()
        finally:
            server.close()
            await asyncio.wait([asyncio.ensure_future(server.wait_closed())], timeout=2)

    async def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        identity, peer = _identity(request), (socket.remote_address or ["?"])[0]
        headers = {name.lower(): value for name, value in request.headers.raw_items()}
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).replace(",", " ").split()
        if (station := self._stations.get(identity)) is None:
            status, why = HTTPStatus.NOT_FOUND, f"the site has no station {identity[:64]!r}"
        elif not self._access.admits(identity, headers.get("authorization", "")):
            status, why = HTTPStatus.UNAUTHORIZED, "its user name or password is wrong or missing"
        elif not self._access.has_password(identity) and "origin" in headers and "Mozilla" in str(headers):
            # Any web page may open a WebSocket to loopback.
            status, why = HTTPStatus.FORBIDDEN, "a browser may play a station only with a password"
        elif _version(station, offered) is None:
            status, why = HTTPStatus.BAD_REQUEST, f"it offers {offered}, and no version that is spoken to it"
        else:
            return None
        (station.complain if station else self._complain)(status.name, f"refused a connection from {peer}: {why}")
        await asyncio.sleep(REFUSAL_S)
        response = socket.respond(status, f"{status.phrase}\n")
        if status is HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP", charset="UTF-8"'
        return response

    def _choose(self, socket: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
        name = f"ocpp{_version(self._stations[_identity(socket.request)], offered)}"
        return next((each for each in offered if each.lower() == name), None)

    async def _talk(self, socket: ServerConnection) -> None:
        station = self._stations[_identity(socket.request)]
        identity, version = station.identity, _version(station, [socket.subprotocol] if socket.subprotocol else [])
        if earlier := self._sessions.get(identity):
            earlier.end()  # A station that has lost its link is often back before we have noticed.
        session = self._sessions[identity] = Session(socket, station, self._state, self._paces[identity])
        station.connect(version or "1.6", time())
        station.complain("connected", f"connected with OCPP {station.version}", logging.INFO)
        try:
            await session.run()
        except Exception as error:
            station.complain("error", f"was disconnected after an error in the gateway: {error!r}", logging.ERROR)
        finally:
            if self._sessions.get(identity) is session:
                del self._sessions[identity]
                station.complain("disconnected", "disconnected", logging.INFO)
                station.disconnect(time())


def _version(station: Station, offered: Sequence[str]) -> str | None:
    """Some old chargers name no version."""
    if not offered:
        return station.settings.version or "1.6"
    names = {each.lower() for each in offered}
    return next(
        (each for each in VERSIONS if f"ocpp{each}" in names and station.settings.version in (None, each)), None
    )

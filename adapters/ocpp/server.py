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

from voltyard.adapters.ocpp.access import AccessControl
from voltyard.adapters.ocpp.connection import MAX_FRAME_BYTES, FrameRateLimiter, StationConnection
from voltyard.adapters.ocpp.state_file import StationStateFile
from voltyard.adapters.ocpp.station import Station
from voltyard.adapters.ocpp.throttled_log import ThrottledLog, log
from voltyard.controller.commands import Command, Setpoint
from voltyard.controller.errors import VoltyardError
from voltyard.controller.site import Site
from voltyard.controller.site.fields import host_and_port

VERSIONS = "2.1", "2.0.1", "1.6"
"""The versions of OCPP that the gateway speaks, the preferred one first."""
HANDSHAKE_TIMEOUT_S = 10.0
REFUSAL_DELAY_S = 0.25
"""A refusal is delayed by this, which slows down a station that tries again at once."""

# The library would log a traceback for each bad handshake and, when debugging, each password.
_silent_logger = logging.Logger("websockets", logging.CRITICAL + 1)


class OcppServer:
    """The driver for OCPP chargers. It admits stations, and passes each setpoint to its EVSE."""

    def __init__(
        self, site: Site, stations: dict[str, Station], access: AccessControl, state_file: StationStateFile
    ) -> None:
        self._listen = site.ocpp.listen
        self._stations = stations
        self._access = access
        self._state_file = state_file
        self._evse_by_charger = {
            evse.connector.charger.id: (station, evse)
            for station in stations.values()
            for evse in station.evses.values()
        }
        self._rate_limiters = {identity: FrameRateLimiter() for identity in stations}
        self._connections: dict[str, StationConnection] = {}
        self._log = ThrottledLog("OCPP")

    async def run(self) -> None:
        try:
            saved = await self._state_file.load()
            for identity, state in saved.items():
                if identity in self._stations:
                    self._stations[identity].restore(state)
            await self._serve()
        finally:
            self._state_file.close()

    def handle_command(self, command: Command) -> None:
        if isinstance(command, Setpoint) and command.kind == "charger" and command.outlet in self._evse_by_charger:
            station, evse = self._evse_by_charger[command.outlet]
            evse.leases.on_setpoint(command, time())
            if connection := self._connections.get(station.identity):
                connection.wake()

    def republish(self) -> None:
        for station in self._stations.values():
            station.publish_states(time(), force=True)

    async def _serve(self) -> None:
        try:
            server = await serve(
                self._handle_connection,
                *host_and_port(self._listen),
                ssl=self._access.tls,
                process_request=self._check_handshake,
                select_subprotocol=self._select_subprotocol,
                compression=None,
                server_header=None,
                open_timeout=HANDSHAKE_TIMEOUT_S,
                close_timeout=1,
                ping_interval=None,
                max_size=MAX_FRAME_BYTES,
                max_queue=4,
                backlog=1024,
                logger=_silent_logger,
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

    async def _check_handshake(self, socket: ServerConnection, request: Request) -> Response | None:
        """Returns the HTTP response that refuses the connection, or None to admit it."""
        refusal = self._find_refusal(request)
        if refusal is None:
            return None
        status, reason = refusal
        station = self._stations.get(_identity(request))
        peer = socket.remote_address[0] if socket.remote_address else "?"
        refusal_log = station.log if station else self._log
        refusal_log.warning(status.name, f"refused a connection from {peer}: {reason}")
        await asyncio.sleep(REFUSAL_DELAY_S)
        response = socket.respond(status, f"{status.phrase}\n")
        if status is HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP", charset="UTF-8"'
        return response

    def _find_refusal(self, request: Request) -> tuple[HTTPStatus, str] | None:
        """Returns the status and the reason with which to refuse a handshake, or None."""
        identity = _identity(request)
        station = self._stations.get(identity)
        if station is None:
            return HTTPStatus.NOT_FOUND, f"the site has no station {identity[:64]!r}"
        headers = {name.lower(): value for name, value in request.headers.raw_items()}
        if not self._access.admits(identity, headers.get("authorization", "")):
            return HTTPStatus.UNAUTHORIZED, "its user name or password is wrong or missing"
        # Any web page may open a WebSocket to loopback.
        is_browser = "origin" in headers and "Mozilla" in str(headers)
        if is_browser and not self._access.has_password(identity):
            return HTTPStatus.FORBIDDEN, "a browser may act as a station only with a password"
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).replace(",", " ").split()
        if _choose_version(station, offered) is None:
            return HTTPStatus.BAD_REQUEST, f"it offers {offered}, and the gateway speaks none of these to it"
        return None

    def _select_subprotocol(self, socket: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
        version = _choose_version(self._stations[_identity(socket.request)], offered)
        return next((each for each in offered if each.lower() == f"ocpp{version}"), None)

    async def _handle_connection(self, socket: ServerConnection) -> None:
        station = self._stations[_identity(socket.request)]
        identity = station.identity
        version = _choose_version(station, [socket.subprotocol] if socket.subprotocol else [])
        if earlier := self._connections.get(identity):
            earlier.close()  # A station that has lost its link is often back before we have noticed.
        connection = StationConnection(socket, station, self._state_file, self._rate_limiters[identity])
        self._connections[identity] = connection
        station.on_connect(version or "1.6", time())
        station.log.info("connected", f"connected with OCPP {station.version}")
        try:
            await connection.run()
        except Exception as error:
            station.log.error("error", f"was disconnected after an error in the gateway: {error!r}")
        finally:
            if self._connections.get(identity) is connection:
                del self._connections[identity]
                station.log.info("disconnected", "disconnected")
                station.on_disconnect(time())


def _identity(request: Request | None) -> str:
    """Returns the station's identity, which is the last segment of the URL's path."""
    if request is None:
        return ""
    path = request.path.partition("?")[0].rstrip("/")
    return unquote(path.rpartition("/")[2])


def _choose_version(station: Station, offered: Sequence[str]) -> str | None:
    """Returns the newest version that the station offers and the site file allows. Some old chargers offer none."""
    if not offered:
        return station.settings.version or "1.6"
    names = {each.lower() for each in offered}
    for version in VERSIONS:
        if f"ocpp{version}" in names and station.settings.version in (None, version):
            return version
    return None

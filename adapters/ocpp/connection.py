"""One station's WebSocket connection: the frames in both directions, with one call of the gateway's open at a time."""

import asyncio
from contextlib import suppress
from math import inf
from time import monotonic, time
from uuid import uuid4

from ocpp.exceptions import OCPPError  # type: ignore[import-untyped]
from ocpp.messages import Call, CallError, CallResult, MessageType  # type: ignore[import-untyped]
from pydantic_core import from_json
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from voltyard.adapters.ocpp.incoming import handlers
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import PREEMPTED, UNANSWERED, OutgoingCall
from voltyard.adapters.ocpp.state_file import StationStateFile
from voltyard.adapters.ocpp.station import Station

MAX_FRAME_BYTES = 2**18
MAX_MESSAGE_ID_LENGTH = 64
MAX_DESCRIPTION_LENGTH = 255
UNANSWERED_MESSAGE_TYPES = 5, 6
"""These are CALLRESULTERROR and SEND in OCPP 2.1, which get no response."""
FRAMES_PER_S = 50
BURST_FRAMES = 300
BYTES_PER_FRAME = 2**10
"""For the rate limit, a longer frame counts as several."""
SHORTEST_RESPONSE_TIMEOUT_S, LONGEST_RESPONSE_TIMEOUT_S = 2, 30
CHECKS_PER_LEASE, LONGEST_CHECK_INTERVAL_S = 20, 1
"""With nothing to wake it, the connection checks for a due call this often in `setpoint_valid_s`, and each second."""
BOOT_WAIT_S = 1.0
"""How long the first call waits for a BootNotification. A station that only reconnects may say nothing at all."""
PREEMPT_AFTER_S = 0.5
"""How long an unanswered call may hold up a cut, where `overlap_calls` is set."""
SILENCE_S = 3 * handlers.HEARTBEAT_S
"""A connection with no sign of life for this long is closed."""
PING_AFTER_S = SILENCE_S / 3
PING_INTERVAL_S = SILENCE_S / 6


class FrameRateLimiter:
    """Limits how fast a station is read. It outlasts the connection, so that reconnecting earns no new burst."""

    def __init__(self) -> None:
        self._busy_until = -inf

    def wait_s(self, size: int, now: float) -> float:
        """Counts a frame of this many bytes, and returns how long to wait before reading the next."""
        self._busy_until = max(self._busy_until, now) + max(size / BYTES_PER_FRAME, 1) / FRAMES_PER_S
        return max(self._busy_until - now - BURST_FRAMES / FRAMES_PER_S, 0.0)


class StationConnection:
    """Runs three tasks for one connection: to receive frames, to send the gateway's calls, and to detect silence."""

    def __init__(
        self, socket: ServerConnection, station: Station, state_file: StationStateFile, rate_limiter: FrameRateLimiter
    ) -> None:
        self._socket = socket
        self._station = station
        self._state_file = state_file
        self._rate_limiter = rate_limiter
        control = station.site.control
        self._response_timeout_s = min(max(control.reaction_s, SHORTEST_RESPONSE_TIMEOUT_S), LONGEST_RESPONSE_TIMEOUT_S)
        self._check_interval_s = min(control.setpoint_valid_s / CHECKS_PER_LEASE, LONGEST_CHECK_INTERVAL_S)
        self._woken = asyncio.Event()
        self._has_replied = asyncio.Event()
        self._send_lock = asyncio.Lock()
        self._open_call_id: str | None = None
        self._response: Json | None = None
        self._received_at = monotonic()
        self._tasks: list[asyncio.Task[None]] = []

    def wake(self) -> None:
        """Makes the connection check at once whether a call is due or a response has come."""
        self._woken.set()

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def run(self) -> None:
        """Returns when the connection has been closed, by either side or after a silence."""
        self._tasks = [
            asyncio.create_task(self._receive_frames()),
            asyncio.create_task(self._send_calls()),
            asyncio.create_task(self._wait_for_silence()),
        ]
        try:
            await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.close()
        errors = [task.exception() for task in self._tasks if task.done() and not task.cancelled()]
        for error in filter(None, errors):
            if not isinstance(error, ConnectionClosed):
                raise error
            if error.sent and error.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._station.log.warning("size", f"sent a frame of over {MAX_FRAME_BYTES} bytes, and was disconnected")

    async def _receive_frames(self) -> None:
        station = self._station
        while True:
            frame = await self._socket.recv(decode=False)
            self._received_at = monotonic()
            # Our next call must not overtake a reply, such as the one that gives a transaction its id.
            async with self._send_lock:
                if reply := self._handle_frame(frame):
                    await self._state_file.save(station.identity, station.state)
                    await self._socket.send(reply)
                    self._has_replied.set()
            self.wake()
            wait_s = self._rate_limiter.wait_s(len(frame), monotonic())
            if wait_s:
                station.log.warning("rate", f"sends over {FRAMES_PER_S} frames or KiB a second, and is slowed down")
            await asyncio.sleep(wait_s)

    def _handle_frame(self, frame: bytes) -> str | None:
        """Returns the frame to send in reply, if any."""
        try:
            parts = from_json(frame)
        except ValueError:
            parts = None
        match parts:
            case [MessageType.Call, str(message_id), *body] if len(message_id) <= MAX_MESSAGE_ID_LENGTH:
                return self._handle_call(message_id, body)
            case [MessageType.CallResult, message_id, dict(payload)]:
                if message_id == self._open_call_id:
                    self._response = payload
            case [MessageType.CallError, message_id, str(code), *_]:
                if message_id == self._open_call_id:
                    self._response = {"status": code, "error": True}
            case [message_type, *_] if message_type in UNANSWERED_MESSAGE_TYPES and self._station.version == "2.1":
                pass
            case _:
                self._station.log.warning("frame", "sent a frame that is not an OCPP message; it is ignored")
        return None

    def _handle_call(self, message_id: str, body: list[object]) -> str:
        """Returns the CALLRESULT or CALLERROR for a call. Its body should be an action and a payload."""
        match body:
            case [str(action), dict() | None as payload]:
                try:
                    response = handlers.handle_call(self._station, action, payload or {}, time())
                except OCPPError as error:
                    return self._refuse(message_id, error.code, error.description)
                return str(CallResult(message_id, response).to_json())
        code = "FormationViolation" if self._station.version == "1.6" else "FormatViolation"
        return self._refuse(message_id, code, "is not a valid CALL")

    def _refuse(self, message_id: str, code: str, description: str) -> str:
        self._station.log.warning("request", f"a request was refused: {description}")
        return str(CallError(message_id, code, description[:MAX_DESCRIPTION_LENGTH], {}).to_json())

    async def _send_calls(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(BOOT_WAIT_S):
                await self._has_replied.wait()
        while True:
            async with self._send_lock:
                self._woken.clear()
                call = self._station.next_call(time())
                if call:
                    self._open_call_id = str(uuid4())
                    self._response = None
                    await self._socket.send(Call(self._open_call_id, call.action, call.payload).to_json())
            if call:
                response = await self._wait_for_response(call)
                call.on_response(response, time())
            self._station.publish_states(time())
            if not call:
                await self._sleep_until_woken(self._check_interval_s)

    async def _wait_for_response(self, call: OutgoingCall) -> Json:
        sent_at = monotonic()
        may_be_preempted = self._station.settings.overlap_calls and not call.is_cut
        while self._response is None:
            waited_s = monotonic() - sent_at
            if waited_s >= self._response_timeout_s:
                return {"status": UNANSWERED}
            if may_be_preempted and waited_s >= PREEMPT_AFTER_S and self._station.has_cut_waiting(time()):
                return {"status": PREEMPTED}
            self._woken.clear()
            sleep_s = PREEMPT_AFTER_S - waited_s if waited_s < PREEMPT_AFTER_S else self._check_interval_s
            await self._sleep_until_woken(sleep_s)
        return self._response

    async def _sleep_until_woken(self, longest_s: float) -> None:
        timer = asyncio.get_running_loop().call_later(longest_s, self.wake)
        try:
            await self._woken.wait()
        finally:
            timer.cancel()

    async def _wait_for_silence(self) -> None:
        """Returns after `SILENCE_S` with no sign of life. Any frame is one, since some chargers never answer a ping."""
        while monotonic() - self._received_at < SILENCE_S:
            await asyncio.sleep(PING_INTERVAL_S)
            if monotonic() - self._received_at > PING_AFTER_S:
                with suppress(TimeoutError):
                    async with asyncio.timeout(PING_INTERVAL_S):
                        pong = await self._socket.ping()
                        await pong
                    self._received_at = monotonic()

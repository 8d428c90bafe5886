"""One WebSocket connection: frames in and out, one request of ours at a time."""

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
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import OVERTAKEN, UNANSWERED, Job
from voltyard.adapters.ocpp.state import StateFile
from voltyard.adapters.ocpp.station import Station

MAX_FRAME_BYTES = 2**18
FRAMES_PER_S, BURST, BYTES_PER_FRAME = 50, 300, 2**10
"""A longer frame counts as several."""
BOOT_WAIT_S = 1.0
"""A station that only reconnects does not boot, and may say nothing at all."""
GIVE_WAY_S = 0.5
"""How long a request that is not answered may hold up a cut, where `overlap_calls` is set."""
SILENCE_S = 3 * handlers.HEARTBEAT_S


class Pace:
    """Kept for each station, so that reconnecting earns no new burst."""

    def __init__(self) -> None:
        self._busy_until = -inf

    def wait_s(self, size: int, now: float) -> float:
        self._busy_until = max(self._busy_until, now) + max(size / BYTES_PER_FRAME, 1) / FRAMES_PER_S
        return max(self._busy_until - now - BURST / FRAMES_PER_S, 0.0)


class Session:
    def __init__(self, socket: ServerConnection, station: Station, state: StateFile, pace: Pace) -> None:
        self._socket, self._station, self._state, self._pace = socket, station, state, pace
        control = station.site.control
        self._answer_s, self._tick_s = min(max(control.reaction_s, 2), 30), min(control.setpoint_valid_s / 20, 1)
        self._woken, self._greeted, self._answering = asyncio.Event(), asyncio.Event(), asyncio.Lock()
        self._asked: str | None = None
        self._answer: Json | None = None
        self._heard_at, self._tasks = monotonic(), list[asyncio.Task[None]]()

    def wake(self) -> None:
        self._woken.set()

    def end(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def run(self) -> None:
        self._tasks = [asyncio.create_task(each()) for each in (self._listen, self._work, self._watch)]
        try:
            await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.end()
        errors = [task.exception() for task in self._tasks if task.done() and not task.cancelled()]
        for error in filter(None, errors):
            if not isinstance(error, ConnectionClosed):
                raise error
            if error.sent and error.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._station.complain("size", f"sent a frame of over {MAX_FRAME_BYTES} bytes, and was disconnected")

    async def _listen(self) -> None:
        while True:
            frame = await self._socket.recv(decode=False)
            self._heard_at = monotonic()
            # Our next request must not pass the answer that, say, gives a transaction its id.
            async with self._answering:
                if reply := self._hear(frame):
                    await self._state.save(self._station.identity, self._station.record)
                    await self._socket.send(reply)
                    self._greeted.set()
            self.wake()
            if wait_s := self._pace.wait_s(len(frame), monotonic()):
                self._station.complain("rate", f"sends over {FRAMES_PER_S} frames or KiB a second, and is slowed down")
            await asyncio.sleep(wait_s)

    def _hear(self, frame: bytes) -> str | None:
        try:
            parts = from_json(frame)
        except ValueError:
            parts = None
        old = self._station.version == "1.6"
        match parts:
            case [MessageType.Call, str(number), str(action), dict() | None as payload] if len(number) <= 64:
                try:
                    result = handlers.answer(self._station, action, payload or {}, time())
                except OCPPError as error:
                    return self._refuse(number, error.code, error.description)
                return str(CallResult(number, result).to_json())
            case [MessageType.CallResult, number, dict(payload)]:
                self._answer = payload if number == self._asked else self._answer
            case [MessageType.CallError, number, str(code), *_]:
                self._answer = {"status": code, "error": True} if number == self._asked else self._answer
            case [5 | 6, *_] if self._station.version == "2.1":
                pass  # CALLRESULTERROR and SEND are never answered.
            case [MessageType.Call, str(number), *_] if len(number) <= 64:
                return self._refuse(number, "FormationViolation" if old else "FormatViolation", "is not a valid CALL")
            case _:
                self._station.complain("frame", "sent a frame that is not an OCPP message; passed over")
        return None

    def _refuse(self, number: str, code: str, why: str) -> str:
        self._station.complain("request", f"a request was refused: {why}")
        return str(CallError(number, code, why[:255], {}).to_json())

    async def _work(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(BOOT_WAIT_S):
                await self._greeted.wait()
        while True:
            async with self._answering:
                self._woken.clear()
                if job := self._station.next_job(time()):
                    self._asked, self._answer = str(uuid4()), None
                    await self._socket.send(Call(self._asked, job.action, job.payload).to_json())
            if job:
                job.done(await self._outcome(job), time())
            self._station.tell(time())
            if not job:
                await self._rest(self._tick_s)

    async def _outcome(self, job: Job) -> Json:
        began = monotonic()
        gives_way = self._station.settings.overlap_calls and not job.is_cut
        while self._answer is None:
            if (waited_s := monotonic() - began) >= self._answer_s:
                return {"status": UNANSWERED}
            if gives_way and waited_s >= GIVE_WAY_S and self._station.cut_waits(time()):
                return {"status": OVERTAKEN}
            self._woken.clear()
            await self._rest(GIVE_WAY_S - waited_s if waited_s < GIVE_WAY_S else self._tick_s)
        return self._answer

    async def _rest(self, seconds: float) -> None:
        timer = asyncio.get_running_loop().call_later(seconds, self.wake)
        try:
            await self._woken.wait()
        finally:
            timer.cancel()

    async def _watch(self) -> None:
        """Some chargers never answer a ping, so any frame counts as a sign of life."""
        while monotonic() - self._heard_at < SILENCE_S:
            await asyncio.sleep(SILENCE_S / 6)
            with suppress(TimeoutError):
                if monotonic() - self._heard_at > SILENCE_S / 3:
                    async with asyncio.timeout(SILENCE_S / 6):
                        await (await self._socket.ping())
                    self._heard_at = monotonic()

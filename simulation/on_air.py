"""The simulated depot on a broker, where it looks like real devices."""

import asyncio
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from math import inf
from time import monotonic

from adapters.clock import SteppedClock, SystemClock
from adapters.mqtt.connection import Connection
from adapters.mqtt.topics import COMMAND_TOPICS, event_message, read_command
from controller.commands import Reason, Setpoint
from controller.errors import InputError, VoltyardError
from simulation.depot import Depot
from simulation.depot.reporter import Reporter
from simulation.faults.depot import FaultyDepot
from simulation.faults.reporter import FaultyReporter

log = logging.getLogger(__name__)

READING_S = 1.0
FAST_READING_S = 60.0
ANSWER_TIMEOUT_S = 120.0


class DepotOnAir:
    def __init__(self, depot: Depot) -> None:
        self.depot = depot
        self._reporter = FaultyReporter(depot) if isinstance(depot, FaultyDepot) else Reporter(depot)
        self.connection = Connection(depot.site, [*COMMAND_TOPICS, "status"], self._hear, self._reporter.repeat)
        self.reasons: dict[str, Reason] = {}
        """Why each outlet was last told what it was."""
        self._controller_up = False
        self._answered_until = -inf
        self._answered = asyncio.Event()

    def _hear(self, topic: str, payload: bytes) -> None:
        try:
            if topic == "status":
                self._hear_status(json.loads(payload))
                return
            command = read_command(topic, payload)
        except (InputError, ValueError, KeyError, TypeError) as error:
            log.warning(f"{topic}: {error}")
            return
        self.depot.obey(command)
        if isinstance(command, Setpoint):
            self.reasons[command.outlet] = command.reason

    def _hear_status(self, status: dict[str, str]) -> None:
        was_up, self._controller_up = self._controller_up, status["state"] == "online"
        if self._controller_up and not was_up:
            self._reporter.repeat()
        if self._controller_up and status["meter_time"] and not status["planning"]:
            self._answered_until = datetime.fromisoformat(status["meter_time"]).timestamp()
        self._answered.set()

    def _report(self) -> None:
        self.connection.send(*(event_message(self.depot.site, event) for event in self._reporter.events()))

    async def run_in_real_time(self) -> None:
        clock = SystemClock()
        while self.depot.now < self.depot.end:
            self.depot.advance(clock.now())
            self.depot.settle()
            self._report()
            await asyncio.sleep(READING_S)

    async def run_fast(self, clock: SteppedClock, speed: float) -> None:
        """Moves the clock that the daemon reads, at most `speed` times as fast as real time.

        It holds the clock until the controller's status shows that it has answered each reading, so a slow
        machine makes the run longer but no different.
        """
        depot, start, began = self.depot, self.depot.now, monotonic()
        await self._until(lambda: self._controller_up)
        step_s = min(FAST_READING_S, max(READING_S, speed // 4))
        while True:
            clock.moment = depot.now
            self._report()
            await self._until(lambda: self._answered_until >= depot.now)
            if depot.now >= depot.end:
                return  # Only now has the controller billed the last interval.
            before = depot.grid_kw
            depot.settle()
            until = depot.now + READING_S if abs(depot.grid_kw - before) > 1 else (depot.now // step_s + 1) * step_s
            until = min(until, -(-depot.next_event_at // READING_S) * READING_S)
            await asyncio.sleep((until - start) / speed - (monotonic() - began))
            depot.advance(until)

    async def _until(self, holds: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                while not holds():
                    self._answered.clear()
                    await self._answered.wait()
                return
        raise VoltyardError(f"the controller has not answered for {ANSWER_TIMEOUT_S:.0f} s")

"""The simulated depot on a broker, where it looks like real devices."""

import asyncio
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from math import inf
from time import monotonic

from voltyard.adapters.clock import SteppedClock, SystemClock
from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.topics import COMMAND_TOPICS, event_message, read_command
from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.reporter import Reporter
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.reporter import FaultyReporter
from voltyard.simulation.faults.sampling import last_tick
from voltyard.simulation.faults.traits import Reporting

log = logging.getLogger(__name__)

READING_S = 1.0
FAST_READING_S = 60.0
ANSWER_TIMEOUT_S = 120.0


class MqttSimulator:
    def __init__(self, depot: SimulatedDepot) -> None:
        self.depot = depot
        self._reporter = FaultyReporter(depot) if isinstance(depot, FaultyDepot) else Reporter(depot)
        self.connection = MqttConnection(depot.site, [*COMMAND_TOPICS, "status"], self._hear, self._reporter.repeat)
        self.reasons: dict[str, Reason] = {}
        """Why each outlet was last told what it was."""
        self._controller_up = False
        self._decided_at = self._meter_time = -inf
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
        if isinstance(self._reporter, FaultyReporter):
            self._reporter.note_command(command)
        if isinstance(command, Setpoint):
            self.reasons[command.outlet] = command.reason

    def _hear_status(self, status: dict[str, str]) -> None:
        was_up, self._controller_up = self._controller_up, status["state"] == "online"
        if self._controller_up and not was_up:
            self._reporter.repeat()
        if self._controller_up and status["meter_time"] and not status["planning"]:
            self._decided_at = datetime.fromisoformat(status["time"]).timestamp()
            self._meter_time = datetime.fromisoformat(status["meter_time"]).timestamp()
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

        The clock goes from one reading of the grid meter to another, and skips those in which nothing moves. It is
        held until the controller's status shows that it has answered, so a slow machine makes the run longer but no
        different.
        """
        depot, reporter, start, began = self.depot, self._reporter, self.depot.now, monotonic()
        assert isinstance(depot, FaultyDepot)
        assert isinstance(reporter, FaultyReporter)
        await self._until(lambda: self._controller_up)
        step_s, meter = min(FAST_READING_S, max(READING_S, speed // 4)), depot.traits.meters["grid"]
        while True:
            clock.moment = depot.now
            self._report()
            # The controller may go by the meter's clock, or correct for it.
            read_at = last_tick(depot.now, meter.period_s, meter.phase_s) - abs(meter.clock_offset_s)
            await self._until(partial(self._has_answered, read_at))
            if depot.now >= depot.end:
                return  # Only now has the controller billed the last interval.
            quiet_until = _next_reading_at(meter, depot.now, (depot.now // step_s + 1) * step_s)
            until = quiet_until
            while depot.now < min(until, depot.end):
                until = min(until, _next_reading_at(meter, depot.now, min(reporter.next_due_at, quiet_until)))
                depot.advance(min(until, depot.next_event_at))
            await asyncio.sleep((depot.now - start) / speed - (monotonic() - began))

    def _has_answered(self, read_at: float) -> bool:
        return self._decided_at >= self.depot.now and self._meter_time >= read_at

    async def _until(self, holds: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                while not holds():
                    self._answered.clear()
                    await self._answered.wait()
                return
        raise VoltyardError(f"the controller has not answered for {ANSWER_TIMEOUT_S:.0f} s")


def _next_reading_at(meter: Reporting, now: float, not_before: float) -> float:
    """Returns the meter's first reading that is after `now`, and at or after `not_before`."""
    tick = last_tick(max(now, not_before - READING_S), meter.period_s, meter.phase_s)
    return tick + meter.period_s

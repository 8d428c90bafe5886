"""The simulated depot on an MQTT broker, where it looks like real devices to the daemon."""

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
from voltyard.simulation.depot.reporter import DepotReporter
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.reporter import FaultyReporter
from voltyard.simulation.faults.sampling import last_tick
from voltyard.simulation.faults.traits import ReportingTraits

log = logging.getLogger(__name__)

READING_S = 1.0
"""How often the depot reports in real time."""
FAST_READING_S = 60.0
"""The longest step of simulated time in a fast run."""
STEPS_PER_SECOND = 4
"""While nothing moves, a fast run takes about this many steps in each real second."""
DECISION_TIMEOUT_S = 120.0


class MqttSimulator:
    """Publishes a simulated depot's reports, and hands it the commands that arrive."""

    def __init__(self, depot: SimulatedDepot) -> None:
        self.depot = depot
        self._reporter = FaultyReporter(depot) if isinstance(depot, FaultyDepot) else DepotReporter(depot)
        self.connection = MqttConnection(
            depot.site, [*COMMAND_TOPICS, "status"], self._handle_message, self._reporter.resend_all
        )
        self.reasons: dict[str, Reason] = {}
        """The reason for each outlet's last setpoint."""
        self._controller_up = False
        self._decided_at = -inf
        self._meter_time = -inf
        self._status_received = asyncio.Event()

    def _handle_message(self, topic: str, payload: bytes) -> None:
        try:
            if topic == "status":
                self._handle_status(json.loads(payload))
                return
            command = read_command(topic, payload)
        except (InputError, ValueError, KeyError, TypeError) as error:
            log.warning(f"{topic}: {error}")
            return
        self.depot.handle_command(command)
        if isinstance(self._reporter, FaultyReporter):
            self._reporter.record_command(command)
        if isinstance(command, Setpoint):
            self.reasons[command.outlet] = command.reason

    def _handle_status(self, status: dict[str, str]) -> None:
        was_up = self._controller_up
        self._controller_up = status["state"] == "online"
        if self._controller_up and not was_up:
            self._reporter.resend_all()
        if self._controller_up and status["meter_time"] and not status["planning"]:
            self._decided_at = datetime.fromisoformat(status["time"]).timestamp()
            self._meter_time = datetime.fromisoformat(status["meter_time"]).timestamp()
        self._status_received.set()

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
        """Runs the depot to its end, and moves the daemon's clock with it, at most `speed` times as fast as real time.

        The clock goes from one reading of the grid meter to another, and skips readings while nothing moves. It is
        held until the controller's status shows that it has decided on the reading, so a slow machine makes the run
        longer but no different.
        """
        depot, reporter = self.depot, self._reporter
        start = depot.now
        began = monotonic()
        assert isinstance(depot, FaultyDepot)
        assert isinstance(reporter, FaultyReporter)
        await self._wait_until(lambda: self._controller_up)
        step_s = min(FAST_READING_S, max(READING_S, speed // STEPS_PER_SECOND))
        meter = depot.traits.meters["grid"]
        while True:
            clock.moment = depot.now
            self._report()
            # The controller may go by the meter's clock, or correct for it.
            read_at = last_tick(depot.now, meter.period_s, meter.phase_s) - abs(meter.clock_offset_s)
            await self._wait_until(partial(self._has_decided, read_at))
            if depot.now >= depot.end:
                return  # Only now has the controller billed the last interval.
            idle_until = _next_reading_at(meter, depot.now, (depot.now // step_s + 1) * step_s)
            until = idle_until
            while depot.now < min(until, depot.end):
                until = min(until, _next_reading_at(meter, depot.now, min(reporter.next_due_at, idle_until)))
                depot.advance(min(until, depot.next_event_at))
            await asyncio.sleep((depot.now - start) / speed - (monotonic() - began))

    def _has_decided(self, read_at: float) -> bool:
        return self._decided_at >= self.depot.now and self._meter_time >= read_at

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(DECISION_TIMEOUT_S):
                while not condition():
                    self._status_received.clear()
                    await self._status_received.wait()
                return
        raise VoltyardError(f"the controller has not answered for {DECISION_TIMEOUT_S:.0f} s")


def _next_reading_at(meter: ReportingTraits, now: float, not_before: float) -> float:
    """Returns the meter's first reading that is after `now`, and at or after `not_before`."""
    tick = last_tick(max(now, not_before - READING_S), meter.period_s, meter.phase_s)
    return tick + meter.period_s

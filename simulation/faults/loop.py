"""A pilot and a faulty depot, wired together in virtual time. Seconds in which nothing moves are skipped."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf

from voltyard.controller.commands import Command
from voltyard.controller.live.events import Event
from voltyard.simulation.depot.reporter import Report
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.pilot import Answer, Pilot
from voltyard.simulation.faults.reporter import FaultyReporter

QUIET_S = 30
"""The longest time between two rounds."""
READING_AGE_S = 10
"""An imperfect meter's newest reading may look this old on arrival, by its period and its clock."""


class FaultLoop:
    def __init__(self, depot: FaultyDepot, pilot: Pilot) -> None:
        self.depot, self.pilot = depot, pilot
        self.on_answer: Callable[[Answer], None] = lambda answer: None
        self._reporter, self._timeline = FaultyReporter(depot, on_the_second=True), depot.timeline
        control, scenario = depot.site.control, depot.timeline.scenario
        timeout_s = min(control.meter_timeout_s, control.building_timeout_s or inf, control.pv_timeout_s or inf)
        if scenario.imperfect:
            timeout_s -= READING_AGE_S
        # A reading that is skipped must never make a meter look silent, nor a setpoint lapse.
        longest_s = min(QUIET_S, control.setpoint_valid_s / 3, timeout_s)
        self._quiet_s = max(longest_s // scenario.meter_period_s, 1) * scenario.meter_period_s
        self._running = self._connected = False
        self._offset_s = self._devices_offset_s = 0.0
        self._edge_at, self._round_at = -inf, depot.now

    def run_until(self, until: float) -> None:
        while self.depot.now < min(until, self.depot.end):
            self.step(until)

    def step(self, until: float = inf) -> None:
        """One round of reports and commands if it is due, then on to the next, or to `until` if that is sooner."""
        if self.depot.now >= self._round_at:
            self._round_at = self._round()
        self.depot.advance(min(self._round_at, until))

    def _round(self) -> float:
        """Returns when the next round is due."""
        depot, now = self.depot, self.depot.now
        if now >= self._edge_at:
            self._edge_at = self._timeline.next_edge_at
            self._follow_faults()
        events, wake_at = list(self._reporter.events()), inf
        if self._running:
            answer = self.pilot.answer([self._stamped(event) for event in events], now + self._offset_s)
            self.on_answer(answer)
            wake_at = answer.wake_at - self._offset_s
            for command in answer.commands:
                self._send(command)
            if answer.commands and not self._timeline.scenario.imperfect:
                before = depot.moment
                depot.settle()  # An exact device may have no dead time, and then reports in the next second.
                if (depot.moment.power_kw, depot.moment.pv_kw) != (before.power_kw, before.pv_kw):
                    wake_at = now
        quiet_until = (now // self._quiet_s + 1) * self._quiet_s
        return max(ceil(min(quiet_until, wake_at, depot.next_event_at, self._reporter.next_due_at)), now + 1)

    def _follow_faults(self) -> None:
        timeline, now = self._timeline, self.depot.now
        jumps = timeline.every(FaultKind.CLOCK_JUMP)
        offset_s = sum(jump.by_s for jump in jumps)
        running, connected = not timeline.controller_is_down, not timeline.is_cut_off
        if running and not self._running:
            self.pilot.boot(now + offset_s)
        elif running:
            if offset_s != self._offset_s:
                self.pilot.clock_jumped(offset_s - self._offset_s, now + offset_s)
            if connected and not self._connected:
                self.pilot.reconnect()
        self._running, self._connected, self._offset_s = running, connected, offset_s
        self._devices_offset_s = sum(jump.by_s for jump in jumps if not jump.alone)

    def _stamped(self, event: Event) -> Event:
        if self._devices_offset_s and isinstance(event, Report):
            return replace(event, time=event.time + self._devices_offset_s)
        return event

    def _send(self, command: Command) -> None:
        if offset_s := self._devices_offset_s:
            command = replace(command, time=command.time - offset_s, valid_until=command.valid_until - offset_s)
        self.depot.obey(command)
        self._reporter.note_command(command)

"""A control system and a faulty depot in a closed loop, in virtual time. Seconds in which nothing moves are skipped."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf

from voltyard.controller.commands import Command
from voltyard.controller.live.events import Event
from voltyard.simulation.depot.reporter import Report
from voltyard.simulation.faults.control_system import ControlOutput, ControlSystem
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.reporter import FaultyReporter

MAX_SKIP_S = 30
"""The longest time between two cycles."""
READING_AGE_S = 10
"""An imperfect meter's newest reading may look this old on arrival, because of its period and its clock."""


def _idle_period_s(depot: FaultyDepot) -> float:
    """Returns the time between cycles while nothing moves, which is a whole number of meter periods.

    Skipped readings must never make a meter look silent, nor let a setpoint's lease run out.
    """
    control, scenario = depot.site.control, depot.timeline.scenario
    timeout_s = min(control.meter_timeout_s, control.building_timeout_s or inf, control.pv_timeout_s or inf)
    if scenario.imperfect:
        timeout_s -= READING_AGE_S
    renewal_s = control.setpoint_valid_s / 3
    longest_s = min(MAX_SKIP_S, renewal_s, timeout_s)
    return max(longest_s // scenario.meter_period_s, 1) * scenario.meter_period_s


class FaultLoop:
    """In each cycle, the control system receives the reports that are due and the depot receives its commands."""

    def __init__(self, depot: FaultyDepot, control_system: ControlSystem) -> None:
        self.depot = depot
        self.on_output: Callable[[ControlOutput], None] = lambda output: None
        self._control_system = control_system
        self._reporter = FaultyReporter(depot, on_the_second=True)
        self._timeline = depot.timeline
        self._idle_period_s = _idle_period_s(depot)
        self._is_running = False
        self._is_connected = False
        self._controller_offset_s = 0.0
        self._devices_offset_s = 0.0
        """These two say how far the clocks are ahead of the true time."""
        self._next_edge_at = -inf
        self._next_cycle_at = depot.now

    def run_until(self, until: float) -> None:
        while self.depot.now < min(until, self.depot.end):
            self.step(until)

    def step(self, until: float = inf) -> None:
        """Runs a cycle if one is due, and then advances to the next, or to `until` if that is sooner."""
        if self.depot.now >= self._next_cycle_at:
            self._next_cycle_at = self._run_cycle()
        self.depot.advance(min(self._next_cycle_at, until))

    def _run_cycle(self) -> float:
        """Returns when the next cycle is due."""
        depot, now = self.depot, self.depot.now
        if now >= self._next_edge_at:
            self._next_edge_at = self._timeline.next_edge_at
            self._update_faults()
        events = list(self._reporter.events())
        wake_at = self._run_control_system(events) if self._is_running else inf
        idle_until = (now // self._idle_period_s + 1) * self._idle_period_s
        due_at = min(idle_until, wake_at, depot.next_event_at, self._reporter.next_due_at)
        return max(ceil(due_at), now + 1)

    def _run_control_system(self, events: list[Event]) -> float:
        """Returns the true time at which the control system must run again."""
        depot, now = self.depot, self.depot.now
        received = [self._on_device_clock(event) for event in events]
        output = self._control_system.run_cycle(received, now + self._controller_offset_s)
        self.on_output(output)
        for command in output.commands:
            self._send(command)
        if output.commands and not self._timeline.scenario.imperfect:
            # An exact device may have no dead time, and then reports its new power in the next second.
            before = depot.true_state
            depot.settle()
            if (depot.true_state.power_kw, depot.true_state.pv_kw) != (before.power_kw, before.pv_kw):
                return now
        return output.wake_at - self._controller_offset_s

    def _update_faults(self) -> None:
        """Applies the faults that strike the control system: a restart, a jump of its clock or a lost connection."""
        timeline, now = self._timeline, self.depot.now
        jumps = timeline.all_active(FaultKind.CLOCK_JUMP)
        offset_s = sum(jump.by_s for jump in jumps)
        is_running = not timeline.controller_is_down
        is_connected = not timeline.is_cut_off
        if is_running and not self._is_running:
            self._control_system.boot(now + offset_s)
        elif is_running:
            if offset_s != self._controller_offset_s:
                self._control_system.clock_jumped(offset_s - self._controller_offset_s, now + offset_s)
            if is_connected and not self._is_connected:
                self._control_system.reconnect()
        self._is_running = is_running
        self._is_connected = is_connected
        self._controller_offset_s = offset_s
        self._devices_offset_s = sum(jump.by_s for jump in jumps if not jump.alone)

    def _on_device_clock(self, event: Event) -> Event:
        if self._devices_offset_s and isinstance(event, Report):
            return replace(event, time=event.time + self._devices_offset_s)
        return event

    def _send(self, command: Command) -> None:
        """Hands a command to the depot, with its times moved from the devices' clock to the true time."""
        if offset_s := self._devices_offset_s:
            command = replace(command, time=command.time - offset_s, valid_until=command.valid_until - offset_s)
        self.depot.handle_command(command)
        self._reporter.record_command(command)

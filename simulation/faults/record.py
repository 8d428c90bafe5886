"""The record of a run with faults: what really flowed, change by change, and the commands and alerts meanwhile."""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from voltyard.controller.commands import Command
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.timebase import INTERVAL_S, interval_of
from voltyard.simulation.faults.control_system import ControlOutput, ControlSystem, SimulatedDaemon
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.loop import FaultLoop
from voltyard.simulation.faults.true_state import TrueState


@dataclass(slots=True)
class AlertSpan:
    """An alert, and the time for which it was active."""

    kind: AlertKind
    subject: str
    since: float
    until: float


class RunRecord:
    """Runs the closed loop and keeps everything in memory, so it suits runs of days and not of years."""

    def __init__(self, depot: FaultyDepot, control_system: ControlSystem) -> None:
        self.depot = depot
        self.control_system = control_system
        self.true_states: list[TrueState] = []
        self.alerts: list[AlertSpan] = []
        self.commands: list[tuple[float, Command]] = []
        """Each command, with the true time at which it was sent."""
        self.billing_peaks_kw: dict[int, float] = {}
        """The control system's billing peak halfway through each interval, when the intervals before it are billed."""
        self.cycles = 0
        self._active_alerts: dict[tuple[AlertKind, str], AlertSpan] = {}
        self._loop = FaultLoop(depot, control_system)
        self._loop.on_output = self._record_output
        depot.on_settle = self._record_state
        self._record_state()

    def run_until(self, until: float) -> None:
        depot = self.depot
        while depot.now < min(until, depot.end):
            step_start = depot.now
            is_running = not depot.timeline.controller_is_down
            self._loop.step(until)
            if is_running and isinstance(self.control_system, SimulatedDaemon):
                self._record_alerts(self.control_system.controller.alerts.active, step_start)
            else:
                self._active_alerts = {}

    def _record_alerts(self, active: Collection[tuple[AlertKind, str]], step_start: float) -> None:
        self._active_alerts = {key: span for key, span in self._active_alerts.items() if key in active}
        for key in active:
            if key not in self._active_alerts:
                self._active_alerts[key] = AlertSpan(*key, since=step_start, until=step_start)
                self.alerts.append(self._active_alerts[key])
            self._active_alerts[key].until = self.depot.now

    def _record_state(self) -> None:
        if self.true_states and self.true_states[-1].time == self.depot.now:
            self.true_states.pop()
        self.true_states.append(self.depot.true_state)

    def _record_output(self, output: ControlOutput) -> None:
        now = self.depot.now
        self.cycles += 1
        self.commands += [(now, command) for command in output.commands]
        if output.peak_kw is not None and now % INTERVAL_S < INTERVAL_S / 2:
            self.billing_peaks_kw[interval_of(now)] = output.peak_kw

    def at(self, time: float) -> TrueState:
        """Returns the true state at a time."""
        index = bisect_right(self.true_states, time, key=lambda state: state.time) - 1
        return self.true_states[max(index, 0)]

    def spans(self, start: float, end: float) -> Iterator[tuple[TrueState, float]]:
        """Yields each true state, and for how many seconds it held between `start` and `end`."""
        ends = [*(state.time for state in self.true_states[1:]), self.depot.now]
        for state, until in zip(self.true_states, ends, strict=True):
            seconds = min(until, end) - max(state.time, start)
            if seconds > 0:
                yield state, seconds

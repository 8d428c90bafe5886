"""What really flowed in a faulty run, change by change, and which alerts stood meanwhile."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from voltyard.controller.commands import Command
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.timebase import INTERVAL_S, interval_of
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.loop import FaultLoop
from voltyard.simulation.faults.moment import Moment
from voltyard.simulation.faults.pilot import Answer, ControllerPilot, Pilot


@dataclass(slots=True)
class Stood:
    kind: AlertKind
    subject: str
    since: float
    until: float


class RunRecord:
    """Runs the loop, and keeps all of it in memory: for days, not years."""

    def __init__(self, depot: FaultyDepot, pilot: Pilot) -> None:
        self.depot, self.pilot, self._loop = depot, pilot, FaultLoop(depot, pilot)
        self.moments: list[Moment] = []
        self.alerts: list[Stood] = []
        self._standing: dict[tuple[AlertKind, str], Stood] = {}
        self.commands: list[tuple[float, Command]] = []
        """Each with the true time at which it was sent."""
        self.booked_peaks_kw: dict[int, float] = {}
        """The pilot's billing peak halfway through each interval, when those before it are booked."""
        self.rounds = 0
        depot.on_settle, self._loop.on_answer = self._note, self._note_answer
        self._note()

    def run_until(self, until: float) -> None:
        depot = self.depot
        while (now := depot.now) < min(until, depot.end):
            running = not depot.timeline.controller_is_down
            self._loop.step(until)
            active = self.pilot.controller.alerts.active if running and isinstance(self.pilot, ControllerPilot) else {}
            self._standing = {key: each for key, each in self._standing.items() if key in active}
            for key in active:
                if key not in self._standing:
                    self._standing[key] = Stood(*key, now, now)
                    self.alerts.append(self._standing[key])
                self._standing[key].until = depot.now

    def _note(self) -> None:
        if self.moments and self.moments[-1].time == self.depot.now:
            self.moments.pop()
        self.moments.append(self.depot.moment)

    def _note_answer(self, answer: Answer) -> None:
        now = self.depot.now
        self.rounds += 1
        self.commands += [(now, command) for command in answer.commands]
        if answer.peak_kw is not None and now % INTERVAL_S < INTERVAL_S / 2:
            self.booked_peaks_kw[interval_of(now)] = answer.peak_kw

    def at(self, time: float) -> Moment:
        return self.moments[max(bisect_right(self.moments, time, key=lambda moment: moment.time) - 1, 0)]

    def spans(self, start: float, end: float) -> Iterator[tuple[Moment, float]]:
        """Each moment, and for how many seconds it held from `start` to `end`."""
        ends = [*(moment.time for moment in self.moments[1:]), self.depot.now]
        for moment, until in zip(self.moments, ends, strict=True):
            if (seconds := min(until, end) - max(moment.time, start)) > 0:
                yield moment, seconds

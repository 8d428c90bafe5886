"""The interface to whatever controls a faulty depot, and Voltyard's own controller behind that interface."""

from dataclasses import dataclass
from math import inf
from typing import Protocol

from voltyard.controller.commands import Command
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import Event
from voltyard.controller.live.snapshot import Snapshot, restore, take_snapshot
from voltyard.controller.planner.long_horizon.rolling import Solve
from voltyard.controller.planner.planner import Planner
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.inline_worker import InlineWorker

SNAPSHOT_PERIOD_S = 60
"""A controller dies without warning, so it restarts from a snapshot that is up to this old."""
RESTARTING_FAULTS = FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD


@dataclass(frozen=True, slots=True)
class ControlOutput:
    """The output of one control cycle."""

    commands: list[Command]
    wake_at: float = inf
    """When the next cycle is due, even if no event arrives."""
    peak_kw: float | None = None
    """The billing peak that the control system has recorded, if it keeps one."""


class ControlSystem(Protocol):
    """Voltyard, or a baseline to compare it with. Every time here is on the control system's own clock."""

    def boot(self, now: float) -> None:
        """Starts the control system, at the start of the run and again after each crash or power cut."""

    def reconnect(self) -> None:
        """Handles the return of the connection to the devices."""

    def clock_jumped(self, seconds: float, now: float) -> None:
        """Handles a jump of the clock by `seconds`, to `now`."""

    def run_cycle(self, events: list[Event], now: float) -> ControlOutput:
        """Runs one control cycle, on the events that have arrived since the last."""


class SimulatedDaemon(InlineWorker):
    """Runs Voltyard's controller as the daemon does, but in virtual time."""

    def __init__(self, depot: FaultyDepot, two_way: bool, solve: Solve = Planner.plan) -> None:
        super().__init__(depot.site, solve)
        self._depot = depot
        self._two_way = two_way
        self._needs_snapshots = any(fault.kind in RESTARTING_FAULTS for fault in depot.timeline.scenario.faults)
        self._snapshot: Snapshot | None = None
        self._snapshot_at = -inf

    def boot(self, now: float) -> None:
        depot = self._depot
        self.controller = Controller(depot.site, now, two_way=self._two_way, finish=depot.end)
        self.controller.state.forecasts.warm(depot.history, min(now, depot.now))
        if self._snapshot is not None:
            restore(self.controller, self._snapshot, now)
        self._jobs_due_at = -inf

    def reconnect(self) -> None:
        self.controller.resend()

    def clock_jumped(self, seconds: float, now: float) -> None:
        self.controller.clock_jumped(seconds, now)

    def run_cycle(self, events: list[Event], now: float) -> ControlOutput:
        controller, depot = self.controller, self._depot
        self._run_background_jobs(depot.history, true_now=depot.now, controller_now=now)
        for event in events:
            controller.handle_event(event, now)
        decision = controller.decide(now)
        if self._needs_snapshots and depot.now >= self._snapshot_at + SNAPSHOT_PERIOD_S:
            self._snapshot = take_snapshot(controller, now)
            self._snapshot_at = depot.now
        peak_kw = max(controller.state.account.peaks_kw.values(), default=0.0)
        if decision.problem is None:
            return ControlOutput(decision.commands, wake_at=decision.wake_at, peak_kw=peak_kw)
        if depot.timeline.active(FaultKind.SOLVER_FAILS) and not decision.without_solver:
            controller.plan_failed("the fault scenario makes the solver fail")
        else:
            self._plan(decision.problem, decision.without_solver)
        return ControlOutput(decision.commands, wake_at=now, peak_kw=peak_kw)

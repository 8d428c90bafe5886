"""Whatever steers a faulty depot, and the real controller in that seat."""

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

SAVE_S = 60
"""A controller that dies has had no warning, so it comes back with a snapshot up to this old."""


@dataclass(frozen=True, slots=True)
class Answer:
    commands: list[Command]
    wake_at: float = inf
    peak_kw: float | None = None
    """The billing peak that the pilot has booked, if it keeps one."""


class Pilot(Protocol):
    """Every time here is on the pilot's own clock."""

    def boot(self, now: float) -> None: ...

    def reconnect(self) -> None: ...

    def clock_jumped(self, seconds: float, now: float) -> None: ...

    def answer(self, events: list[Event], now: float) -> Answer: ...


class ControllerPilot(InlineWorker):
    """Does for the controller what the daemon does, in virtual time."""

    def __init__(self, depot: FaultyDepot, two_way: bool, solve: Solve = Planner.plan) -> None:
        super().__init__(depot.site, solve)
        self._depot, self._two_way = depot, two_way
        self._may_die = bool(
            {FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD} & set(depot.timeline.scenario.replay_only)
        )
        self._snapshot: Snapshot | None = None
        self._saved_at = -inf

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

    def answer(self, events: list[Event], now: float) -> Answer:
        controller, depot = self.controller, self._depot
        self._study(depot.history, depot.now, now)
        for event in events:
            controller.handle_event(event, now)
        decision = controller.decide(now)
        if self._may_die and depot.now >= self._saved_at + SAVE_S:
            self._snapshot, self._saved_at = take_snapshot(controller, now), depot.now
        peak_kw = max(controller.state.account.peaks_kw.values(), default=0.0)
        if decision.problem is None:
            return Answer(decision.commands, decision.wake_at, peak_kw)
        if depot.timeline.on(FaultKind.SOLVER_FAILS) and not decision.without_solver:
            controller.plan_failed("the scenario has the solver fail")
        else:
            self._plan(decision.problem, decision.without_solver)
        return Answer(decision.commands, now, peak_kw)

"""Whatever steers a faulty depot, and the real controller in that seat."""

from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Protocol

from controller.commands import Command
from controller.errors import PlanningError
from controller.foresight.expected_peak import expected_peak_kw, next_question_at
from controller.foresight.rolling import Solve
from controller.live.events import Event
from controller.live.machine import Controller
from controller.live.memory import Memory, recall, remember
from controller.planner.problem import Problem
from controller.planner.solver import Planner, plan_without_solver
from simulation.faults.depot import FaultyDepot
from simulation.faults.kinds import Kind

SAVE_S = 60
"""A controller that dies has had no warning, so it comes back with a memory up to this old."""


@dataclass(frozen=True, slots=True)
class Answer:
    commands: list[Command]
    wake_at: float = inf


class Pilot(Protocol):
    """Every time here is on the pilot's own clock."""

    def boot(self, now: float) -> None: ...

    def reconnect(self) -> None: ...

    def clock_jumped(self, seconds: float, now: float) -> None: ...

    def answer(self, events: list[Event], now: float) -> Answer: ...


class ControllerPilot:
    """Does for the controller what the daemon does, in virtual time."""

    controller: Controller

    def __init__(self, depot: FaultyDepot, two_way: bool, solve: Solve = Planner.plan) -> None:
        self._depot, self._two_way, self._solve = depot, two_way, solve
        self._planner = Planner(depot.site.planner, thorough=False)
        self._planner.check_solver()
        self._may_die = bool({Kind.POWER_CUT, Kind.CONTROLLER_DEAD} & set(depot.timeline.scenario.replay_only))
        self._memory: Memory | None = None
        self._saved_at = self._peak_due = -inf
        self.plans, self.seconds = 0, 0.0

    def boot(self, now: float) -> None:
        depot = self._depot
        self.controller = Controller(depot.site, now, two_way=self._two_way, finish=depot.end)
        self.controller.state.outlook.warm(depot.history, min(now, depot.now))
        if self._memory is not None:
            recall(self.controller, self._memory, now)
        self._peak_due = -inf

    def reconnect(self) -> None:
        self.controller.resend()

    def clock_jumped(self, seconds: float, now: float) -> None:
        self.controller.clock_jumped(seconds, now)

    def answer(self, events: list[Event], now: float) -> Answer:
        controller, depot = self.controller, self._depot
        if depot.now >= self._peak_due:
            self._peak_due = next_question_at(depot.site, depot.now)
            if question := controller.peak_question(depot.history, min(now, depot.now)):
                began = perf_counter()
                controller.expect_peak(expected_peak_kw(question))
                self.seconds += perf_counter() - began
        for event in events:
            controller.hear(event, now)
        decision = controller.decide(now)
        if self._may_die and depot.now >= self._saved_at + SAVE_S:
            self._memory, self._saved_at = remember(controller, now), depot.now
        if decision.problem is None:
            return Answer(decision.commands, decision.wake_at)
        self._plan(decision.problem, decision.without_solver)
        return Answer(decision.commands, now)

    def _plan(self, problem: Problem, without_solver: bool) -> None:
        if self._depot.timeline.on(Kind.SOLVER_FAILS) and not without_solver:
            self.controller.fail("the scenario has the solver fail")
            return
        began = perf_counter()
        try:
            self.controller.adopt(
                plan_without_solver(problem) if without_solver else self._solve(self._planner, problem)
            )
        except PlanningError as error:
            self.controller.fail(str(error))
        self.plans, self.seconds = self.plans + 1, self.seconds + perf_counter() - began

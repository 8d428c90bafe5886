"""Decides when a new plan is needed, and whether the solver or the heuristic is to make it."""

from enum import Enum, auto
from math import inf

from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.plan_validity import is_still_valid
from voltyard.controller.live.problem import build_problem
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import INTERVAL_S, interval_of

READING_WAIT_S = 5
"""An interval's plan waits this long for the interval's first meter reading."""
LONGEST_WAIT_S = 10
"""A vehicle that is in no plan waits this long for one, and then charges without."""
DEVIATION_SHARE = 0.1
"""A load that is off its forecast by this share of the planned peak brings a new plan."""
LEAST_DEVIATION_SCALE_KW = 100.0
"""A lower peak counts as this much, so that noise on a small site brings no stream of plans."""
DEVIATION_GAP_S = 120
"""Such plans are at least this far apart."""
SOLVER_RETRY_S = 60


class Method(Enum):
    SOLVER = auto()
    HEURISTIC = auto()
    """It stands in while the solver fails."""


class PlanScheduler:
    """Holds the plan in force, and hands out one planning problem at a time."""

    def __init__(self, state: DepotState, two_way: bool, finish: float) -> None:
        self._state, self._two_way, self._finish = state, two_way, finish
        self.active_plan: ActivePlan | None = None
        self._active_method = Method.SOLVER
        self.needs_replan = True
        """Whether anything that a plan depends on has changed since the last problem was built."""

        self.pending: Problem | None = None
        """The problem that has been handed out, until its answer comes."""
        self.last_method = Method.SOLVER
        """What the last problem was handed to."""
        self._pending_is_outdated = False
        self._solver_started_at = -inf
        self._waiting_since = inf
        """Since when a plan has been wanted and has not come."""

        self._solver_failure: str | None = None
        self._heuristic_failure: str | None = None

    def next_problem(self, now: float) -> Problem | None:
        """Returns a problem for `last_method` to solve, if one is due and none is pending."""
        if self.pending is not None or now >= self._finish:
            return None
        solver_is_due = self._solver_is_due(now)
        # When both are due they take turns, so that neither a hanging solver nor constant changes starve the other.
        is_solvers_turn = solver_is_due and self.last_method is Method.HEURISTIC
        heuristic_is_due = self._solver_failure is not None and self.needs_replan and not is_solvers_turn
        if not (solver_is_due or heuristic_is_due):
            return None

        problem = build_problem(self._state, now, self._two_way, self._finish)
        self.needs_replan = self._pending_is_outdated = False
        if heuristic_is_due and not self._keep_plan_if_valid(problem):
            self.last_method = Method.HEURISTIC
        elif solver_is_due:
            self.last_method = Method.SOLVER
            self._solver_started_at = now
        else:
            return None
        self.pending = problem
        self._waiting_since = min(self._waiting_since, now)
        return problem

    def accept(self, plan: Plan) -> None:
        """Puts the answer to the pending problem in force, unless the clock has been set since it was built."""
        assert self.pending is not None
        if not self._pending_is_outdated:
            self.active_plan = ActivePlan(self.pending, plan)
            self._active_method = self.last_method
        if self.last_method is Method.SOLVER:
            self._solver_failure = None
        self.pending = self._heuristic_failure = None
        self._waiting_since = inf

    def record_failure(self, cause: str) -> None:
        if self.last_method is Method.HEURISTIC:
            self._heuristic_failure = cause
        else:
            self._solver_failure = cause
            if self.pending is None or not self._keep_plan_if_valid(self.pending):
                self.needs_replan = True
        self.pending = None

    def shift(self, seconds: float) -> None:
        """Drops every plan that was made by the clock as it was before it was set by `seconds`."""
        self.active_plan = None
        self._pending_is_outdated = self.pending is not None
        self.needs_replan = True
        self._solver_started_at = -inf
        self._waiting_since += seconds

    def expects_a_plan(self, now: float) -> bool:
        """Returns whether a vehicle that is in no plan should still wait for one."""
        return now - self._waiting_since <= LONGEST_WAIT_S and self._heuristic_failure is None

    def failure_message(self) -> str | None:
        """Returns the text of the alert for a failing solver."""
        if not self._solver_failure:
            return None
        message = f"Planning failed: {self._solver_failure}."
        if not self._heuristic_failure:
            return f"{message} Charging is planned without the solver."
        message += f" So did planning without the solver: {self._heuristic_failure}."
        return f"{message} Charging goes on without a new plan."

    def _keep_plan_if_valid(self, problem: Problem) -> bool:
        """Returns whether the plan in force still fits the problem. If so, nobody is waiting for a new one."""
        active_plan = self.active_plan
        if active_plan is None:
            return False
        if self._active_method is Method.HEURISTIC and active_plan.plan.first < problem.first:
            return False  # The heuristic is cheap, so its plans are renewed in every interval.
        plugged_since = {stay.name: stay.since for stay in self._state.fleet.stays.values()}
        if not is_still_valid(active_plan, problem, plugged_since):
            return False
        self._waiting_since = inf
        return True

    def _solver_is_due(self, now: float) -> bool:
        load = self._state.load
        interval_start = interval_of(now) * INTERVAL_S
        if self._solver_started_at < interval_start:
            return load is None or load.time >= interval_start or now >= interval_start + READING_WAIT_S
        if self._solver_failure is not None:
            return now >= self._solver_started_at + SOLVER_RETRY_S
        if self.needs_replan or self.active_plan is None:
            return True
        return now >= self._solver_started_at + DEVIATION_GAP_S and self._load_deviates_from(self.active_plan)

    def _load_deviates_from(self, active_plan: ActivePlan) -> bool:
        load, target = self._state.load, active_plan.grid_target
        if load is None or self._state.inverter.is_holding_back(load.pv_kw):
            return False  # Curtailment moves the load too, but is the plan's own doing.
        scale_kw = min(max(target.peak_kw, LEAST_DEVIATION_SCALE_KW), self._state.site.grid.import_limit_kw)
        return abs(load.base_kw - target.building_kw + target.pv_kw) > DEVIATION_SHARE * scale_kw

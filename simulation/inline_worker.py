"""What the daemon hands to the solver's process, done on the spot, for runs in virtual time."""

from math import inf
from time import perf_counter

from voltyard.controller.errors import PlanningError
from voltyard.controller.history import History
from voltyard.controller.live import background_jobs
from voltyard.controller.live.controller import Controller
from voltyard.controller.planner.long_horizon.expected_peak import next_peak_job_at
from voltyard.controller.planner.long_horizon.rolling import Solve
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site import Site


class InlineWorker:
    controller: Controller

    def __init__(self, site: Site, solve: Solve) -> None:
        self._planner, self._solve = Planner(site.planner, thorough=False), solve
        self._planner.check_solver()
        self._jobs_due_at = -inf
        self.plans, self.seconds = 0, 0.0

    def _study(self, history: History, now: float, own_now: float) -> None:
        """`own_now` is by the controller's clock. One that runs ahead must not show it the history's future."""
        if now >= self._jobs_due_at:
            self._jobs_due_at = next_peak_job_at(self.controller.site, now)
            for each in self.controller.background_jobs(history, min(now, own_now)):
                began = perf_counter()
                self.controller.accept_job_result(background_jobs.run_job(each))
                self.seconds += perf_counter() - began

    def _plan(self, problem: Problem, without_solver: bool) -> None:
        began = perf_counter()
        try:
            plan = plan_without_solver(problem) if without_solver else self._solve(self._planner, problem)
            self.controller.accept_plan(plan)
        except PlanningError as error:
            self.controller.plan_failed(str(error))
        self.plans, self.seconds = self.plans + 1, self.seconds + perf_counter() - began

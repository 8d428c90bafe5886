"""Solves plans and background jobs on the spot, for runs in virtual time. The daemon uses a solver process instead."""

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
    """The base of whatever runs a controller in virtual time. A subclass sets `controller`."""

    controller: Controller

    def __init__(self, site: Site, solve: Solve) -> None:
        self._solve = solve
        self._planner = Planner(site.planner, thorough=False)
        self._planner.check_solver()
        self._jobs_due_at = -inf
        self.plans = 0
        self.seconds = 0.0
        """The real time that plans and background jobs have taken."""

    def _run_background_jobs(self, history: History, *, true_now: float, controller_now: float) -> None:
        """Runs the jobs that are due. A controller whose clock is ahead is not shown the future of the history."""
        if true_now >= self._jobs_due_at:
            self._jobs_due_at = next_peak_job_at(self.controller.site, true_now)
            for job in self.controller.background_jobs(history, min(true_now, controller_now)):
                began = perf_counter()
                self.controller.accept_job_result(background_jobs.run_job(job))
                self.seconds += perf_counter() - began

    def _plan(self, problem: Problem, without_solver: bool) -> None:
        began = perf_counter()
        try:
            plan = plan_without_solver(problem) if without_solver else self._solve(self._planner, problem)
            self.controller.accept_plan(plan)
        except PlanningError as error:
            self.controller.plan_failed(str(error))
        self.plans += 1
        self.seconds += perf_counter() - began

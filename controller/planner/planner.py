"""The planner's entry points, which turn a problem into a checked plan."""

from time import perf_counter

from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.groups import solve_in_groups
from voltyard.controller.planner.heuristic import dispatch_fleet
from voltyard.controller.planner.outcome import DispatchOutcome
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.planner.solve import SolveOptions, solve_whole
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.site.settings import PlannerSettings
from voltyard.controller.timebase import Floats


class Planner:
    """Solves problems one after another, each from the simplex basis of the one before."""

    def __init__(self, settings: PlannerSettings, *, thorough: bool = True) -> None:
        """Unless it is `thorough`, it keeps a rounded plan that is somewhat outside the gap."""
        self.settings = settings
        self.thorough = thorough
        self._basis: Basis = {}
        self._pyomo_solver = settings.solver.partition(":")[2]

    def check_solver(self) -> None:
        """Raises InputError if the solver is not installed."""
        if self._pyomo_solver:
            from voltyard.controller.planner.solvers import pyomo

            pyomo.open_solver(self._pyomo_solver)

    def plan(self, problem: Problem) -> Plan:
        """Returns a checked plan. Raises PlanningError if the solver gives none, or one that breaks a limit."""
        settings = self.settings
        if settings.solver == "none":
            return plan_without_solver(problem)
        began = perf_counter()
        slots = Slots(problem)
        options = SolveOptions(
            gap=settings.gap,
            deadline=began + settings.time_limit_s,
            thorough=self.thorough,
            pyomo_solver=self._pyomo_solver,
        )
        basis = self._basis
        self._basis = {}  # A basis that leads to a failure is not tried again.
        if len(problem.stores) > settings.group_above and not self._pyomo_solver:
            result = solve_in_groups(problem, slots, basis, options)
        else:
            result = solve_whole(problem, slots, basis, options)
        outcome = DispatchOutcome(problem, slots, result.dispatch)
        outcome.check()
        self._basis = result.basis
        return _plan(outcome, result.objective, result.gap, result.peak_value, began)


def plan_without_solver(problem: Problem) -> Plan:
    """Returns the heuristic's plan, checked like a solver's. It has no lower bound, and gives its gap as zero."""
    began = perf_counter()
    try:
        slots = Slots(problem)
        outcome = DispatchOutcome(problem, slots, dispatch_fleet(problem, slots))
    except Exception as error:  # This is the last resort, and control must outlive whatever goes wrong in it.
        raise PlanningError(f"the dispatch raised {error!r}") from error
    outcome.check()
    return _plan(outcome, objective=outcome.cost.total, gap=0.0, peak_value=None, began=began)


def _plan(outcome: DispatchOutcome, objective: float, gap: float, peak_value: Floats | None, began: float) -> Plan:
    problem = outcome.problem
    return Plan(
        start=problem.start,
        first=problem.first,
        stores=tuple(store.id for store in problem.stores),
        power_kw=outcome.power_kw,
        setpoint_kw=outcome.setpoint_kw,
        energy_kwh=outcome.energy_kwh,
        grid_kw=outcome.grid_kw,
        curtailed_kw=outcome.dispatch.curtailed_kw,
        overload_kw=outcome.overload_kw,
        departures=outcome.departures,
        cost=outcome.cost,
        objective=objective,
        gap=gap,
        peak_value=peak_value,
        seconds=perf_counter() - began,
    )

"""Formulates one problem, solves it with HiGHS or through Pyomo, and reads the powers from the solution."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.model import demand, departures, formulate
from voltyard.controller.planner.outcome import FleetDispatch
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.planner.solvers import Solution, allowed_gap, highs
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.timebase import Floats


@dataclass(frozen=True)
class SolveOptions:
    gap: float
    """The relative gap at which the search stops."""
    deadline: float
    """On the clock of `perf_counter`."""
    thorough: bool
    """If it is false, a rounded plan that is somewhat outside the gap is kept."""
    pyomo_solver: str = ""
    """The solver to use through Pyomo. If it is empty, HiGHS is used directly."""


@dataclass(frozen=True)
class SolveResult:
    dispatch: FleetDispatch
    objective: float
    gap: float
    """The most that a better plan could save."""
    allowed_gap: float
    """The gap that was asked for, as an amount."""
    peak_value: Floats | None
    basis: Basis


def solve_whole(
    problem: Problem, slots: Slots, basis: Basis, options: SolveOptions, others: OtherGroups | None = None
) -> SolveResult:
    """Solves all the problem's stores as one program, starting from `basis`."""
    formulation = formulate(problem, slots, others)
    program = formulation.program
    if options.pyomo_solver:
        from voltyard.controller.planner.solvers import pyomo  # Pyomo is large, and most sites never need it.

        seconds = max(options.deadline - perf_counter(), 1e-3)
        solution = pyomo.solve(program, options.pyomo_solver, options.gap, seconds)
    else:
        thorough = options.thorough and formulation.worth_proving
        shortfalls = program.columns[departures.SHORTFALLS].span
        solution = highs.solve(program, basis, options.gap, options.deadline, thorough, shortfalls)
    objective = program.objective(solution.values)
    return SolveResult(
        dispatch=FleetDispatch(
            charge_kw=formulation.flows.charge_kw.value(solution.values),
            discharge_kw=formulation.flows.discharge_kw.value(solution.values),
            curtailed_kw=formulation.connection.curtailed_kw.value(solution.values),
        ),
        objective=objective,
        gap=max(0.0, objective - solution.bound),
        allowed_gap=allowed_gap(program, solution.values, options.gap),
        peak_value=_peak_value(problem, program, solution),
        basis=solution.basis,
    )


def _peak_value(problem: Problem, program: Program, solution: Solution) -> Floats | None:
    """Returns what one more kW of peak would save in each interval, from the dual values of equation (23)."""
    if solution.duals is None:
        return None
    value = np.zeros(problem.count)
    if rows := program.rows.get(demand.PEAK_ROWS):
        value[rows.keys - problem.first] = -solution.duals[rows.span]
    return value

"""One problem, formulated and sent down one of the routes."""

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
    deadline: float
    """On the clock of `perf_counter`."""
    thorough: bool
    pyomo_solver: str = ""


@dataclass(frozen=True)
class SolveResult:
    dispatch: FleetDispatch
    objective: float
    gap: float
    allowed: float
    """The gap that was asked for, as an amount."""
    peak_value: Floats | None
    basis: Basis


def solve_whole(
    problem: Problem, slots: Slots, basis: Basis, options: SolveOptions, others: OtherGroups | None = None
) -> SolveResult:
    formulation = formulate(problem, slots, others)
    program, flows = formulation.program, formulation.flows
    if options.pyomo_solver:
        from voltyard.controller.planner.solvers import pyomo

        solution = pyomo.solve(program, options.pyomo_solver, options.gap, max(options.deadline - perf_counter(), 1e-3))
    else:
        thorough, shortfalls = options.thorough and formulation.worth_proving, program.columns[departures.SHORTFALLS]
        solution = highs.solve(program, basis, options.gap, options.deadline, thorough, shortfalls.span)
    decided = flows.charge_kw, flows.discharge_kw, formulation.connection.curtailed_kw
    objective = program.objective(solution.values)
    return SolveResult(
        dispatch=FleetDispatch(*(each.value(solution.values) for each in decided)),
        objective=objective,
        gap=max(0.0, objective - solution.bound),
        allowed=allowed_gap(program, solution.values, options.gap),
        peak_value=_peak_value(problem, program, solution),
        basis=solution.basis,
    )


def _peak_value(problem: Problem, program: Program, solution: Solution) -> Floats | None:
    if solution.duals is None:
        return None
    value = np.zeros(problem.count)
    if rows := program.rows.get(demand.PEAK_ROWS):
        value[rows.keys - problem.first] = -solution.duals[rows.span]
    return value

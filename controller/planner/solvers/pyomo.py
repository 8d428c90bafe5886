"""The full MILP through Pyomo, for any solver that Pyomo can drive."""

import logging
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from voltyard.controller.errors import InputError, PlanningError
from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers import Solution, allowed_gap
from voltyard.controller.planner.solvers.choices import Choices

# Solvers spell their time limit, relative gap and absolute gap differently.
OPTION_NAMES = {
    "highs": ("time_limit", "mip_rel_gap", "mip_abs_gap"),
    "cbc": ("sec", "ratio", "allow"),
    "scip": ("limits/time", "limits/gap", "limits/absgap"),
    "gurobi": ("TimeLimit", "MIPGap", "MIPGapAbs"),
    "cplex": ("timelimit", "mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
}


def open_solver(name: str) -> Any:
    """Returns Pyomo's solver of this name. Raises InputError if it is not installed."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    solver = pyo.SolverFactory("appsi_highs" if name == "highs" else name)
    if not solver.available(exception_flag=False):
        raise InputError(f"planner.solver: Pyomo cannot find the solver {name}; install it, or use pyomo:highs")
    return solver


def solve(program: Program, name: str, gap: float, time_limit_s: float) -> Solution:
    """Solves the MILP with a binary for every choice. Raises PlanningError if the solver finds no plan."""
    solver = open_solver(name)
    model, columns = _as_pyomo(program, Choices(program))
    binaries = list(model.choice.values())

    def run(domain: Any, absolute_gap: float) -> Any:
        for binary in binaries:
            binary.domain = domain
        option_names = next((names for family, names in OPTION_NAMES.items() if family in name), ())
        options = dict(zip(option_names, (time_limit_s, 0.0, absolute_gap), strict=False))
        results = solver.solve(model, load_solutions=False, options=options)
        if not len(results.solution):
            raise PlanningError(f"{name} found no plan: {results.solver.termination_condition}")
        model.solutions.load_from(results)
        return results

    def values() -> Any:
        return np.clip([column.value or 0.0 for column in columns], program.lower, program.upper)

    # The relaxation shows how much money is at stake, and so what the gap comes to.
    run(pyo.UnitInterval, 0.0)
    bound = program.objective(values())
    if binaries:
        proven = run(pyo.Binary, allowed_gap(program, values(), gap)).problem.lower_bound
        bound = max(bound, proven) if isinstance(proven, float) else bound
        # A binary that is whole only within tolerance lets power leak through a large rating, so fix them all.
        for binary in binaries:
            binary.setlb(round(binary.value))
            binary.setub(round(binary.value))
        run(pyo.UnitInterval, 0.0)
    return Solution(values(), bound)


def _as_pyomo(program: Program, choices: Choices) -> tuple[Any, list[Any]]:
    """Returns a Pyomo model with a component for each named family, and its variables in column order."""
    model = pyo.ConcreteModel()
    columns = []
    for name, family in program.columns.items():
        variables = pyo.Var(range(len(family.keys)))
        model.add_component(name, variables)
        columns += variables.values()
    for column, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        column.bounds = lower, upper
        column.set_value(lower)

    entries, weights = program.entries.tolist(), program.weights.tolist()
    sums = [
        LinearExpression([weights[at] * columns[entries[at]] for at in range(start, end)]) if end > start else None
        for start, end in pairwise(program.row_starts.tolist())
    ]
    for name, family in program.rows.items():
        constraints = pyo.ConstraintList()
        model.add_component(f"rule_{name}", constraints)
        for lower, total, upper in zip(family.lower.tolist(), sums[family.span], family.upper.tolist(), strict=True):
            if total is not None:
                constraints.add(total == upper if lower == upper else (lower, total, upper))

    model.choice = pyo.Var(range(choices.count), initialize=0)
    model.links = pyo.ConstraintList()
    links = zip(*(part.tolist() for part in choices.big_m_rows(np.arange(choices.count))), strict=True)
    for row, (column, sign, weight, limit) in enumerate(links):
        model.links.add(sign * columns[column] + weight * model.choice[row % choices.count] <= limit)
    costs = [cost * column for cost, column in zip(program.cost.tolist(), columns, strict=True) if cost]
    model.cost = pyo.Objective(expr=pyo.quicksum(costs) + program.fixed_money)
    return model, columns

"""The MILP, with one module for each family of constraints. docs/model.md explains the symbols and the equations.

    (8)  minimise  money + penalties

Every solver gets this one formulation.
"""

from dataclasses import dataclass

from voltyard.controller.planner.algebra import Model, Program
from voltyard.controller.planner.model import (
    ageing,
    backlog,
    circuits,
    demand,
    departures,
    grid,
    levies,
    pv_scenarios,
    storage,
    tariff,
)
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import Slots


@dataclass(frozen=True)
class Formulation:
    """A problem as a program, with the variables from which a plan is read."""

    program: Program
    flows: storage.StorageVariables
    connection: grid.GridVariables
    worth_proving: bool
    """Whether branching can be expected to close a small gap."""


def formulate(problem: Problem, slots: Slots, others: OtherGroups | None = None) -> Formulation:
    """Builds the MILP. `others` is given when the problem holds only one group of a large fleet."""
    others = others or OtherGroups.none(problem)
    model = Model()
    penalties = Penalties.of(problem, slots)
    flows = storage.add(model, problem, slots)
    departures.add(model, problem, slots, flows, penalties)
    circuits.add(model, problem, slots, flows, others)
    connection = grid.add(model, problem, slots, flows, penalties)
    tariff.add(model, problem, slots, flows, connection)
    ageing.add(model, problem, slots, flows)
    peak_kw = demand.add(model, problem, connection)
    backlog.add(model, problem, slots, connection, peak_kw)
    pv_scenarios.add(model, problem, connection)
    levies.add(model, problem, slots, flows, connection, others)
    return Formulation(model.program(), flows, connection, worth_proving=not ageing.has_many_bands(problem, slots))

"""The one formulation, a module for each concern. docs/model.md gives the same equations in words."""

from dataclasses import dataclass

from voltyard.controller.planner.algebra import Model, Program
from voltyard.controller.planner.model import (
    ageing,
    caution,
    circuits,
    demand,
    departures,
    grid,
    levies,
    storage,
    tariff,
    weather,
)
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import Slots


@dataclass(frozen=True)
class Formulation:
    program: Program
    flows: storage.StorageVariables
    connection: grid.GridVariables
    worth_proving: bool
    """Whether branching can be expected to close a small gap."""


def formulate(problem: Problem, slots: Slots, others: OtherGroups | None = None) -> Formulation:
    others = others or OtherGroups.none(problem)
    model, penalties = Model(), Penalties.of(problem, slots)
    flows = storage.add(model, problem, slots)
    departures.add(model, problem, slots, flows, penalties)
    circuits.add(model, problem, slots, flows, others)
    connection = grid.add(model, problem, slots, flows, penalties)
    tariff.add(model, problem, slots, flows, connection)
    ageing.add(model, problem, slots, flows)
    peak_kw = demand.add(model, problem, connection)
    caution.add(model, problem, slots, connection, peak_kw)
    weather.add(model, problem, connection)
    levies.add(model, problem, slots, flows, connection, others)
    return Formulation(model.program(), flows, connection, not ageing.has_many_bands(problem, slots))

"""What the plan costs the batteries, where a model of ageing takes the place of a flat wear."""

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing import bands, charges, rest
from voltyard.controller.planner.model.ageing.levels import FEW_SLOTS
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H


def has_many_bands(problem: Problem, slots: Slots) -> bool:
    """Then there are thousands of binaries. Branching on them takes all the time allowed, and finds nothing better."""
    return problem.ageing is not None and isinstance(problem.ageing.curves, CycleLife) and slots.count > FEW_SLOTS


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables) -> None:
    stays, ageing = slots.stays, problem.ageing
    flat = INTERVAL_H * stays.wear_per_kwh[slots.stay] * flows.discharge_kw
    if ageing is None:
        model.pay(flat)
    elif isinstance(ageing.curves, CycleLife):
        bands.add(model, slots, flows, ageing.curves, ageing.life_cost_per_kwh)
    else:
        stress, fade_cost = ageing.curves, ageing.life_cost_per_kwh / ageing.curves.life_fade
        rest.add(model, problem, slots, flows, stress, fade_cost)
        charges.add(model, problem, slots, flows, stress, fade_cost)
        # A stay counts as one charge, so what is fed back pays for its refill at the flat figure.
        model.pay(flat)
        model.pay(fade_cost * stress.discharge_fade * flows.driven_kwh)

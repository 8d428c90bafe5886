"""What a plan costs the batteries, under the site's model of ageing.

    (26)  money += h * sum_s,t Wear[s] * discharge[s,t]
    (30)  money += FadeCost * DischargeFade * sum_s driven[s]

"throughput" is (26) alone. "depth" is (27), in `bands`. "stress" is (28), in `calendar`, and (29), in `cycles`,
together with (26) and (30).
"""

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing import bands, calendar, cycles
from voltyard.controller.planner.model.ageing.levels import FEW_SLOTS
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H


def has_many_bands(problem: Problem, slots: Slots) -> bool:
    """Returns whether the depth bands make thousands of binaries.

    Branching on so many takes all the time allowed, and finds nothing better than rounding does.
    """
    return problem.ageing is not None and isinstance(problem.ageing.curves, CycleLife) and slots.count > FEW_SLOTS


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables) -> None:
    stays, ageing = slots.stays, problem.ageing
    flat_wear = INTERVAL_H * stays.wear_per_kwh[slots.stay] * flows.discharge_kw
    if ageing is None:
        model.pay(flat_wear)
    elif isinstance(ageing.curves, CycleLife):
        bands.add(model, slots, flows, ageing.curves, ageing.life_cost_per_kwh)
    else:
        stress = ageing.curves
        fade_cost = ageing.life_cost_per_kwh / stress.life_fade
        calendar.add(model, problem, slots, flows, stress, fade_cost)
        cycles.add(model, problem, slots, flows, stress, fade_cost)
        # A stay counts as one charge, so what is fed back pays for its refill at the flat figure.
        model.pay(flat_wear)
        model.pay(fade_cost * stress.discharge_fade * flows.driven_kwh)

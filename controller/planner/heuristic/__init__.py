"""A whole depot without a solver: first reserve by urgency under the lowest peak, then move to the cheapest times.

Letting the most urgent vehicle pick its cheapest times straight away would take room that only a later one can use.
"""

import numpy as np

from voltyard.controller.planner.heuristic.trajectory import Course
from voltyard.controller.planner.heuristic.load_shifting import Market
from voltyard.controller.planner.heuristic.fleet import Packs
from voltyard.controller.planner.heuristic.peak_cap import lowest_cap
from voltyard.controller.planner.heuristic.marginal_prices import curtailed_kw
from voltyard.controller.planner.outcome import Dispatch
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots

ROUNDS = 2
"""The second takes up the room that others gave back in the first."""


def dispatch_fleet(problem: Problem, slots: Slots) -> Dispatch:
    """Vehicles only charge. Stationary batteries run both ways."""
    packs = Packs(problem, slots)
    cap_kw, reservation = lowest_cap(packs)
    market = Market(packs, cap_kw, reservation.power_kw)
    present = (own for own in packs.visits if any(visit.span for visit in own))
    turns = sorted(present, key=lambda own: (not own[0].store.is_vehicle, next(v.stay.end for v in own if v.span)))
    courses = [Course(packs, own[0].row, market.power_kw) for own in turns]
    for course in courses * ROUNDS:
        market.shop(course)
    power_kw = market.power_kw
    return Dispatch(np.maximum(power_kw, 0), np.maximum(-power_kw, 0), curtailed_kw(problem, market.grid_kw, cap_kw))

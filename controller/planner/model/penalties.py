"""Prices that put the depot's aims in order: the connection, then targets, then goals, then money."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Floats

STEP = 4.0
"""Each aim outweighs the one below it by this, which leaves room for the losses of moving energy between trucks."""


@dataclass(frozen=True)
class Penalties:
    goal_per_kwh: float
    target_per_kwh: Floats
    """For each stay, by its vehicle's priority."""
    overload_per_kwh: float

    @classmethod
    def of(cls, problem: Problem, slots: Slots) -> "Penalties":
        rates, stays = problem.rates, slots.stays
        dearest = max(np.abs(rates.full_import_price).max(), np.abs(rates.export_price).max()) + rates.refund_per_kwh
        dearest += rates.demand_charge_per_kw / INTERVAL_H + stays.wear_per_kwh.max(initial=0.0)
        dearest += abs(problem.end_value_per_kwh) + rates.public_charging_per_kwh
        goal = STEP * float(dearest) + 1.0
        rank = np.unique(stays.priority, return_inverse=True)[1]
        target = goal * STEP ** (rank + 1.0)
        return cls(goal, target, STEP**2 * float(target.max(initial=goal)))

"""The penalty weights that put the depot's aims in order: the grid limit, then targets, then goals, then money.

(31)  Dearest    = max_t max(|Buy[t]|, |ExportPrice[t]|) + Refund + DemandCharge / h
                   + max_s Wear[s] + |EndValue| + PublicPrice
      WGoal      = 4 * Dearest + 1
      WTarget[s] = WGoal * 4 ** (Rank[s] + 1)
      WOverload  = 16 * max_s WTarget[s]
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Floats

RANK_FACTOR = 4.0
"""Each aim outweighs the one below it by this, which leaves room for the losses of moving energy between trucks."""


@dataclass(frozen=True)
class Penalties:
    """`WGoal`, `WTarget` and `WOverload` of (31)."""

    goal_per_kwh: float
    target_per_kwh: Floats
    """For each stay. It rises with the vehicle's priority."""
    overload_per_kwh: float

    @classmethod
    def of(cls, problem: Problem, slots: Slots) -> "Penalties":
        rates, stays = problem.rates, slots.stays
        dearest = max(np.abs(rates.full_import_price).max(), np.abs(rates.export_price).max()) + rates.refund_per_kwh
        dearest += rates.demand_charge_per_kw / INTERVAL_H + stays.wear_per_kwh.max(initial=0.0)
        dearest += abs(problem.end_value_per_kwh) + rates.public_charging_per_kwh
        goal = RANK_FACTOR * float(dearest) + 1.0
        rank = np.unique(stays.priority, return_inverse=True)[1]
        target = goal * RANK_FACTOR ** (rank + 1.0)
        overload = RANK_FACTOR**2 * float(target.max(initial=goal))
        return cls(goal_per_kwh=goal, target_per_kwh=target, overload_per_kwh=overload)

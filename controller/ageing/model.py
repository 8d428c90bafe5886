"""Puts a price on battery ageing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.ageing.trace import Ratings, UsageTrace
from voltyard.controller.timebase import Floats

USUAL_START_SOC, USUAL_END_SOC = 0.3, 0.8
"""The cycle that stands for all others where a flat cost per kWh is needed."""


@dataclass(frozen=True, slots=True)
class AgeingModel:
    """An ageing model with a price, after eq. 4.28 and 4.33 of Trippe (2017):

    cost = share of life used * capacity * life_cost_per_kwh
    """

    curves: CycleLife | StressModel
    life_cost_per_kwh: float
    """The price of a new battery less what the worn-out one fetches, for each kWh of capacity."""

    def cost(self, packs: Sequence[Ratings], trace: UsageTrace) -> Floats:
        """Returns the cost of ageing for each battery and interval."""
        capacity_kwh = np.reshape([pack.capacity_kwh for pack in packs], (-1, 1))
        return np.asarray(self.life_cost_per_kwh * capacity_kwh * self.curves.life_used_in(trace))

    def usual_cost_per_kwh(self, rate: float) -> float:
        """Returns a flat cost for taking a kWh out of a battery and putting it back at `rate` capacities an hour."""
        curves = self.curves
        start = np.array([USUAL_START_SOC])
        end = np.array([USUAL_END_SOC])
        if isinstance(curves, CycleLife):
            life_used = (curves.life_used(1 - start) - curves.life_used(1 - end)) / (end - start)
        else:
            refill_fade = curves.charge_fade(start, end, np.array([rate])) / (end - start)
            life_used = (curves.discharge_fade + refill_fade) / curves.life_fade
        return self.life_cost_per_kwh * float(life_used[0])

"""Ageing as money."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.ageing.trace import Ratings, UsageTrace
from voltyard.controller.timebase import Floats

USUAL_CHARGE = 0.3, 0.8


@dataclass(frozen=True, slots=True)
class AgeingModel:
    curves: CycleLife | StressModel
    life_cost_per_kwh: float
    """Of capacity: a new battery's price, less what the old one fetches."""

    def cost(self, packs: Sequence[Ratings], trace: UsageTrace) -> Floats:
        """For each battery and interval."""
        capacity_kwh = np.reshape([pack.capacity_kwh for pack in packs], (-1, 1))
        return np.asarray(self.life_cost_per_kwh * capacity_kwh * self.curves.life_used_in(trace))

    def usual_cost_per_kwh(self, rate: float) -> float:
        """Of taking one more kWh out of a battery and putting it back at `rate`, for whatever needs a flat figure."""
        start, end = np.array(USUAL_CHARGE)[:, np.newaxis]
        if isinstance(curves := self.curves, CycleLife):
            life = (curves.life_used(1 - start) - curves.life_used(1 - end)) / (end - start)
        else:
            refill = curves.charge_fade(start, end, np.array([rate])) / (end - start)
            life = (curves.discharge_fade + refill) / curves.life_fade
        return self.life_cost_per_kwh * float(life[0])

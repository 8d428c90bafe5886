"""Cycle life by depth of discharge, after section 4 of Link, Büttner, Dallinger and Richter (2010)."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.timebase import Floats


@dataclass(frozen=True, slots=True)
class CycleLife:
    """The number of cycles that a battery lasts, if each goes from full to `depth`, a share of its capacity:

        cycles = a * depth ** b

    One such cycle uses 1 / cycles of the battery's life. A discharge that starts below full uses the difference between
    that figure at its end and at its start. Charging and resting use none.
    """

    a: float
    b: float

    def life_used(self, depth: Floats) -> Floats:
        """Returns the share of the battery's life that a discharge from full to `depth` uses."""
        return np.asarray(depth.clip(0.0) ** -self.b / self.a)

    def life_used_in(self, trace: UsageTrace) -> Floats:
        """Returns the share of its life that each battery uses in each interval."""
        highest_soc = trace.soc + np.maximum(trace.gained, 0)
        start_depth = 1 - highest_soc
        return self.life_used(start_depth + trace.discharged) - self.life_used(start_depth)


PRESETS = {"li-ion": CycleLife(a=1331.0, b=-1.825), "usabc": CycleLife(a=2744.2, b=-1.682)}
"""The two curves of Link et al.: a high-energy cell of 2010, and the goal of the US Advanced Battery Consortium."""

"""Cycle life by depth of discharge, after Link, Buettner, Dallinger and Richter (2010), section 4."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.timebase import Floats


@dataclass(frozen=True, slots=True)
class CycleLife:
    """A battery lasts `a * depth ** b` cycles from full to `depth`, a share of its capacity."""

    a: float
    b: float

    def life_used(self, depth: Floats) -> Floats:
        """Share of the battery's life that a discharge from full to `depth` takes.

        One that starts lower takes the difference between the values at its end and its start.
        """
        return np.asarray(depth.clip(0.0) ** -self.b / self.a)

    def life_used_in(self, trace: UsageTrace) -> Floats:
        top = trace.soc + np.maximum(trace.gained, 0)
        return self.life_used(1 - top + trace.discharged) - self.life_used(1 - top)


PRESETS = {"li-ion": CycleLife(1331.0, -1.825), "usabc": CycleLife(2744.2, -1.682)}
"""A high-energy cell of 2010, and the US Advanced Battery Consortium's goal."""

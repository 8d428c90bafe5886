"""A store of energy, cut into levels."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True)
class DiscreteStorage:
    """As in the paper, energy counts as bought, and all of the round trip's loss is taken on the way out."""

    capacity_kwh: float
    power_kw: float
    efficiency: float
    """Of the round trip."""
    wear_per_kwh: float = 0.0
    """On energy delivered, as in the bill."""

    @property
    def steps(self) -> int:
        """Intervals from empty to full. Where the power does not divide the capacity, some of it goes unused."""
        return max(ceil(self.capacity_kwh / (self.power_kw * INTERVAL_H) - 1e-9), 1)

    @property
    def step_kwh(self) -> float:
        return self.capacity_kwh / self.steps

    def drawn(self, moves: Floats) -> Floats:
        """What the grid sees. A move runs from -1, selling at full power, to 1, buying at full power."""
        return np.where(moves < 0, self.efficiency * moves, moves)

    def wear(self, moves: Floats) -> Floats:
        return self.wear_per_kwh * self.efficiency * np.maximum(-moves, 0)

    def reward(self, moves: Floats, price_per_kwh: Floats) -> Floats:
        """The paper's eq. 1."""
        return -self.drawn(moves) * price_per_kwh - self.wear(moves)

    def resale_per_kwh(self, price_per_kwh: float) -> float:
        return max(self.efficiency * (price_per_kwh - self.wear_per_kwh), 0.0)

    def end_values(self, per_kwh: float, parts: int = 1) -> Floats:
        """The paper's eq. 3, with each step cut into `parts` levels."""
        return per_kwh * np.arange(self.steps * parts + 1, dtype=float) / parts

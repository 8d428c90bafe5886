"""A store of energy whose content is divided into discrete levels, and what its moves earn."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True)
class DiscreteStorage:
    """A store as van der Kooij et al. model it: all that is bought is stored, and the losses are taken on selling."""

    capacity_kwh: float
    power_kw: float
    efficiency: float
    """The efficiency of a round trip."""
    wear_per_kwh: float = 0.0
    """The cost of wear for each kWh delivered, as in the bill."""

    @property
    def steps(self) -> int:
        """The number of intervals from empty to full. It is rounded up, so some of the power may go unused."""
        return max(ceil(self.capacity_kwh / (self.power_kw * INTERVAL_H) - 1e-9), 1)

    @property
    def step_kwh(self) -> float:
        return self.capacity_kwh / self.steps

    def drawn(self, moves: Floats) -> Floats:
        """Returns what moves draw from the grid, in steps: u when buying, and efficiency * u when selling."""
        return np.where(moves < 0, self.efficiency * moves, moves)

    def wear(self, moves: Floats) -> Floats:
        return self.wear_per_kwh * self.efficiency * np.maximum(-moves, 0)

    def reward(self, moves: Floats, price_per_kwh: Floats) -> Floats:
        """Returns what moves earn at a price. This is eq. 1 of van der Kooij et al., with wear paid on selling.

        R(u, p) = -u * p                          for u >= 0
        R(u, p) = -u * efficiency * (p - wear)    for u < 0
        """
        return -self.drawn(moves) * price_per_kwh - self.wear(moves)

    def resale_per_kwh(self, price_per_kwh: float) -> float:
        """Returns what a stored kWh earns if it is sold at this price, or zero if selling would lose money."""
        return max(self.efficiency * (price_per_kwh - self.wear_per_kwh), 0.0)

    def end_values(self, per_kwh: float, parts: int = 1) -> Floats:
        """Returns the values at the horizon's end, V(x) = per_kwh * x (eq. 3), with `parts` levels to each step."""
        return per_kwh * np.arange(self.steps * parts + 1, dtype=float) / parts

"""A market whose price follows its load, and what a fleet that moves it may aim for: the paper's section IV."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats

STEEPNESS = 0.421
"""The paper's b, of the German merit order: this share of the peak load multiplies the price by e."""


@dataclass(frozen=True)
class MeritOrder:
    """The paper's eq. 8, `exp((load - a) / b) + z`, with load as a share of its peak, and `a` set by the price there.

    A price is read as the load that gives it. Below the price of no load, `z` takes the rest.
    """

    peak_price_per_kwh: float

    def price_per_kwh(self, load: Floats) -> Floats:
        return self.peak_price_per_kwh * np.exp((load - 1) / STEEPNESS)

    def load(self, price_per_kwh: Floats) -> Floats:
        lowest = np.exp(-1 / STEEPNESS)
        return np.asarray(1 + STEEPNESS * np.log(np.maximum(price_per_kwh / self.peak_price_per_kwh, lowest)))


@dataclass(frozen=True)
class Payoffs:
    """Of one store's move, when its whole fleet moves alike. In the units of `Storage.reward`."""

    owners: Floats
    """Their profit, which a selfish fleet maximises."""
    everyone: Floats
    """That, and what all other buyers save. A selfless fleet maximises it."""
    competitive: Floats
    """From the area under the curve. Its slope is the price, so at its maximum no price taker would move otherwise."""


def payoffs(storage: DiscreteStorage, curve: MeritOrder, size: Floats, moves: Floats, price_per_kwh: Floats) -> Payoffs:
    """`size` is the fleet's power as a share of the peak load, and the price is that without it. All broadcast."""
    load, drawn = curve.load(price_per_kwh), storage.drawn(moves)
    on_curve, added = curve.price_per_kwh(load), size * drawn
    rise = on_curve * np.expm1(added / STEEPNESS)
    taken = storage.reward(moves, price_per_kwh)
    owners = taken - drawn * rise
    return Payoffs(owners, owners - load * rise / size, taken - (STEEPNESS * rise - on_curve * added) / size)

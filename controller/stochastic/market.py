"""A market whose price follows its load, and what a fleet of stores gains in it: section IV of van der Kooij et al."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats

STEEPNESS = 0.421
"""The b that van der Kooij et al. give for Germany. This share of the peak load multiplies the price by e."""


@dataclass(frozen=True)
class MeritOrder:
    """The price as a function of the load, which is a share of the peak load (eq. 8 of van der Kooij et al.):

        price = exp((load - a) / b) + z = peak_price * exp((load - 1) / b) + z

    An observed price is read as the load that gives it with z = 0. If it is below the price at no load, the load is
    zero and z is the remainder.
    """

    peak_price_per_kwh: float

    def price_per_kwh(self, load: Floats) -> Floats:
        return self.peak_price_per_kwh * np.exp((load - 1) / STEEPNESS)

    def load(self, price_per_kwh: Floats) -> Floats:
        ratio_at_no_load = np.exp(-1 / STEEPNESS)
        price_ratio = np.maximum(price_per_kwh / self.peak_price_per_kwh, ratio_at_no_load)
        return np.asarray(1 + STEEPNESS * np.log(price_ratio))


@dataclass(frozen=True)
class Payoffs:
    """What one store's move gains when its whole fleet makes the same move, in the units of a reward."""

    owners: Floats
    """The owner's profit, which a selfish fleet maximises."""
    everyone: Floats
    """The owner's profit plus what all other buyers save, which a selfless fleet maximises."""
    competitive: Floats
    """Minus the area under the price curve, and minus wear. Its slope is the price, so its maximum is the equilibrium
    in which no owner who takes the price as given would move otherwise."""


def payoffs(storage: DiscreteStorage, curve: MeritOrder, size: Floats, moves: Floats, price_per_kwh: Floats) -> Payoffs:
    """Returns the payoffs of moves. The arrays are broadcast against each other.

    `size` is the fleet's power as a share of the peak load, and `price_per_kwh` is the price p without the fleet. With
    d the energy that a move draws, and c the curve's price at the load without the fleet:

        rise        = c * (exp(size * d / b) - 1)
        owners      = R(u, p) - d * rise
        everyone    = owners - load * rise / size
        competitive = R(u, p) - (b * rise - c * size * d) / size
    """
    load = curve.load(price_per_kwh)
    curve_price = curve.price_per_kwh(load)
    drawn = storage.drawn(moves)
    added_load = size * drawn
    price_rise = curve_price * np.expm1(added_load / STEEPNESS)
    reward = storage.reward(moves, price_per_kwh)
    owners = reward - drawn * price_rise
    return Payoffs(
        owners=owners,
        everyone=owners - load * price_rise / size,
        competitive=reward - (STEEPNESS * price_rise - curve_price * added_load) / size,
    )

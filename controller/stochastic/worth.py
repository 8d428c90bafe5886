"""The price taker's programme for a store that has several offers in each stage, and is drained by use.

It works on the worth of one more kWh, which is the slope of the value and falls as the store fills. An offer is taken
until that worth meets its price, or the offer runs out. So eq. 4 becomes: the worth before a stage is the highest, over
the places where an offer runs out, of the lesser of the worth there and the price of going further.
"""

import numpy as np

from voltyard.controller.timebase import Floats


def worth_before(end_worth: Floats, moves: Floats, prices: Floats, shortage_price: float) -> Floats:
    """The expected worth at the start, by scenario and level, as `end_worth` is. Prices are per kWh in the store.

    `moves`, by stage, offer and scenario, are the rising changes of level at which the offers begin; the last is where
    they end. `prices` go by stage, equally likely sample, offer and scenario. What would run the store below empty
    costs `shortage_price`, and what would overfill it is worth nothing.
    """
    scenarios, levels = end_worth.shape
    # An offer of no energy has no say, and nothing lies beyond the last one.
    offered = np.where(np.diff(moves, axis=1)[:, np.newaxis] > 0, prices, -np.inf)
    further = np.concatenate([offered, np.full_like(offered[:, :, :1], np.inf)], axis=2)[..., np.newaxis]

    # All scenarios lie in one row, each between its two ends, so that a stage needs a single interpolation.
    padded = np.hstack([np.full((scenarios, 1), shortage_price), end_worth, np.zeros((scenarios, 1))])
    places = np.arange(padded.size, dtype=float)
    reached = (
        np.clip(moves[..., np.newaxis] + places[1 : levels + 1], 0, levels + 1) + places[:: levels + 2, np.newaxis]
    )
    for stage in reversed(range(len(moves))):
        there = np.interp(reached[stage], places, padded.ravel())
        padded[:, 1:-1] = np.minimum(there, further[stage]).max(axis=1).mean(axis=0)
    return padded[:, 1:-1]

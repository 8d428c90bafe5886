"""The programme for a store too small to move the price: the paper's section III.

By eq. 4, buying beats resting by `worth above - price`, and selling beats it by `efficiency * (price - wear) - worth
below`, where a step's worth is the difference in value across it. Each is linear in the price, so the best move changes
at two thresholds, and its expectation needs only the sum of the errors on either side of them.
"""

import numpy as np

from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats

TIE_PER_KWH = 1e-9
"""Rounding must not make a purchase at the very threshold look like a gain."""


def thresholds(values: Floats, storage: DiscreteStorage) -> tuple[Floats, Floats]:
    """The price to buy below, at each level but full, and to sell above, at each level but empty."""
    worth = values[..., 1:] - values[..., :-1]
    buy_below, sell_above = worth.copy(), worth / storage.efficiency + storage.wear_per_kwh
    # Before negative prices, both moves can beat resting. They then part where they earn the same.
    even = (worth[..., 1:] + storage.efficiency * sell_above[..., :-1]) / (1 + storage.efficiency)
    buy_below[..., 1:] = np.minimum(buy_below[..., 1:], even)
    sell_above[..., :-1] = np.maximum(sell_above[..., :-1], even)
    return buy_below, sell_above


def step_back(values: Floats, expected_per_kwh: Floats, errors_per_kwh: Floats, storage: DiscreteStorage) -> Floats:
    """The values one interval earlier, before its price is seen. The errors are sorted, and equally likely."""
    expected, count = expected_per_kwh[..., np.newaxis], len(errors_per_kwh)
    worth, sums = values[..., 1:] - values[..., :-1], np.concatenate([[0.0], errors_per_kwh.cumsum()])
    buy_below, sell_above = thresholds(values, storage)
    buys = errors_per_kwh.searchsorted(buy_below - expected)
    keeps = errors_per_kwh.searchsorted(sell_above - expected)
    margin = storage.efficiency * (expected - storage.wear_per_kwh) - worth
    earlier = values.copy()
    earlier[..., :-1] += (buys * (worth - expected) - sums[buys]) / count
    earlier[..., 1:] += ((count - keeps) * margin + storage.efficiency * (sums[-1] - sums[keeps])) / count
    return earlier


def window_values(
    expected_per_kwh: Floats, errors_per_kwh: Floats, end_per_kwh: float, storage: DiscreteStorage
) -> Floats:
    """The values at the start of each window. Forecasts go by window and lead, and errors by lead and sample."""
    values = np.tile(storage.end_values(end_per_kwh), (len(expected_per_kwh), 1))
    for lead in reversed(range(len(errors_per_kwh))):
        values = step_back(values, expected_per_kwh[:, lead], errors_per_kwh[lead], storage)
    return values


def trade(level: int, prices_per_kwh: Floats, values_after: Floats, storage: DiscreteStorage) -> Floats:
    """The move in each of a run of intervals, from its price and the values as they look then: the paper's eq. 7."""
    buy_below, sell_above = thresholds(values_after, storage)
    moves = np.zeros(len(prices_per_kwh))
    for at, price in enumerate((prices_per_kwh + TIE_PER_KWH).tolist()):
        if level < storage.steps and price < buy_below[at, level]:
            moves[at], level = 1, level + 1
        elif level > 0 and price >= sell_above[at, level - 1]:
            moves[at], level = -1, level - 1
    return moves

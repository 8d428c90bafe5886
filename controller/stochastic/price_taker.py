"""The dynamic programme for a store that is too small to move the price: section III of van der Kooij et al.

Before an interval's price P is seen, the value of a level is (their eq. 4):

    V_t(x) = E[ max over u of  R(u, P) + V_t+1(x + u) ]

With the worth of a step W(x) = V_t+1(x + 1) - V_t+1(x), the gains over resting are:

    buying:   W(x) - P
    selling:  efficiency * (P - wear) - W(x - 1)

Both are linear in the price. The best move therefore changes at two thresholds, and the expectation needs only the sum
of the forecast errors beyond each of them. The thresholds are derived here from eq. 3 and 4, because the signs in their
inequalities 5 and 6 are loose.
"""

import numpy as np

from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats

TIE_PER_KWH = 1e-9
"""This is added to each price, so that rounding cannot make a purchase at the very threshold look like a gain."""


def thresholds(values: Floats, storage: DiscreteStorage) -> tuple[Floats, Floats]:
    """Returns the price to buy below, at each level but full, and the price to sell above, at each level but empty."""
    worth = values[..., 1:] - values[..., :-1]
    buy_below = worth.copy()
    sell_above = worth / storage.efficiency + storage.wear_per_kwh
    # Ahead of negative prices, both moves can beat resting. The threshold is then where they earn the same.
    equal_gain = (worth[..., 1:] + storage.efficiency * sell_above[..., :-1]) / (1 + storage.efficiency)
    buy_below[..., 1:] = np.minimum(buy_below[..., 1:], equal_gain)
    sell_above[..., :-1] = np.maximum(sell_above[..., :-1], equal_gain)
    return buy_below, sell_above


def step_back(values: Floats, expected_per_kwh: Floats, errors_per_kwh: Floats, storage: DiscreteStorage) -> Floats:
    """Returns the values one interval earlier, before that interval's price is seen.

    The price is the expected one plus one of the errors, which must be sorted and are equally likely.
    """
    expected = expected_per_kwh[..., np.newaxis]
    samples = len(errors_per_kwh)
    error_sums = np.concatenate([[0.0], errors_per_kwh.cumsum()])
    worth = values[..., 1:] - values[..., :-1]
    buy_below, sell_above = thresholds(values, storage)

    # The store buys in the samples before the first of these indices, and sells in those from the second on.
    buying_stop = errors_per_kwh.searchsorted(buy_below - expected)
    selling_start = errors_per_kwh.searchsorted(sell_above - expected)
    buying_gain = buying_stop * (worth - expected) - error_sums[buying_stop]
    selling_margin = storage.efficiency * (expected - storage.wear_per_kwh) - worth
    selling_errors = error_sums[-1] - error_sums[selling_start]
    selling_gain = (samples - selling_start) * selling_margin + storage.efficiency * selling_errors

    earlier = values.copy()
    earlier[..., :-1] += buying_gain / samples
    earlier[..., 1:] += selling_gain / samples
    return earlier


def window_values(
    expected_per_kwh: Floats, errors_per_kwh: Floats, end_per_kwh: float, storage: DiscreteStorage
) -> Floats:
    """Returns the values at the start of each of several forecast windows.

    The expected prices are indexed by window and lead time, and the errors by lead time and sample. Energy that is
    left at a window's end is worth `end_per_kwh`.
    """
    values = np.tile(storage.end_values(end_per_kwh), (len(expected_per_kwh), 1))
    for lead in reversed(range(len(errors_per_kwh))):
        values = step_back(values, expected_per_kwh[:, lead], errors_per_kwh[lead], storage)
    return values


def trade(level: int, prices_per_kwh: Floats, values_after: Floats, storage: DiscreteStorage) -> Floats:
    """Returns the best move in each of a run of intervals, starting from `level` (eq. 7).

    `values_after` holds, for each interval, the values after it as they are estimated at that time.
    """
    buy_below, sell_above = thresholds(values_after, storage)
    moves = np.zeros(len(prices_per_kwh))
    for interval, price in enumerate((prices_per_kwh + TIE_PER_KWH).tolist()):
        if level < storage.steps and price < buy_below[interval, level]:
            moves[interval] = 1
            level += 1
        elif level > 0 and price >= sell_above[interval, level - 1]:
            moves[interval] = -1
            level -= 1
    return moves

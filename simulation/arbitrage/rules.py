"""The paper's two yardsticks. It gives them the whole year's averages; here they have only those of the past weeks."""

import numpy as np

from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats


def break_even_thresholds(mean_per_kwh: float, storage: DiscreteStorage) -> tuple[float, float]:
    """As far below the mean as above it, so that buying at one and selling at the other earns nothing."""
    distance = (mean_per_kwh - storage.efficiency * (mean_per_kwh - storage.wear_per_kwh)) / (1 + storage.efficiency)
    return mean_per_kwh - max(distance, 0.0), mean_per_kwh + max(distance, 0.0)


def by_thresholds(level: int, prices_per_kwh: Floats, mean_per_kwh: float, storage: DiscreteStorage) -> Floats:
    buy_below, sell_above = break_even_thresholds(mean_per_kwh, storage)
    return _as_far_as_possible(level, 1.0 * (prices_per_kwh < buy_below) - (prices_per_kwh > sell_above), storage)


def by_daily_pattern(level: int, pattern_per_kwh: Floats, storage: DiscreteStorage) -> Floats:
    """One fill at the times that are usually cheapest, and one emptying at those that are usually dearest."""
    order, count = pattern_per_kwh.argsort(kind="stable"), min(storage.steps, len(pattern_per_kwh) // 2)
    wishes = np.zeros(len(order))
    wishes[order[:count]], wishes[order[-count:]] = 1, -1
    return _as_far_as_possible(level, wishes, storage)


def _as_far_as_possible(level: int, wishes: Floats, storage: DiscreteStorage) -> Floats:
    levels = [float(level)]
    for wish in wishes.tolist():
        levels.append(min(max(levels[-1] + wish, 0), storage.steps))
    return np.diff(levels)

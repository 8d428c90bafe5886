"""The cheapest way to keep one battery within bounds: the sorted list of Link et al. (2010), section 3.

The battery begins each step as low as it could get. Every way of holding more energy, by charging or by discharging
less, is a block with a price. The blocks wait in a merit order. The cheapest are selected when the battery would be too
low, and the dearest are dropped when they no longer fit into it. Blocks may have any size.

The merit order never holds more than one battery's worth, so for a given battery the time is linear in the number of
steps. For a battery so large that it never fills, it is quadratic. Heaps would cure that, but slow every real case.
"""

from bisect import insort
from collections.abc import Iterable, Sequence

EnergyBlock = tuple[float, int, float]
"""A price for each stored kWh, a key, and a size in kWh.

The key is the block's position in time. A block that stands for discharging less may have `~position` instead, which is
negative. At equal prices it then comes first, so that the battery does not cycle for nothing.
"""
MeritStep = tuple[float, Sequence[EnergyBlock], float, float]
"""The change in kWh if no block is selected, the new blocks, and the least and the most kWh to hold afterwards."""


def select_cheapest(
    start_kwh: float, steps: Iterable[MeritStep], positions: int, end_value_per_kwh: float
) -> list[float]:
    """Returns the kWh selected at each position. A lower bound that is out of reach is approached as far as it can be.

    Blocks that remain after the last step are selected if they cost less than `end_value_per_kwh`.
    """
    selected_kwh = [0.0] * positions
    merit_order: list[EnergyBlock] = []
    lowest_kwh = highest_kwh = start_kwh  # The energy with none of the waiting blocks, and with all of them.
    for change_kwh, blocks, least_kwh, most_kwh in steps:
        lowest_kwh += change_kwh
        highest_kwh += change_kwh
        for block in blocks:
            insort(merit_order, block)
            highest_kwh += block[2]
        while lowest_kwh < least_kwh and merit_order:
            price, key, kwh = merit_order[0]
            missing_kwh = least_kwh - lowest_kwh
            if kwh > missing_kwh:
                merit_order[0] = price, key, kwh - missing_kwh
                kwh = missing_kwh
                lowest_kwh = least_kwh
            else:
                del merit_order[0]
                lowest_kwh += kwh
            selected_kwh[key if key >= 0 else ~key] += kwh
        while highest_kwh > most_kwh and merit_order:
            price, key, kwh = merit_order.pop()
            highest_kwh -= kwh
            if highest_kwh < most_kwh:
                merit_order.append((price, key, most_kwh - highest_kwh))
                highest_kwh = most_kwh
    for price, key, kwh in merit_order:
        if (price, key) >= (end_value_per_kwh, 0):
            break
        selected_kwh[key if key >= 0 else ~key] += kwh
    return selected_kwh

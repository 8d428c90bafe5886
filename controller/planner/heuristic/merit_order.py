"""The sorted list of Link, Buettner, Dallinger and Richter (2010), section 3, for any amounts of energy.

The battery starts each step as low as it could get. Every way of holding more is an offer: to charge, or to take back
a discharge. The cheapest are accepted when the battery would be too low, and the dearest lapse when they no longer
fit into it. The list never holds more than one battery's worth, so for a given battery the time is linear in the
number of steps. For one so large that it never fills it is quadratic. Heaps would cure that, and slow every real one.
"""

from bisect import insort
from collections.abc import Iterable, Sequence

Offer = tuple[float, int, float]
"""A price for each stored kWh, a position, and the kWh.

An offer to take back a discharge has `~position`. At equal prices it then comes first, and nothing cycles for nothing.
"""
Step = tuple[float, Sequence[Offer], float, float]
"""The change in kWh if no offer is accepted, the new offers, and the least and the most kWh to hold afterwards."""


def accept_cheapest(start_kwh: float, steps: Iterable[Step], positions: int, end_value_per_kwh: float) -> list[float]:
    """The kWh accepted at each position. A least energy that is out of reach is approached as far as possible."""
    accepted_kwh = [0.0] * positions
    book: list[Offer] = []
    lowest_kwh = highest_kwh = start_kwh
    for change_kwh, offers, least_kwh, most_kwh in steps:
        lowest_kwh += change_kwh
        highest_kwh += change_kwh
        for offer in offers:
            insort(book, offer)
            highest_kwh += offer[2]
        while lowest_kwh < least_kwh and book:
            price, key, kwh = book[0]
            if kwh > least_kwh - lowest_kwh:
                book[0] = price, key, kwh - (least_kwh - lowest_kwh)
                kwh, lowest_kwh = least_kwh - lowest_kwh, least_kwh
            else:
                del book[0]
                lowest_kwh += kwh
            accepted_kwh[key if key >= 0 else ~key] += kwh
        while highest_kwh > most_kwh and book:
            price, key, kwh = book.pop()
            highest_kwh -= kwh
            if highest_kwh < most_kwh:
                book.append((price, key, most_kwh - highest_kwh))
                highest_kwh = most_kwh
    for price, key, kwh in book:
        if (price, key) >= (end_value_per_kwh, 0):
            break
        accepted_kwh[key if key >= 0 else ~key] += kwh
    return accepted_kwh

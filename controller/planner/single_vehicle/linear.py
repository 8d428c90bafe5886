"""The cheapest dispatch of one vehicle in linear time, after Link et al. (2010), sections 3.4 and 3.7."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from voltyard.controller.planner.heuristic.merit_order import select_cheapest
from voltyard.controller.planner.single_vehicle.stay import PricedStay, VehicleDispatch
from voltyard.controller.timebase import Bools, Floats

MAX_PASSES = 4
"""How often the directions of crossed intervals are revised, from each first guess."""


def dispatch_linear(stay: PricedStay) -> VehicleDispatch:
    """Returns the cheapest dispatch, or, where charging and discharging at once would pay, a good one and its gap."""
    crossed = (stay.fall_price > stay.rise_price) & (stay.rise_kwh > 0) & (stay.fall_kwh > 0)
    if crossed.any():
        return _dispatch_with_crossed_prices(stay, crossed)
    return stay.dispatch(_gained_kwh(stay, stay.rise_price, stay.fall_price))


def _dispatch_with_crossed_prices(stay: PricedStay, crossed: Bools) -> VehicleDispatch:
    """Chooses a direction for each `crossed` interval, in which a stored kWh earns more than it costs.

    The merit order would charge and discharge at once there, which no charger can do. So each such interval gets a
    single price. Its buying price alone, or its selling price alone, is exact in that direction and overstates the cost
    in the other, so revising the directions never makes the dispatch worse.
    """
    rise_kwh, fall_kwh, rise_price, fall_price = stay.rise_kwh, stay.fall_kwh, stay.rise_price, stay.fall_price

    def at_one_price(price: Floats) -> Floats:
        return _gained_kwh(stay, np.where(crossed, price, rise_price), np.where(crossed, price, fall_price))

    # A charger that could split a crossed interval between both directions would do no worse, which gives a bound.
    range_kwh = np.where(crossed, rise_kwh + fall_kwh, 1.0)
    mean_price = (rise_price * rise_kwh + fall_price * fall_kwh) / range_kwh
    gained_kwh = at_one_price(mean_price)
    split_cost = mean_price * (gained_kwh + fall_kwh) - fall_price * fall_kwh
    one_way_cost = gained_kwh * np.where(gained_kwh > 0, rise_price, fall_price)
    bound = float(np.where(crossed, split_cost, one_way_cost).sum())

    # Three first guesses at where to sell: where that solution does, in turns with buying, and a mix of the two.
    best = stay.dispatch(gained_kwh)
    as_relaxed = best.power_kw < 0
    selling_share = np.where(crossed, rise_kwh / range_kwh, 0.0)
    in_turns = np.diff(np.floor(np.cumsum(selling_share)), prepend=0) > 0
    mixed = np.where(best.power_kw == 0, in_turns, as_relaxed)
    for sells in (as_relaxed, mixed, in_turns):
        for _ in range(MAX_PASSES):
            tried = stay.dispatch(at_one_price(np.where(sells, fall_price, rise_price)))
            best = min(best, tried, key=lambda each: each.cost)
            revised = np.where(tried.power_kw == 0, sells, tried.power_kw < 0)
            if (revised == sells)[crossed].all():
                break
            sells = revised
    return replace(best, gap=max(0.0, round(best.cost - bound, 9)))


def _gained_kwh(stay: PricedStay, rise_price: Floats, fall_price: Floats) -> Floats:
    """Returns the cheapest change in the battery's energy in each interval, at these prices of a stored kWh."""
    count, fall_kwh = len(rise_price), stay.fall_kwh
    discharge_less = zip(fall_price.tolist(), range(-1, -count - 1, -1), fall_kwh.tolist(), strict=True)
    charges = zip(rise_price.tolist(), range(count), stay.rise_kwh.tolist(), strict=True)
    blocks = ([block for block in pair if block[2]] for pair in zip(discharge_less, charges, strict=True))
    least_kwh = [stay.min_kwh] * (count - 1) + [max(stay.min_kwh, stay.end_kwh)]
    steps = zip((-fall_kwh).tolist(), blocks, least_kwh, repeat(stay.max_kwh))
    return np.asarray(select_cheapest(stay.start_kwh, steps, count, 0.0) - fall_kwh)

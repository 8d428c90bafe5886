"""The cheapest dispatch of one vehicle in linear time, after Link et al. (2010), sections 3.4 and 3.7."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from voltyard.controller.planner.heuristic.merit_order import accept_cheapest
from voltyard.controller.planner.single_vehicle.stay import PricedStay, VehicleDispatch
from voltyard.controller.timebase import Floats

MAX_PASSES = 4


def dispatch_linear(stay: PricedStay) -> VehicleDispatch:
    rise_kwh, fall_kwh, rise_price, fall_price = stay.rise_kwh, stay.fall_kwh, stay.rise_price, stay.fall_price
    # The list would charge and discharge at once here, which pays and which no charger can do.
    crossed = (fall_price > rise_price) & (rise_kwh > 0) & (fall_kwh > 0)
    if not crossed.any():
        return stay.dispatch(_gained_kwh(stay, rise_price, fall_price))

    def at_one_price(price: Floats) -> Floats:
        return _gained_kwh(stay, np.where(crossed, price, rise_price), np.where(crossed, price, fall_price))

    # A charger that could split such an interval between both directions would do no worse: that gives a bound.
    mean_price = (rise_price * rise_kwh + fall_price * fall_kwh) / np.where(crossed, rise_kwh + fall_kwh, 1.0)
    gained_kwh = at_one_price(mean_price)
    split = mean_price * (gained_kwh + fall_kwh) - fall_price * fall_kwh
    bound = float(np.where(crossed, split, gained_kwh * np.where(gained_kwh > 0, rise_price, fall_price)).sum())

    # Either price alone overstates an interval's cost, except in its own direction. So no pass makes things worse.
    best = stay.dispatch(gained_kwh)
    turns = (
        np.diff(np.floor(np.cumsum(crossed * rise_kwh / np.where(crossed, rise_kwh + fall_kwh, 1.0))), prepend=0) > 0
    )
    for sells in (best.power_kw < 0, np.where(best.power_kw == 0, turns, best.power_kw < 0), turns):
        for _ in range(MAX_PASSES):
            tried = stay.dispatch(at_one_price(np.where(sells, fall_price, rise_price)))
            best = min(best, tried, key=lambda each: each.cost)
            before, sells = sells, np.where(tried.power_kw == 0, sells, tried.power_kw < 0)
            if (before == sells)[crossed].all():
                break
    return replace(best, gap=max(0.0, round(best.cost - bound, 9)))


def _gained_kwh(stay: PricedStay, rise_price: Floats, fall_price: Floats) -> Floats:
    count, fall_kwh = len(rise_price), stay.fall_kwh
    keeps = zip(fall_price.tolist(), range(-1, -count - 1, -1), fall_kwh.tolist(), strict=True)
    charges = zip(rise_price.tolist(), range(count), stay.rise_kwh.tolist(), strict=True)
    offers = ([offer for offer in pair if offer[2]] for pair in zip(keeps, charges, strict=True))
    least_kwh = [stay.min_kwh] * (count - 1) + [max(stay.min_kwh, stay.end_kwh)]
    steps = zip((-fall_kwh).tolist(), offers, least_kwh, repeat(stay.max_kwh))
    return np.asarray(accept_cheapest(stay.start_kwh, steps, count, 0.0) - fall_kwh)

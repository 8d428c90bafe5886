"""The shortest path through a battery's states, for wear that depends on depth: Link et al. (2010), section 5.

An edge's cost is a term of the state that it leaves plus a term of the state that it reaches. So the best edge into
every state is a sliding minimum, and the edges are never listed.
"""

from dataclasses import replace

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.planner.single_vehicle.linear import dispatch_linear
from voltyard.controller.planner.single_vehicle.stay import ROUNDING_KWH, PricedStay, VehicleDispatch
from voltyard.controller.timebase import Floats

ROUNDING_STEPS = 1e-7
"""Keeps a whole number of steps from being rounded down to one less."""
TIE = 1e-10
"""Costs that differ by less than this share count as equal."""


def dispatch_by_search(stay: PricedStay, life: CycleLife, battery_price_per_kwh: float, states: int) -> VehicleDispatch:
    """Returns the cheapest dispatch among evenly spaced energies. Depth is counted down from `stay.max_kwh`."""

    def wear_from_full(energy_kwh: Floats) -> Floats:
        return battery_price_per_kwh * stay.max_kwh * life.life_used(1 - energy_kwh / stay.max_kwh)

    def with_wear(found: VehicleDispatch) -> VehicleDispatch:
        wear = float(np.maximum(np.diff(wear_from_full(np.append(stay.start_kwh, found.energy_kwh))), 0).sum())
        return replace(found, cost=found.cost + wear, wear_cost=found.wear_cost + wear)

    levels_kwh, start, step_kwh = _levels(stay, states)
    path = _shortest_path(stay, levels_kwh, wear_from_full(levels_kwh), start, step_kwh)
    if path is not None:
        return with_wear(stay.dispatch(np.diff(levels_kwh[path])))
    # Whole steps fall a little short of full power. If that puts the end out of reach, being ready comes first.
    charging = with_wear(dispatch_linear(replace(stay, max_discharge_kw=np.zeros_like(stay.max_discharge_kw))))
    without_wear = dispatch_linear(stay)
    return replace(charging, gap=max(0.0, round(charging.cost - without_wear.cost + without_wear.gap, 9)))


def _levels(stay: PricedStay, states: int) -> tuple[Floats, int, float]:
    """Returns evenly spaced energies that include the start and the end, the start's index, and the step."""
    step_kwh = (stay.max_kwh - stay.min_kwh) / (states - 1)
    apart_kwh = abs(max(stay.end_kwh, stay.min_kwh) - stay.start_kwh)
    if steps := int(apart_kwh / step_kwh + ROUNDING_STEPS):
        step_kwh = apart_kwh / steps
    below = int((stay.start_kwh - stay.min_kwh) / step_kwh + ROUNDING_STEPS)
    above = int((stay.max_kwh - stay.start_kwh) / step_kwh + ROUNDING_STEPS)
    return stay.start_kwh + step_kwh * np.arange(-below, above + 1), below, step_kwh


def _shortest_path(
    stay: PricedStay, levels_kwh: Floats, wear_from_full: Floats, start: int, step_kwh: float
) -> list[int] | None:
    """Returns the state at the start and after each interval, or None if no path ends high enough."""
    rises, falls = ((kwh / step_kwh + ROUNDING_STEPS).astype(int).tolist() for kwh in (stay.rise_kwh, stay.fall_kwh))
    rise_price, fall_price = stay.rise_price, stay.fall_price
    count = len(rises)
    cost = np.full((count + 1, len(levels_kwh)), np.inf)
    cost[0, start] = 0.0
    for at in range(count):
        up, down = rise_price[at] * levels_kwh, fall_price[at] * levels_kwh + wear_from_full
        from_below = _trailing_minimum(cost[at] - up, rises[at]) + up
        from_above = _trailing_minimum((cost[at] - down)[::-1], falls[at])[::-1] + down
        np.minimum(from_below, from_above, out=cost[at + 1])

    # The path is traced back from the cheapest final state.
    ends = np.where(levels_kwh >= stay.end_kwh - ROUNDING_KWH, cost[-1], np.inf)
    if ends.min() == np.inf:
        return None
    path = [_nearest_best(ends, start)]
    for at in reversed(range(count)):
        state = path[-1]
        sources = slice(max(state - rises[at], 0), state + falls[at] + 1)
        gain_kwh = levels_kwh[state] - levels_kwh[sources]
        edge = np.where(
            gain_kwh > 0,
            rise_price[at] * gain_kwh,
            fall_price[at] * gain_kwh + wear_from_full[state] - wear_from_full[sources],
        )
        path.append(sources.start + _nearest_best(cost[at, sources] + edge, state - sources.start))
    return path[::-1]


def _nearest_best(cost: Floats, to: int) -> int:
    """Returns the index of the lowest cost. Among equal costs it takes the one nearest to `to`."""
    least = cost.min()
    best = np.flatnonzero(cost <= least + TIE * (1 + abs(least)))
    return int(best[np.abs(best - to).argmin()])


def _trailing_minimum(values: Floats, reach: int) -> Floats:
    """Returns the least of each value and the `reach` before it. Each round doubles the window."""
    covered = 1
    while covered <= reach and covered < len(values):
        shift = min(covered, reach + 1 - covered)
        wider = np.empty(len(values))
        wider[:shift] = values[:shift]
        np.minimum(values[shift:], values[:-shift], out=wider[shift:])
        values, covered = wider, covered + shift
    return values

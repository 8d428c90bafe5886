"""Calendar ageing, after Trippe (2017), eq. 3.5: each hour costs capacity according to the state of charge.

    (28)  money += FadeCost * sum_r Hours[r] * Capacity[s] * RestFade(level[r] / Capacity[s])

`RestFade` is piecewise linear. It is stated as its first straight line plus a bend at each knee.
"""

import numpy as np

from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing.levels import Levels
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Floats


def add(
    model: Model, problem: Problem, slots: Slots, flows: StorageVariables, stress: StressModel, fade_cost: float
) -> None:
    """Adds (28). `fade_cost` is the cost of losing one kWh of capacity."""
    stays = slots.stays
    slopes = fade_cost * np.diff(stress.rest_fade_per_h) / np.diff(stress.rest_socs)
    # Each stay accounts for the time from the departure before it to its own.
    until = np.array([problem.end if each.departure is None else each.departure for each in stays.items])
    since = np.where(stays.is_first, problem.start, np.roll(until, 1))

    # The first line is paid on the arrival energy and on each gain, for as long as it is kept. That needs no readings.
    empty_cost_per_h = fade_cost * stress.rest_fade_per_h[0] * stays.capacity_kwh
    model.pay((until - since) / HOUR_S * (slopes[0] * flows.arrival_kwh + empty_cost_per_h))
    kept_s = until[slots.stay] - slots.end + slots.share * INTERVAL_S / 2
    model.pay(slopes[0] * kept_s / HOUR_S * flows.gained_kwh)

    levels = Levels.of(model, slots, flows)
    hours = _hours_at(levels, slots, since, until)
    for knee, (soc, bend) in enumerate(zip(stress.rest_socs[1:-1], np.diff(slopes), strict=True), 1):
        name = f"rest_knee_{knee}"
        knee_kwh = soc * stays.capacity_kwh[levels.stay]
        is_convex = bend >= 0
        above = levels.above(model, name, knee_kwh) if is_convex else levels.split(model, name, knee_kwh)[0]
        model.pay(bend * hours * above)


def _hours_at(levels: Levels, slots: Slots, since: Floats, until: Floats) -> Floats:
    """Returns `Hours[r]`. A level holds from halfway to the reading before until halfway to the next."""
    is_arrival = levels.slot < 0
    is_last_of_stay = np.roll(is_arrival, -1)
    read_at = np.where(is_arrival, slots.stays.start[levels.stay], np.append(slots.end, 0.0)[levels.slot])
    ends = np.where(is_last_of_stay, until[levels.stay], (read_at + np.roll(read_at, -1)) / 2)
    begins = np.where(is_arrival, since[levels.stay], np.roll(ends, 1))
    return np.asarray(np.maximum(ends - begins, 0) / HOUR_S)

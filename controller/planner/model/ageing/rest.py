"""Calendar ageing: every hour costs by the state of charge, along a curve of straight pieces."""

import numpy as np

from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing.levels import Levels
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S, INTERVAL_S


def add(
    model: Model, problem: Problem, slots: Slots, flows: StorageVariables, stress: StressModel, fade_cost: float
) -> None:
    """`fade_cost` is that of losing one kWh of capacity."""
    stays, stay = slots.stays, slots.stay
    slopes = fade_cost * np.diff(stress.rest_fade_per_h) / np.diff(stress.rest_socs)
    until = np.array([problem.end if each.departure is None else each.departure for each in stays.items])
    since = np.where(stays.is_first, problem.start, np.roll(until, 1))

    # The first piece is paid on what is gained, for as long as it is kept. So no level needs reading for it.
    empty = fade_cost * stress.rest_fade_per_h[0] * stays.capacity_kwh
    model.pay((until - since) / HOUR_S * (slopes[0] * flows.arrival_kwh + empty))
    model.pay(slopes[0] * (until[stay] - slots.end + slots.share * INTERVAL_S / 2) / HOUR_S * flows.gained_kwh)

    bends = np.diff(slopes)
    levels = Levels.of(model, slots, flows)
    # A level holds from halfway to the one before until halfway to the next.
    arrives = levels.slot < 0
    time = np.where(arrives, stays.start[levels.stay], np.append(slots.end, 0.0)[levels.slot])
    closes = np.where(np.roll(arrives, -1), until[levels.stay], (time + np.roll(time, -1)) / 2)
    hours = np.maximum(closes - np.where(arrives, since[levels.stay], np.roll(closes, 1)), 0) / HOUR_S
    for knee, (soc, bend) in enumerate(zip(stress.rest_socs[1:-1], bends, strict=True), 1):
        name, knee_kwh = f"rest_knee_{knee}", soc * stays.capacity_kwh[levels.stay]
        above = levels.above(model, name, knee_kwh) if bend >= 0 else levels.split(model, name, knee_kwh)[0]
        model.pay(bend * hours * above)

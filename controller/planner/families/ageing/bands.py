"""Wear by depth of discharge: each band of a battery has its own price for a kWh taken out of it."""

import numpy as np

from controller.ageing.depth import CycleLife
from controller.planner.algebra import Model
from controller.planner.families.ageing.levels import Levels
from controller.planner.families.storage import Flows
from controller.planner.slots import Slots
from controller.timebase import INTERVAL_H

DEPTHS = np.array([0.0, 0.2, 0.45, 0.7, 1.0])
"""The bands' edges."""


def add(model: Model, slots: Slots, flows: Flows, life: CycleLife, life_cost_per_kwh: float) -> None:
    stays = slots.stays
    per_kwh = life_cost_per_kwh * np.diff(life.life_used(DEPTHS)) / np.diff(DEPTHS)
    model.pay(per_kwh[0] * INTERVAL_H / stays.discharge_efficiency[slots.stay] * flows.discharge_kw)
    model.pay(per_kwh[0] * flows.driven_kwh)

    # Only where it can fall does a level need reading: around slots that may discharge, and around trips.
    two_way = slots.max_discharge_kw > 0
    levels = Levels.of(model, slots, flows, two_way | np.roll(two_way, -1) | slots.is_last)
    falls = np.flatnonzero(np.append(two_way, False)[levels.slot] | (levels.slot < 0) & ~stays.is_first[levels.stay])
    capacity_kwh = stays.capacity_kwh[levels.stay]
    for band, (depth, dearer) in enumerate(zip(DEPTHS[1:-1], np.diff(per_kwh), strict=True), 1):
        _, below = levels.split(model, f"band_{band}", (1 - depth) * capacity_kwh)
        sunk = model.variables(f"sunk_in_band_{band}_kwh", levels.keys[falls], 0.0, capacity_kwh[falls])
        model.require(f"sinking_in_band_{band}", levels.keys[falls], sunk >= below[falls] - below[falls - 1])
        model.pay(dearer * sunk)

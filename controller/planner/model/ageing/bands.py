"""Wear by depth of discharge: each band of a battery has its own price for a kWh taken out of it."""

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing.levels import HOURLY, Levels
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H

DEPTHS = np.array([0.0, 0.2, 0.45, 0.7, 1.0])
"""The bands' edges."""


def add(model: Model, slots: Slots, flows: StorageVariables, life: CycleLife, life_cost_per_kwh: float) -> None:
    stays = slots.stays
    per_kwh = life_cost_per_kwh * np.diff(life.life_used(DEPTHS)) / np.diff(DEPTHS)
    spent_kwh = INTERVAL_H / stays.discharge_efficiency[slots.stay] * flows.discharge_kw
    model.pay(per_kwh[0] * spent_kwh)
    model.pay(per_kwh[0] * flows.driven_kwh)

    # A level can fall only on a trip, or in a stay that may feed back.
    two_way = stays.max_discharge_kw > 0
    levels = Levels.of(model, slots, flows, two_way[slots.stay])
    at_home = levels.slot >= 0
    falls = np.flatnonzero(np.where(at_home, two_way[levels.stay], ~stays.is_first[levels.stay]))
    next_level = np.flatnonzero(at_home)[np.searchsorted(levels.slot[at_home], np.arange(slots.count))]
    feeds = np.zeros(len(at_home), dtype=bool)
    feeds[falls] = at_home[falls]
    fed_kwh, before = spent_kwh.sum_by(next_level, len(feeds)).where(feeds), np.flatnonzero(feeds) - 1

    capacity_kwh = stays.capacity_kwh[levels.stay]
    most_kwh = capacity_kwh + HOURLY * INTERVAL_H * (stays.max_discharge_kw / stays.discharge_efficiency)[levels.stay]
    for band, (depth, dearer) in enumerate(zip(DEPTHS[1:-1], np.diff(per_kwh), strict=True), 1):
        above, below = levels.split(model, f"band_{band}", (1 - depth) * capacity_kwh)
        sunk = model.variables(f"sunk_in_band_{band}_kwh", levels.keys[falls], 0.0, most_kwh[falls])
        model.require(f"sinking_in_band_{band}", levels.keys[falls], sunk >= below[falls] - below[falls - 1])
        # What is fed back and charged again between two readings must not pass for shallow.
        model.require(f"feeding_from_band_{band}", levels.keys[feeds], sunk[at_home[falls]] >= fed_kwh - above[before])
        model.pay(dearer * sunk)

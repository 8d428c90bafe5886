"""Wear by depth of discharge, after Link et al. (2010), section 4. A kWh costs more the deeper the band it comes from.

(27)  level[r] - above[j,r] + below[j,r] = (1 - Depth[j]) * Capacity[s]
      above[j,r] or below[j,r]
      deep[j,r] >= below[j,r] - below[j,r-1]
      deep[j,r] >= fed[r] - above[j,r-1]
      money += BandPrice[0] * (sum_r fed[r] + sum_s driven[s])
             + sum_j,r (BandPrice[j] - BandPrice[j-1]) * deep[j,r],   for j = 1..3
"""

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.ageing.levels import SLOTS_PER_HOUR, Levels
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H

DEPTHS = np.array([0.0, 0.2, 0.45, 0.7, 1.0])
"""The edges of the bands, as shares of the capacity below full."""


def add(model: Model, slots: Slots, flows: StorageVariables, life: CycleLife, life_cost_per_kwh: float) -> None:
    stays = slots.stays
    band_price = life_cost_per_kwh * np.diff(life.life_used(DEPTHS)) / np.diff(DEPTHS)
    spent_kwh = INTERVAL_H / stays.discharge_efficiency[slots.stay] * flows.discharge_kw
    model.pay(band_price[0] * spent_kwh)
    model.pay(band_price[0] * flows.driven_kwh)

    # A level can be lower than the one before only after a trip, or in a stay that may feed back.
    two_way = stays.max_discharge_kw > 0
    levels = Levels.of(model, slots, flows, two_way[slots.stay])
    after_slot = levels.slot >= 0
    can_fall = np.where(after_slot, two_way[levels.stay], ~stays.is_first[levels.stay])
    can_feed = can_fall & after_slot
    falling, feeding = np.flatnonzero(can_fall), np.flatnonzero(can_feed)
    next_level_of_slot = np.flatnonzero(after_slot)[np.searchsorted(levels.slot[after_slot], np.arange(slots.count))]
    fed_kwh = spent_kwh.sum_by(next_level_of_slot, len(can_feed)).where(can_feed)

    capacity_kwh = stays.capacity_kwh[levels.stay]
    max_drain_kw = (stays.max_discharge_kw / stays.discharge_efficiency)[levels.stay]
    most_kwh = capacity_kwh + SLOTS_PER_HOUR * INTERVAL_H * max_drain_kw
    for band, (depth, surcharge) in enumerate(zip(DEPTHS[1:-1], np.diff(band_price), strict=True), 1):
        above, below = levels.split(model, f"band_{band}", (1 - depth) * capacity_kwh)
        deep = model.variables(f"deep_in_band_{band}_kwh", levels.keys[falling], 0.0, most_kwh[falling])
        model.require(f"falling_in_band_{band}", levels.keys[falling], deep >= below[falling] - below[falling - 1])
        # Energy that is fed back and recharged between two readings must not pass as shallow.
        fed_from_band_kwh = fed_kwh - above[feeding - 1]
        model.require(f"feeding_from_band_{band}", levels.keys[feeding], deep[after_slot[falling]] >= fed_from_band_kwh)
        model.pay(surcharge * deep)

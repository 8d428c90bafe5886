"""The readings `level[r]` of each battery's energy, and how far each lies from a knee in a cost curve."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import Bools, Floats, Ints

FEW_SLOTS = 400
"""With more slots than this, levels are read hourly. That is over twice as fast, and within 0.1 % of the bill."""
SLOTS_PER_HOUR = 4


@dataclass(frozen=True)
class Levels:
    """Readings of the batteries' energy, ordered by stay and then by time."""

    kwh: Variables
    keys: Ints
    stay: Ints
    slot: Ints
    """The slot at whose end it is read, or -1 for an arrival."""
    lowest_kwh: Floats
    highest_kwh: Floats

    @classmethod
    def of(cls, model: Model, slots: Slots, flows: StorageVariables, among: Bools | bool = True) -> "Levels":
        """Reads the energy at each stay's start and end, and along the slots under the mask `among`."""
        spacing = SLOTS_PER_HOUR if slots.count > FEW_SLOTS else 1
        read = slots.is_last | (among & (slots.key % spacing == 0))
        model.price_states(read)
        stays = slots.stays
        chosen = np.flatnonzero(read)
        stay = np.concatenate([np.arange(stays.count), slots.stay[chosen]])
        order = np.argsort(stay, kind="stable")
        kwh = Variables(np.concatenate([flows.arrival_kwh.columns, flows.energy_kwh.columns[chosen]])[order])
        keys = np.concatenate([2 * stays.key + 1, 2 * slots.key[chosen]])
        slot = np.concatenate([np.full(stays.count, -1), chosen])
        return cls(kwh, keys[order], stay[order], slot[order], *model.bounds(kwh))

    def above(self, model: Model, name: str, knee_kwh: Floats) -> Variables:
        """Returns variables that are at least the energy above the knee, and equal to it if they have a cost."""
        above = model.variables(f"above_{name}_kwh", self.keys, 0.0, np.maximum(self.highest_kwh - knee_kwh, 0))
        model.require(name, self.keys, self.kwh - above <= knee_kwh)
        return above

    def split(self, model: Model, name: str, knee_kwh: Floats) -> tuple[Variables, Variables]:
        """Returns the energy above the knee and the energy missing to it. Both are exact, whatever their costs."""
        over_kwh, under_kwh = np.maximum(self.highest_kwh - knee_kwh, 0), np.maximum(knee_kwh - self.lowest_kwh, 0)
        above = model.variables(f"above_{name}_kwh", self.keys, 0.0, over_kwh)
        below = model.variables(f"below_{name}_kwh", self.keys, 0.0, under_kwh)
        model.require(name, self.keys, (self.kwh - above + below).equals(knee_kwh))
        model.either(above, below)
        # The either-or implies this inequality, which tightens the relaxation.
        both = (over_kwh > 0) & (under_kwh > 0)
        over_kwh, under_kwh = over_kwh[both], under_kwh[both]
        share = under_kwh / (over_kwh + under_kwh)
        model.require(
            f"{name}_chord", self.keys[both], share * above[both] + (1 - share) * below[both] <= share * over_kwh
        )
        return above, below

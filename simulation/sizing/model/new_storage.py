"""Holds each storage on offer within the size that is built."""

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model import storage
from voltyard.controller.planner.slots import Slots
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.model.shared import Shared


def add(model: Model, case: Case, slots: Slots, flows: storage.StorageVariables, shared: Shared) -> Variables:
    """Each starts a period at a level of its own choice, and ends it there."""
    offers, stays = case.sizing.storage, slots.stays
    first_stay, first_offer = stays.count - len(offers), len(case.offers) - len(offers)
    own, new = slots.stay >= first_stay, slice(first_stay, None)
    which = slots.stay[own] - first_stay
    usable = np.array([offer.max_soc - offer.min_soc for offer in offers])
    both_ways_kw = flows.charge_kw[own] + flows.discharge_kw.where(own)
    model.require("storage_power", slots.key[own], both_ways_kw <= shared.added_kw[first_offer + which])
    model.require(
        "storage_energy", slots.key[own], flows.energy_kwh[own] <= usable[which] * shared.added_kwh[first_offer + which]
    )
    model.price_states(own)
    model.rebound(flows.arrival_kwh[new], stays.floor_kwh[new], stays.ceiling_kwh[new])
    model.require("storage_cycle", stays.key[new], flows.leaving_kwh[new].equals(flows.arrival_kwh[new]))
    return flows.arrival_kwh[new]

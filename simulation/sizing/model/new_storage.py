"""Holds each storage on offer within the size that is built, after eq. 8 and 9 of Gunter, Afridi and Perreault.

With energy counted from the storage's floor:

    charge + discharge <= added_kw                          in each interval
    energy <= (max_soc - min_soc) * added_kwh               in each interval
    energy at the period's end = energy at its start        at a level that the solver chooses

Charge and discharge are separate variables. Their eq. 41 has a single flow, and must assume when the storage charges.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model import storage
from voltyard.controller.planner.slots import Slots
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.model.shared import SharedVariables


def add(
    model: Model, case: SizingCase, slots: Slots, flows: storage.StorageVariables, shared: SharedVariables
) -> Variables:
    """Adds the constraints, and returns the energy with which each storage starts the period."""
    offers, stays = case.sizing.storage, slots.stays
    # The storages come last among the offers, and each has one stay, which comes last among the stays.
    first_offer = len(case.offers) - len(offers)
    first_stay = stays.count - len(offers)
    new_slots = slots.stay >= first_stay
    storage_index = slots.stay[new_slots] - first_stay
    keys = slots.key[new_slots]

    both_ways_kw = flows.charge_kw[new_slots] + flows.discharge_kw.where(new_slots)
    model.require("storage_power", keys, both_ways_kw <= shared.added_kw[first_offer + storage_index])
    usable_share = np.array([offer.usable_share for offer in offers])
    usable_kwh = usable_share[storage_index] * shared.added_kwh[first_offer + storage_index]
    model.require("storage_energy", keys, flows.energy_kwh[new_slots] <= usable_kwh)
    model.price_states(new_slots)

    new_stays = slice(first_stay, None)
    opening_kwh = flows.arrival_kwh[new_stays]
    model.rebound(opening_kwh, stays.floor_kwh[new_stays], stays.ceiling_kwh[new_stays])
    model.require("storage_cycle", stays.key[new_stays], flows.leaving_kwh[new_stays].equals(opening_kwh))
    return opening_kwh

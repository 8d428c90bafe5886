"""Trips: what each takes from the battery, and what should be there when it starts. Every demand is soft."""

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_S, Floats, Ints

SHORTFALLS = "short_of_target_kwh"


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, penalties: Penalties) -> None:
    stays = slots.stays

    # A driver buys on the road just enough to come home at the floor. The penalty makes that a last resort.
    trips = np.flatnonzero(~stays.is_last)
    most_kwh = stays.trip_kwh[trips] + np.maximum(stays.floor_kwh - stays.initial_kwh, 0)[trips]
    public = model.variables("public_kwh", stays.key[trips], 0.0, most_kwh)
    back = flows.arrival_kwh[trips + 1]
    model.require("trip", stays.key[trips], back.equals(flows.leaving_kwh[trips] - stays.trip_kwh[trips] + public))
    model.either(public, back)
    model.pay(problem.rates.public_charging_per_kwh * public)
    model.penalise(2 * penalties.target_per_kwh[trips] * public)

    def want(name: str, keys: Ints, held: Variables, wanted_kwh: Floats, penalty: Floats | float) -> None:
        lacking = model.variables(f"short_of_{name}_kwh", keys, 0.0, wanted_kwh)
        model.require(name, keys, held + lacking >= wanted_kwh)
        model.penalise(penalty * lacking)

    due = stays.target_kwh > 0
    want("target", stays.key[due], flows.leaving_kwh[due], stays.target_kwh[due], penalties.target_per_kwh[due])
    more = stays.goal_kwh > stays.target_kwh
    want("goal", stays.key[more], flows.leaving_kwh[more], stays.goal_kwh[more], penalties.goal_per_kwh)

    # Within the margin, the goal is wanted at the start of every slot: the battery gets there early, and stays.
    in_margin = (stays.margin_s > 0)[slots.stay] & (slots.end > (stays.end - stays.margin_s)[slots.stay])
    early = np.flatnonzero(in_margin & ~slots.is_first)
    spread = np.bincount(slots.stay[early], minlength=stays.count)[slots.stay[early]]
    goal_kwh = stays.goal_kwh[slots.stay[early]]
    want("margin", slots.key[early], flows.energy_kwh[early - 1], goal_kwh, penalties.goal_per_kwh / spread)

    # Caution asks the same of one slot, at about the price of the energy.
    careful = np.flatnonzero((stays.caution_s > stays.margin_s + INTERVAL_S / 4) & (slots.per_stay > 1))
    moment = (stays.end - stays.caution_s)[careful]
    first, last = slots.first_of_stay[careful], (slots.first_of_stay + slots.per_stay)[careful] - 1
    slot = np.clip(first + ((moment - slots.end[first]) / INTERVAL_S + 0.25) // 1, first, last - 1).astype(np.int64)
    # At the end of a taper each lacking kWh stands for more time, and weighs more.
    pace = (1 - stays.taper_per_kwh * np.maximum(stays.goal_kwh - stays.taper_from_kwh, 0))[careful]
    price = float(np.abs(problem.rates.full_import_price).mean()) / pace
    want("caution", stays.key[careful], flows.energy_kwh[slot], stays.goal_kwh[careful], price)

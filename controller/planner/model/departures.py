"""Trips, and the energy that each departure asks for. Every requirement is soft.

    (14)  arrival[s+1] = leaving[s] - Trip[s] + public[s]
          arrival[s+1] >= Floor[s],   public[s] or arrival[s+1]
          money     += PublicPrice * public[s]
          penalties += 2 * WTarget[s] * public[s]
    (15)  leaving[s] + short_of_target[s] >= Target[s],   penalties += WTarget[s] * short_of_target[s]
    (16)  leaving[s] + short_of_goal[s]   >= Goal[s],     penalties += WGoal * short_of_goal[s]
    (17)  energy[s,t-1] + short_of_margin[s,t] >= Goal[s]
          penalties += WGoal / N[s] * short_of_margin[s,t]
    (32)  energy[s,t*] + short_of_caution[s] >= Goal[s]
          penalties += mean_t |Buy[t]| / Pace[s] * short_of_caution[s]
          Pace[s] = 1 - Taper[s] * max(Goal[s] - Knee[s], 0)

(17) holds in the N[s] slots of the departure margin. In (32), slot t* ends `caution_s` before the stay does.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots, Stays
from voltyard.controller.timebase import INTERVAL_S, Floats, Ints

SHORTFALLS = "short_of_target_kwh"
"""The name of the variables of (15)."""
CAUTION_GRACE = 0.25
"""A slot that ends up to this share of an interval after the cautious finishing time still counts as in time."""


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, penalties: Penalties) -> None:
    _add_trips(model, problem, slots.stays, flows, penalties)
    _add_targets_and_goals(model, slots.stays, flows, penalties)
    _add_margins(model, slots, flows, penalties)
    _add_caution(model, problem, slots, flows)


def _add_trips(model: Model, problem: Problem, stays: Stays, flows: StorageVariables, penalties: Penalties) -> None:
    """Adds (14). As a last resort, a driver buys on the road just enough to come home at the floor."""
    trips = np.flatnonzero(~stays.is_last)
    most_kwh = stays.trip_kwh[trips] + np.maximum(stays.floor_kwh - stays.initial_kwh, 0)[trips]
    public = model.variables("public_kwh", stays.key[trips], 0.0, most_kwh)
    back = flows.arrival_kwh[trips + 1]
    model.require("trip", stays.key[trips], back.equals(flows.leaving_kwh[trips] - stays.trip_kwh[trips] + public))
    model.either(public, back)
    model.pay(problem.rates.public_charging_per_kwh * public)
    model.penalise(2 * penalties.target_per_kwh[trips] * public)


def _add_targets_and_goals(model: Model, stays: Stays, flows: StorageVariables, penalties: Penalties) -> None:
    """Adds (15) and (16)."""
    due = stays.target_kwh > 0
    target_penalty = penalties.target_per_kwh[due]
    _soft_minimum(model, "target", stays.key[due], flows.leaving_kwh[due], stays.target_kwh[due], target_penalty)
    more = stays.goal_kwh > stays.target_kwh
    _soft_minimum(model, "goal", stays.key[more], flows.leaving_kwh[more], stays.goal_kwh[more], penalties.goal_per_kwh)


def _add_margins(model: Model, slots: Slots, flows: StorageVariables, penalties: Penalties) -> None:
    """Adds (17). The goal is due at the start of every slot in the margin, so the battery reaches it and keeps it."""
    stays = slots.stays
    in_margin = (stays.margin_s > 0)[slots.stay] & (slots.end > (stays.end - stays.margin_s)[slots.stay])
    slot = np.flatnonzero(in_margin & ~slots.is_first)
    stay = slots.stay[slot]
    slots_in_margin = np.bincount(stay, minlength=stays.count)[stay]
    penalty = penalties.goal_per_kwh / slots_in_margin
    _soft_minimum(model, "margin", slots.key[slot], flows.energy_kwh[slot - 1], stays.goal_kwh[stay], penalty)


def _add_caution(model: Model, problem: Problem, slots: Slots, flows: StorageVariables) -> None:
    """Adds (32) for the stays whose cautious finishing time comes before their margin."""
    stays = slots.stays
    stay = np.flatnonzero((stays.caution_s > stays.margin_s + CAUTION_GRACE * INTERVAL_S) & (slots.per_stay > 1))
    finish_at = (stays.end - stays.caution_s)[stay]
    first = slots.first_of_stay[stay]
    last = first + slots.per_stay[stay] - 1
    after_first = np.floor((finish_at - slots.end[first]) / INTERVAL_S + CAUTION_GRACE)
    slot = np.clip(first + after_first, first, last - 1).astype(np.int64)
    # At the end of a taper each missing kWh takes longer to make up, so it weighs more.
    pace = (1 - stays.taper_per_kwh * np.maximum(stays.goal_kwh - stays.taper_from_kwh, 0))[stay]
    penalty = float(np.abs(problem.rates.full_import_price).mean()) / pace
    _soft_minimum(model, "caution", stays.key[stay], flows.energy_kwh[slot], stays.goal_kwh[stay], penalty)


def _soft_minimum(
    model: Model, name: str, keys: Ints, energy: Variables, minimum_kwh: Floats, penalty_per_kwh: Floats | float
) -> None:
    """Penalises each kWh by which `energy` falls short of `minimum_kwh`."""
    shortfall = model.variables(f"short_of_{name}_kwh", keys, 0.0, minimum_kwh)
    model.require(name, keys, energy + shortfall >= minimum_kwh)
    model.penalise(penalty_per_kwh * shortfall)

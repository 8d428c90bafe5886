"""A week cut from a longer history: its batteries end it as they began it, at a level of their own choice."""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem, end_value
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S

REFILL_SHARE = 0.25
"""A truck that is back shortly before the end is asked only for what this share of its power can put back."""


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, existing: int) -> None:
    """For the first `existing` stores. One that is on the road at the end starts as the site file says."""
    stays = slots.stays
    first, last = np.flatnonzero(stays.is_first)[:existing], np.flatnonzero(stays.is_last)[:existing]
    home = slots.per_stay[last] > 0
    opening, closing, keys = flows.arrival_kwh[first[home]], flows.leaving_kwh[last[home]], stays.key[first[home]]
    initial_kwh = stays.initial_kwh[first[home]]
    model.rebound(
        opening,
        np.minimum(initial_kwh, stays.discharge_floor_kwh[first[home]]),
        np.maximum(initial_kwh, stays.ceiling_kwh[first[home]]),
    )

    # The end of a week is no departure, so a rush to refill by then must not size the connection.
    refill_kwh = REFILL_SHARE * stays.max_charge_kw[last] * (stays.end - stays.start)[last] / HOUR_S
    excused_kwh = np.maximum((last > first) * stays.trip_kwh[last - 1] - refill_kwh, 0)[home]
    model.require("week_refills", keys, closing - opening >= -excused_kwh)
    model.require("week_gains_nothing", keys, closing - opening <= 0.0)

    # What a battery ends the week short of is bought in the next.
    per_kwh = end_value(problem.rates, problem.pv_kw > problem.building_kw) / stays.charge_efficiency[last]
    model.pay(per_kwh * (flows.arrival_kwh[first] - flows.leaving_kwh[last]))

"""Makes a week that is cut from a longer history cyclic, so that it can stand for many weeks in a row.

This family is Voltyard's own. Each existing store that is at the depot at the week's end opens the week at a level that
the solver chooses, and:

    -excused <= closing - opening <= 0
    excused = max(energy of its last trip - REFILL_SHARE * max_charge_kw * hours since that trip, 0)

A vehicle that is away at the end opens with the site file's `initial_soc`. Every store pays for what it lacks at the
end, since that energy is bought in the next week:

    cost = end value per kWh / charge efficiency * (opening - closing)
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem, end_value
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S

REFILL_SHARE = 0.25
"""A truck that returns shortly before the week's end need only regain what this share of its power can supply. The end
of a week is no departure, so a rush to refill by then must not decide the size of the connection."""


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, existing_stores: int) -> None:
    """Adds the constraints and the cost for the problem's first `existing_stores` stores."""
    stays = slots.stays
    first_stay = np.flatnonzero(stays.is_first)[:existing_stores]
    last_stay = np.flatnonzero(stays.is_last)[:existing_stores]
    ends_at_depot = slots.per_stay[last_stay] > 0
    opening_stay = first_stay[ends_at_depot]
    opening_kwh = flows.arrival_kwh[opening_stay]
    closing_kwh = flows.leaving_kwh[last_stay[ends_at_depot]]
    initial_kwh = stays.initial_kwh[opening_stay]
    model.rebound(
        opening_kwh,
        np.minimum(initial_kwh, stays.discharge_floor_kwh[opening_stay]),
        np.maximum(initial_kwh, stays.ceiling_kwh[opening_stay]),
    )

    last_trip_kwh = np.where(last_stay > first_stay, stays.trip_kwh[last_stay - 1], 0.0)
    refill_kwh = REFILL_SHARE * stays.max_charge_kw[last_stay] * (stays.end - stays.start)[last_stay] / HOUR_S
    excused_kwh = np.maximum(last_trip_kwh - refill_kwh, 0)[ends_at_depot]
    keys = stays.key[opening_stay]
    model.require("week_refills", keys, closing_kwh - opening_kwh >= -excused_kwh)
    model.require("week_gains_nothing", keys, closing_kwh - opening_kwh <= 0.0)

    per_kwh = end_value(problem.rates, problem.pv_kw > problem.building_kw) / stays.charge_efficiency[last_stay]
    model.pay(per_kwh * (flows.arrival_kwh[first_stay] - flows.leaving_kwh[last_stay]))

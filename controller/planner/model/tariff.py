"""What energy costs and earns, and the choice among plans that cost the same."""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats, Ints

TIE_BREAK_PER_KWH = 2e-4
"""Far below any price difference that matters, and far above the solver's tolerance."""
STEEPEST_PER_KWH = 4e-3
SCATTER_PER_KWH = 2e-5


def add(
    model: Model,
    problem: Problem,
    slots: Slots,
    flows: StorageVariables,
    connection: GridVariables,
    steepest_per_kwh: float = STEEPEST_PER_KWH,
) -> None:
    rates, stays = problem.rates, slots.stays
    model.pay(INTERVAL_H * rates.full_import_price * connection.import_kw)
    model.pay(-INTERVAL_H * rates.export_price * connection.export_kw)
    model.penalise(-problem.end_value_per_kwh * flows.leaving_kwh[stays.is_last])

    # At equal cost: charge sooner, move no energy for nothing, and waste no sun.
    own = SCATTER_PER_KWH * _scatter(slots.key)
    model.penalise(INTERVAL_H * (_lateness_per_kwh(problem, steepest_per_kwh)[slots.interval] + own) * flows.charge_kw)
    model.penalise(INTERVAL_H * (TIE_BREAK_PER_KWH + own) * flows.discharge_kw)
    model.penalise(INTERVAL_H * TIE_BREAK_PER_KWH * connection.curtailed_kw)


def _lateness_per_kwh(problem: Problem, steepest_per_kwh: float) -> Floats:
    """Rises through the horizon. Where prices come in few steps it can rise faster, and keeps charging in one piece."""
    rates = problem.rates
    steps = np.diff(np.unique(np.concatenate([rates.full_import_price, rates.export_price, [0.0]]).round(9)))
    rise = np.clip(steps.min(initial=np.inf) / 4, TIE_BREAK_PER_KWH, steepest_per_kwh)
    # Counted from midnight rather than from now, so that it stays the same from one plan to the next.
    elapsed = problem.first % INTERVALS_PER_DAY + np.arange(problem.count)
    return np.asarray(rise * elapsed / max(problem.count, 2 * INTERVALS_PER_DAY))


def _scatter(keys: Ints) -> Floats:
    """A fixed number from 0 to 1 for each key.

    Like trucks make thousands of ties. Left to itself the solver breaks them anew for every plan, which takes four
    times the pivots and shuffles the power among the trucks.
    """
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(40)) / 2.0**24)

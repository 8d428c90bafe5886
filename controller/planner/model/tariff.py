"""What energy costs and earns, and the tie-breaks among plans that cost the same.

    (21)  money     += h * sum_t (Buy[t] * import[t] - ExportPrice[t] * export[t])
          penalties -= EndValue * leaving[s],   for each store's last stay
    (22)  penalties += h * sum_s,t (Lateness[t] + Jitter[s,t]) * charge[s,t]
                     + h * sum_s,t (0.0002 + Jitter[s,t]) * discharge[s,t]
                     + h * sum_t 0.0002 * curtailed[t]

By (22), at equal cost a plan charges sooner, moves no energy for nothing, and wastes no PV.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats, Ints

TIE_BREAK_PER_KWH = 2e-4
"""This is far below any price difference that matters, and far above the solver's tolerance."""
STEEPEST_PER_KWH = 4e-3
"""The most by which `Lateness` rises over the horizon."""
JITTER_PER_KWH = 2e-5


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

    lateness = _lateness_per_kwh(problem, steepest_per_kwh)[slots.interval]
    jitter = JITTER_PER_KWH * _jitter(slots.key)
    model.penalise(INTERVAL_H * (lateness + jitter) * flows.charge_kw)
    model.penalise(INTERVAL_H * (TIE_BREAK_PER_KWH + jitter) * flows.discharge_kw)
    model.penalise(INTERVAL_H * TIE_BREAK_PER_KWH * connection.curtailed_kw)


def _lateness_per_kwh(problem: Problem, steepest_per_kwh: float) -> Floats:
    """Returns `Lateness[t]`, which rises through the horizon.

    Where prices come in few, large steps it can rise faster, which keeps each charge in one piece.
    """
    rates = problem.rates
    steps = np.diff(np.unique(np.concatenate([rates.full_import_price, rates.export_price, [0.0]]).round(9)))
    rise = np.clip(steps.min(initial=np.inf) / 4, TIE_BREAK_PER_KWH, steepest_per_kwh)
    # Time counts from midnight UTC rather than from now, so that it stays the same from one plan to the next.
    elapsed = problem.first % INTERVALS_PER_DAY + np.arange(problem.count)
    return np.asarray(rise * elapsed / max(problem.count, 2 * INTERVALS_PER_DAY))


def _jitter(keys: Ints) -> Floats:
    """Returns a fixed pseudo-random number from 0 to 1 for each key, by a multiply-and-shift hash.

    Identical trucks make thousands of ties. Left to itself the solver breaks them anew for every plan, which takes four
    times the pivots and shuffles the power among the trucks.
    """
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(40)) / 2.0**24)

"""What a worse day than forecast would cost: charging that no longer fits is put off, and made up where there is room.

Only what is still owed when vehicles leave has a price, so a plan that could recover in time pays nothing.
"""

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Bools, Floats

PEAK_RISK = 0.05
"""Under the peak, each kWh still owed pays this share of the demand charge."""
DARK_RISK = 0.012
"""The same on a dark day, which is rare: enough to use room that is paid for, and seldom enough to buy more."""
LIMIT_RISK = 4.0
"""Under the import limit, it pays this many times the widest spread of prices: more than any trade could earn."""


def add(model: Model, problem: Problem, slots: Slots, connection: GridVariables, peak_kw: Variables | None) -> None:
    rates, keys, net_kw = problem.rates, connection.keys, connection.import_kw - connection.export_kw
    due = slots.is_last & (slots.stays.goal_kwh > 0)[slots.stay]
    present = np.bincount(slots.interval, minlength=problem.count)
    leaving = np.bincount(slots.interval, due, problem.count) / np.maximum(present, 1)

    def owe(name: str, beyond_kw: Expression, margin_kw: Floats, counts: Bools, price: float) -> None:
        owed = model.variables(f"owed_{name}_kwh", keys, 0.0, INTERVAL_H * np.cumsum(margin_kw) + 1)
        carried = owed[np.maximum(np.arange(problem.count) - 1, 0)] * np.append(0.0, 1 - leaving[:-1])
        put_off = INTERVAL_H * (beyond_kw + margin_kw)
        model.require(f"{name}_backlog", keys[counts], (owed - carried - put_off).where(counts) >= 0.0)
        model.penalise(price * leaving * owed)

    if peak_kw is not None and (margin_kw := problem.peak_margin_kw) is not None:
        owe("peak", net_kw - peak_kw, margin_kw, rates.peak_counts, PEAK_RISK * rates.demand_charge_per_kw)
    if peak_kw is not None and (margin_kw := problem.dark_margin_kw) is not None and margin_kw.any():
        owe("dark", net_kw - peak_kw, margin_kw, rates.peak_counts, DARK_RISK * rates.demand_charge_per_kw)

    limit_kw = np.maximum(problem.as_interval_mean(problem.import_limit_kw), connection.max_import_kw)
    if (margin_kw := problem.limit_margin_kw) is not None and (connection.max_import_kw + margin_kw > limit_kw).any():
        spread = abs(float(rates.full_import_price.max() - rates.export_price.min()))
        owe("limit", net_kw - limit_kw, margin_kw, np.ones(problem.count, dtype=bool), LIMIT_RISK * spread)

"""Stress scenarios of live control: the charging that would be put off if the net load were higher than forecast.

    (34)  backlog[t] >= (1 - Leaving[t-1]) * backlog[t-1] + h * (import[t] - export[t] + Margin[t] - Cap[t])
          penalties += BacklogPrice * Leaving[t] * backlog[t]

Only the backlog that vehicles leave with is penalised, so a plan that could catch up in time pays nothing.
"""

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Bools, Floats

PEAK_RISK = 0.05
"""On a worse day, each kWh of backlog under the peak costs this share of the demand charge."""
DARK_RISK = 0.012
"""The same on a dark day, which is rare. It is enough to use a peak that is paid for, and seldom enough to raise it."""
LIMIT_RISK = 4.0
"""Under the import limit, each kWh costs this many times the widest spread of prices: more than any trade earns."""


def add(model: Model, problem: Problem, slots: Slots, connection: GridVariables, peak_kw: Variables | None) -> None:
    """Adds (34) for each scenario whose margin the problem gives."""
    rates, keys = problem.rates, connection.keys
    net_kw = connection.import_kw - connection.export_kw
    leaving = _leaving_share(problem, slots)

    def add_scenario(name: str, over_cap_kw: Expression, margin_kw: Floats, applies: Bools, price: float) -> None:
        backlog = model.variables(f"{name}_backlog_kwh", keys, 0.0, INTERVAL_H * np.cumsum(margin_kw) + 1)
        previous = np.maximum(np.arange(problem.count) - 1, 0)
        carried = backlog[previous] * np.append(0.0, 1 - leaving[:-1])
        put_off = INTERVAL_H * (over_cap_kw + margin_kw)
        model.require(f"{name}_backlog", keys[applies], (backlog - carried - put_off).where(applies) >= 0.0)
        model.penalise(price * leaving * backlog)

    if peak_kw is not None and problem.peak_margin_kw is not None:
        price = PEAK_RISK * rates.demand_charge_per_kw
        add_scenario("peak", net_kw - peak_kw, problem.peak_margin_kw, rates.in_demand_hours, price)
    if peak_kw is not None and problem.dark_margin_kw is not None and problem.dark_margin_kw.any():
        price = DARK_RISK * rates.demand_charge_per_kw
        add_scenario("dark", net_kw - peak_kw, problem.dark_margin_kw, rates.in_demand_hours, price)

    limit_kw = np.maximum(problem.upper_grid_kw, connection.max_import_kw)
    if problem.limit_margin_kw is not None and (connection.max_import_kw + problem.limit_margin_kw > limit_kw).any():
        price = LIMIT_RISK * abs(float(rates.full_import_price.max() - rates.export_price.min()))
        always = np.ones(problem.count, dtype=bool)
        add_scenario("limit", net_kw - limit_kw, problem.limit_margin_kw, always, price)


def _leaving_share(problem: Problem, slots: Slots) -> Floats:
    """Returns `Leaving[t]`: the share of the stays present in each interval that end in it with a goal."""
    is_due = slots.is_last & (slots.stays.goal_kwh > 0)[slots.stay]
    present = np.bincount(slots.interval, minlength=problem.count)
    return np.bincount(slots.interval, is_due, problem.count) / np.maximum(present, 1)

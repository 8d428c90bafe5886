"""The sun may give more or less than forecast, so tomorrow's energy costs something between buying and selling.

A plan that takes it for one of the two keeps no room for the sun, or sells what it then has to buy back.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import INTERVAL_H

CHANCE = 1 / 3
"""Of a duller day, and of a brighter one."""


def add(model: Model, problem: Problem, connection: GridVariables) -> None:
    if (doubt_kw := problem.pv_doubt_kw) is None:
        return
    # What a refund could give back is left out. Otherwise buying and selling at once would pay, and call for binaries.
    rates = problem.rates
    kink = np.maximum(rates.full_import_price - rates.export_price - rates.refund_per_kwh, 0)
    doubted = (doubt_kw > 1) & (kink > 0)
    keys, bought, sold = connection.keys[doubted], connection.import_kw[doubted], connection.export_kw[doubted]
    for name, more_kw in (("dull", doubt_kw[doubted]), ("bright", -doubt_kw[doubted])):
        then = model.variables(f"import_if_{name}_kw", keys, 0.0, connection.max_import_kw[doubted] + np.abs(more_kw))
        model.require(f"if_{name}", keys, then >= bought - sold + more_kw)
        model.penalise(CHANCE * INTERVAL_H * kink[doubted] * (then - bought))

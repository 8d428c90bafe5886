"""The demand charge: each billing period pays for what its peak adds to the peak so far.

(23)  import[t] <= peak[m(t)],   for each t in the counted hours
      peak[m] >= PeakSoFar[m]
      money += DemandCharge * sum_m (peak[m] - PeakSoFar[m])
"""

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.problem import Problem

PEAK_ROWS = "peak"
"""The name of the rows whose dual values say what one more kW of peak would save."""


def add(model: Model, problem: Problem, connection: GridVariables) -> Variables | None:
    """Adds (23), and returns `peak[m(t)]` for each interval. Returns None if there is no demand charge."""
    rates = problem.rates
    if not rates.demand_charge_per_kw:
        return None
    periods, period = np.unique(rates.period, return_inverse=True)
    so_far_kw = np.array([problem.account.peaks_kw.get(each, 0.0) for each in periods.tolist()])
    peak = model.variables("peak_kw", periods, so_far_kw, np.maximum(so_far_kw, connection.max_import_kw.max()))
    can_raise = rates.in_demand_hours & (connection.max_import_kw > so_far_kw[period])
    model.require(PEAK_ROWS, connection.keys[can_raise], connection.import_kw[can_raise] <= peak[period[can_raise]])
    model.pay(rates.demand_charge_per_kw * (peak - so_far_kw))
    return peak[period]

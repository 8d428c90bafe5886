"""Three equally likely PV scenarios of live control: the forecast, and one standard deviation below and above it.

    (33)  import_if_low[t]  >= import[t] - export[t] + PvStd[t]
          import_if_high[t] >= import[t] - export[t] - PvStd[t]
          Spread[t] = max(Buy[t] - ExportPrice[t] - Refund, 0)
          penalties += h / 3 * Spread[t] * (import_if_low[t] + import_if_high[t] - 2 * import[t])

Energy in an hour that may or may not have a surplus then costs something between the export and the import price.
A plan that assumed one of the two would keep no room for the PV, or would sell what it later has to buy back.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import INTERVAL_H

SCENARIO_PROBABILITY = 1 / 3
NEGLIGIBLE_STD_KW = 1


def add(model: Model, problem: Problem, connection: GridVariables) -> None:
    std_kw, rates = problem.pv_std_kw, problem.rates
    if std_kw is None:
        return
    # The refund is taken off. Otherwise importing and exporting at once would pay, which would call for binaries.
    spread = np.maximum(rates.full_import_price - rates.export_price - rates.refund_per_kwh, 0)
    uncertain = (std_kw > NEGLIGIBLE_STD_KW) & (spread > 0)
    keys = connection.keys[uncertain]
    imported, exported = connection.import_kw[uncertain], connection.export_kw[uncertain]
    for name, extra_load_kw in (("low", std_kw[uncertain]), ("high", -std_kw[uncertain])):
        most_kw = connection.max_import_kw[uncertain] + np.abs(extra_load_kw)
        imported_then = model.variables(f"import_if_{name}_kw", keys, 0.0, most_kw)
        model.require(f"if_{name}", keys, imported_then >= imported - exported + extra_load_kw)
        model.penalise(SCENARIO_PROBABILITY * INTERVAL_H * spread[uncertain] * (imported_then - imported))

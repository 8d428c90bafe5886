"""The grid connection: the power balance, the grid limits and PV curtailment.

    (19)  import[t] - export[t] = Idle[t] + curtailed[t] + sum_s (charge[s,t] - discharge[s,t])
          curtailed[t] <= Curtailable[t],   import[t] or export[t]
    (20)  Lower[t] - export_overload[t] <= import[t] - export[t] <= Upper[t] + import_overload[t]
          import_overload[t] <= max(Idle[t] - Upper[t], 0)
          export_overload[t] <= max(Lower[t] - Idle[t] - Curtailable[t], 0)
          penalties += h * WOverload * (import_overload[t] + export_overload[t])

A limit gives way only as far as the building or the PV would break it alone, so a plan always exists.
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Floats, Ints


@dataclass(frozen=True)
class GridVariables:
    """The variables at the grid connection and their upper bounds, with an entry for each interval."""

    keys: Ints
    import_kw: Variables
    export_kw: Variables
    curtailed_kw: Variables
    max_import_kw: Floats
    max_export_kw: Floats


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, penalties: Penalties) -> GridVariables:
    keys = problem.first + np.arange(problem.count)
    idle_kw, curtailable_kw = problem.idle_grid_kw, problem.curtailable_kw
    upper_kw, lower_kw = problem.upper_grid_kw, problem.lower_grid_kw
    max_import_overload_kw = np.maximum(idle_kw - upper_kw, 0)
    max_export_overload_kw = np.maximum(lower_kw - idle_kw - curtailable_kw, 0)

    # The range of the grid power. These bounds enforce (20) in every interval that can have no overload.
    chargeable_kw = np.bincount(slots.interval, slots.max_charge_kw, problem.count)
    dischargeable_kw = np.bincount(slots.interval, slots.max_discharge_kw, problem.count)
    highest_kw = np.minimum(upper_kw + max_import_overload_kw, idle_kw + curtailable_kw + chargeable_kw)
    lowest_kw = np.maximum(lower_kw - max_export_overload_kw, idle_kw - dischargeable_kw)
    max_import_kw, max_export_kw = np.maximum(highest_kw, 0), np.maximum(-lowest_kw, 0)

    imported = model.variables("import_kw", keys, np.maximum(lowest_kw, 0), max_import_kw, basic=True)
    exported = model.variables("export_kw", keys, np.maximum(-highest_kw, 0), max_export_kw)
    curtailed = model.variables("curtailed_kw", keys, 0.0, curtailable_kw)
    stores = (flows.charge_kw - flows.discharge_kw).sum_by(slots.interval, problem.count)
    model.require("power_balance", keys, (imported - exported).equals(idle_kw + curtailed + stores), tight=True)
    model.either(imported, exported)

    for name, past_limit, max_overload_kw in (
        ("import", imported - exported - upper_kw, max_import_overload_kw),
        ("export", lower_kw - imported + exported, max_export_overload_kw),
    ):
        possible = max_overload_kw > 0
        overload = model.variables(f"{name}_overload_kw", keys[possible], 0.0, max_overload_kw[possible])
        model.require(f"{name}_limit", keys[possible], past_limit.where(possible) <= overload)
        model.penalise(INTERVAL_H * penalties.overload_per_kwh * overload)
    return GridVariables(keys, imported, exported, curtailed, max_import_kw, max_export_kw)

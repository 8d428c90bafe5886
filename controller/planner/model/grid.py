"""The grid connection: the power balance, its limits, and PV curtailment."""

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
    """An entry for each interval."""

    keys: Ints
    import_kw: Variables
    export_kw: Variables
    curtailed_kw: Variables
    max_import_kw: Floats
    max_export_kw: Floats


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, penalties: Penalties) -> GridVariables:
    keys = problem.first + np.arange(problem.count)
    idle_kw = problem.as_interval_mean(problem.building_kw - problem.pv_kw)
    sheddable_kw = np.maximum(problem.pv_kw, 0) * problem.open_share * problem.curtailable
    upper_kw = problem.as_interval_mean(problem.import_limit_kw)
    lower_kw = problem.as_interval_mean(-problem.export_limit_kw)

    # A limit gives way only as far as the building or the PV breaks it alone, so a plan always exists.
    excess_kw = np.maximum(idle_kw - upper_kw, 0)
    surplus_kw = np.maximum(lower_kw - idle_kw - sheddable_kw, 0)
    chargeable_kw = np.bincount(slots.interval, slots.max_charge_kw, problem.count)
    dischargeable_kw = np.bincount(slots.interval, slots.max_discharge_kw, problem.count)
    highest_kw = np.minimum(upper_kw + excess_kw, idle_kw + sheddable_kw + chargeable_kw)
    lowest_kw = np.maximum(lower_kw - surplus_kw, idle_kw - dischargeable_kw)
    max_import_kw, max_export_kw = np.maximum(highest_kw, 0), np.maximum(-lowest_kw, 0)

    bought = model.variables("import_kw", keys, np.maximum(lowest_kw, 0), max_import_kw, basic=True)
    sold = model.variables("export_kw", keys, np.maximum(-highest_kw, 0), max_export_kw)
    curtailed = model.variables("curtailed_kw", keys, 0.0, sheddable_kw)
    stores = (flows.charge_kw - flows.discharge_kw).sum_by(slots.interval, problem.count)
    model.require("power_balance", keys, (bought - sold).equals(idle_kw + curtailed + stores), tight=True)
    model.either(bought, sold)

    for name, beyond, unaided_kw in (
        ("import", bought - sold - upper_kw, excess_kw),
        ("export", lower_kw - bought + sold, surplus_kw),
    ):
        broken = unaided_kw > 0
        overload = model.variables(f"{name}_overload_kw", keys[broken], 0.0, unaided_kw[broken])
        model.require(f"{name}_limit", keys[broken], beyond.where(broken) <= overload)
        model.penalise(INTERVAL_H * penalties.overload_per_kwh * overload)
    return GridVariables(keys, bought, sold, curtailed, max_import_kw, max_export_kw)

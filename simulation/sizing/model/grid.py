"""The power balance with new generation, and a grid connection whose size is a variable.

This extends eq. 6 and 7 of Gunter, Afridi and Perreault. In each interval:

    new_generation = sum over PV and wind of  yield * added_kw
    connection     = existing_kw + added_kw + deficit_kw

    import - export = building - pv - new_generation + curtailed + sum of (charge - discharge)
    curtailed <= pv + new_generation
    export    <= connection                  unless the site has an export limit of its own
    import    <= fixed limit + deficit_kw    where a limit window or a phase fuse applies
    import    <= peak <= connection          in the intervals that count towards the demand charge
    import    <= connection                  in the others

The peak costs the demand charge.
"""

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.model import storage
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, Floats
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.model.shared import UNLIMITED_KW, SharedVariables
from voltyard.simulation.sizing.weeks import ModelPeriod


def add(
    model: Model,
    case: SizingCase,
    period: ModelPeriod,
    problem: Problem,
    slots: Slots,
    flows: storage.StorageVariables,
    shared: SharedVariables,
    penalties: Penalties,
) -> GridVariables:
    """Adds import, export and curtailment, with all of their constraints but those on the peak and the connection."""
    site, count = case.site, problem.count
    keys = problem.first + np.arange(count)
    generated_kw, max_generation_kw = _new_generation(case, period, problem, shared)
    max_import_kw, max_export_kw = _flow_bounds_kw(case, period, problem, slots, max_generation_kw)
    import_kw = model.variables("import_kw", keys, 0.0, max_import_kw, basic=True)
    export_kw = model.variables("export_kw", keys, 0.0, max_export_kw)
    curtailed_kw = model.variables("curtailed_kw", keys, 0.0, max_generation_kw)

    stores_kw = (flows.charge_kw - flows.discharge_kw).sum_by(slots.interval, count)
    net_load_kw = problem.building_kw - problem.pv_kw - generated_kw + curtailed_kw + stores_kw
    model.require("power_balance", keys, (import_kw - export_kw).equals(net_load_kw), tight=True)

    generates = max_generation_kw > 0
    existing_pv_kw = problem.pv_kw.clip(0)[generates]
    model.require("curtailment", keys[generates], (curtailed_kw - generated_kw).where(generates) <= existing_pv_kw)
    if not site.pv.curtailable:
        model.penalise(INTERVAL_H * penalties.goal_per_kwh * curtailed_kw)

    if site.grid.export_limit_kw is None:
        may_bind = max_export_kw > case.existing_kw["grid"]
        connection_kw = _connection_kw(case, shared, int(may_bind.sum()))
        model.require("export_limit", keys[may_bind], export_kw[may_bind] <= connection_kw)

    fixed_limit_kw = case.fixed_limits_kw[0][period.begin : period.stop]
    may_bind = max_import_kw > fixed_limit_kw
    if may_bind.any():
        allowed_kw = _repeat(shared.deficit_kw, 0, int(may_bind.sum())) + fixed_limit_kw[may_bind]
        model.require("fixed_import_limit", keys[may_bind], import_kw[may_bind] <= allowed_kw)
    return GridVariables(keys, import_kw, export_kw, curtailed_kw, max_import_kw, max_export_kw)


def add_peak(
    model: Model,
    case: SizingCase,
    period: ModelPeriod,
    problem: Problem,
    flows: GridVariables,
    shared: SharedVariables,
    lifecycle_factor: float,
) -> None:
    """Adds the demand charge, and holds the import within the connection.

    A yearly peak is the highest of all periods. Under a monthly charge, each period has a peak of its own.
    """
    peak_kw = shared.peak_kw
    if case.site.tariff.demand_period == "month":
        peak_kw = model.variables("monthly_peak_kw", np.arange(1), 0.0, UNLIMITED_KW)
    # The period pays its share of all the demand charges of the lifecycle, scaled down like its other costs.
    share_of_history = period.weight * problem.count / case.count
    charges = case.lifecycle.annuity_factor * case.demand_charges_a_year * share_of_history
    model.pay(problem.rates.demand_charge_per_kw * charges / lifecycle_factor * peak_kw)

    keys, import_kw = flows.keys, flows.import_kw
    counted = problem.rates.in_demand_hours
    uncounted = ~counted
    model.require("peak", keys[counted], import_kw[counted] <= _repeat(peak_kw, 0, int(counted.sum())))
    model.require("peak_limit", np.arange(1), peak_kw <= _connection_kw(case, shared, 1))
    connection_kw = _connection_kw(case, shared, int(uncounted.sum()))
    model.require("import_limit", keys[uncounted], import_kw[uncounted] <= connection_kw)


def _new_generation(
    case: SizingCase, period: ModelPeriod, problem: Problem, shared: SharedVariables
) -> tuple[Expression, Floats]:
    """Returns the output of the added PV and wind, and an upper bound on all generation, old and new."""
    generated_kw = Expression(problem.count, [])
    max_generation_kw = problem.pv_kw.clip(0)
    for name, whole_yield in case.yields.items():
        output_per_kw = whole_yield[period.begin : period.stop]
        generated_kw += output_per_kw * _repeat(shared.added_kw, case.offer_index(name), problem.count)
        max_generation_kw = max_generation_kw + output_per_kw * case.offers[name].max_kw
    return generated_kw, max_generation_kw


def _flow_bounds_kw(
    case: SizingCase, period: ModelPeriod, problem: Problem, slots: Slots, max_generation_kw: Floats
) -> tuple[Floats, Floats]:
    """Returns the most that any design could import and export in each interval."""
    chargeable_kw = np.bincount(slots.interval, slots.max_charge_kw, problem.count)
    dischargeable_kw = np.bincount(slots.interval, slots.max_discharge_kw, problem.count)
    max_import_kw = np.maximum(problem.building_kw - problem.pv_kw.clip(None, 0) + chargeable_kw, 0)
    max_export_kw = np.maximum(max_generation_kw + dischargeable_kw - problem.building_kw, 0)

    export_limit_kw = case.fixed_limits_kw[1][period.begin : period.stop]
    if case.site.grid.export_limit_kw is not None:
        export_limit_kw = np.minimum(export_limit_kw, case.site.grid.export_limit_kw)
    # What the building itself exports cannot be curtailed, so it is always allowed.
    return max_import_kw, np.minimum(max_export_kw, np.maximum(export_limit_kw, -problem.building_kw))


def _connection_kw(case: SizingCase, shared: SharedVariables, count: int) -> Expression:
    """Returns the size of the connection with its deficit, once for each of `count` rows."""
    connection_kw = _repeat(shared.deficit_kw, 0, count) + case.existing_kw["grid"]
    if case.sizing.grid:
        return connection_kw + _repeat(shared.added_kw, case.offer_index("grid"), count)
    return connection_kw


def _repeat(variables: Variables, index: int, count: int) -> Variables:
    return variables[np.full(count, index)]

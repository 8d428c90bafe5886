"""The power balance with new generation, and a connection whose size is a variable."""

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.model import storage
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.model.shared import FAR_KW, Shared
from voltyard.simulation.sizing.weeks import Period


def _each(variables: Variables, place: int, count: int) -> Variables:
    return variables[np.full(count, place)]


def _limit_kw(case: Case, shared: Shared, count: int) -> Expression:
    limit_kw = _each(shared.lacking_kw, 0, count) + case.existing_kw["grid"]
    return limit_kw + _each(shared.added_kw, list(case.offers).index("grid"), count) if case.sizing.grid else limit_kw


def add(
    model: Model,
    case: Case,
    period: Period,
    problem: Problem,
    slots: Slots,
    flows: storage.StorageVariables,
    shared: Shared,
    penalties: Penalties,
) -> GridVariables:
    count, keys, site = problem.count, problem.first + np.arange(problem.count), case.site
    added_kw, most_kw = Expression(count, []), problem.pv_kw.clip(0)
    for name, per_kw in case.yields.items():
        per_kw = per_kw[period.begin : period.stop]
        added_kw += per_kw * _each(shared.added_kw, list(case.offers).index(name), count)
        most_kw = most_kw + per_kw * case.offers[name].max_kw
    chargeable_kw, dischargeable_kw = (
        np.bincount(slots.interval, each, count) for each in (slots.max_charge_kw, slots.max_discharge_kw)
    )
    max_import_kw = np.maximum(problem.building_kw - problem.pv_kw.clip(None, 0) + chargeable_kw, 0)
    max_export_kw = np.maximum(most_kw + dischargeable_kw - problem.building_kw, 0)
    fixed_import_kw, fixed_export_kw = (limits_kw[period.begin : period.stop] for limits_kw in case.fixed_limits_kw)
    if site.grid.export_limit_kw is not None:
        fixed_export_kw = np.minimum(fixed_export_kw, site.grid.export_limit_kw)
    max_export_kw = np.minimum(max_export_kw, np.maximum(fixed_export_kw, -problem.building_kw))

    bought = model.variables("import_kw", keys, 0.0, max_import_kw, basic=True)
    sold = model.variables("export_kw", keys, 0.0, max_export_kw)
    curtailed = model.variables("curtailed_kw", keys, 0.0, most_kw)
    stores = (flows.charge_kw - flows.discharge_kw).sum_by(slots.interval, count)
    balance = (bought - sold).equals(problem.building_kw - problem.pv_kw - added_kw + curtailed + stores)
    model.require("power_balance", keys, balance, tight=True)
    shines = most_kw > 0
    model.require("curtailment", keys[shines], (curtailed - added_kw).where(shines) <= problem.pv_kw.clip(0)[shines])
    if not site.pv.curtailable:
        model.penalise(INTERVAL_H * penalties.goal_per_kwh * curtailed)
    if site.grid.export_limit_kw is None:
        may_pass = max_export_kw > case.existing_kw["grid"]
        model.require("export_limit", keys[may_pass], sold[may_pass] <= _limit_kw(case, shared, int(may_pass.sum())))
    if (may_bind := max_import_kw > fixed_import_kw).any():
        lacking_kw = _each(shared.lacking_kw, 0, int(may_bind.sum()))
        model.require("fixed_import_limit", keys[may_bind], bought[may_bind] <= lacking_kw + fixed_import_kw[may_bind])
    return GridVariables(keys, bought, sold, curtailed, max_import_kw, max_export_kw)


def pay_for_peak(
    model: Model, case: Case, period: Period, problem: Problem, connection: GridVariables, shared: Shared, factor: float
) -> None:
    """A yearly peak is the highest of all periods. A monthly one is each period's own."""
    one, keys, counts = np.arange(1), connection.keys, problem.rates.peak_counts
    monthly = case.site.tariff.demand_period == "month"
    peak_kw = model.variables("monthly_peak_kw", one, 0.0, FAR_KW) if monthly else shared.peak_kw
    share_of_history = period.weight * problem.count / case.count
    charges = case.lifecycle.yearly * (12 if monthly else 1) * share_of_history
    model.pay(problem.rates.demand_charge_per_kw * charges / factor * peak_kw)
    model.require("peak", keys[counts], connection.import_kw[counts] <= _each(peak_kw, 0, int(counts.sum())))
    model.require("peak_limit", one, peak_kw <= _limit_kw(case, shared, 1))
    model.require(
        "import_limit", keys[~counts], connection.import_kw[~counts] <= _limit_kw(case, shared, int((~counts).sum()))
    )

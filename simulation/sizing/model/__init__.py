"""The linear program for one period of the history, in which the sizes of the equipment are variables.

It reuses the planner's constraint families for the stores, departures, circuits, tariff, wear and levies. It adds
`grid`, `new_storage` and `weekly`, which tie the flows to the variables in `shared`. `stacking` joins several periods.

Costs stay on the scale of one period and not of the lifecycle, so that the solver sees numbers like those of a plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from voltyard.controller.planner.algebra import Model, Program, Variables
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.model import ageing, circuits, departures, levies, storage, tariff
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import OtherGroups, Problem, Stay, Store
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.definition import StorageOffer
from voltyard.simulation.sizing.inputs.lifecycle import Size
from voltyard.simulation.sizing.model import grid, new_storage, weekly
from voltyard.simulation.sizing.model.shared import SharedVariables
from voltyard.simulation.sizing.weeks import ModelPeriod


@dataclass(frozen=True)
class PeriodModel:
    program: Program
    shared: SharedVariables
    opening_kwh: Variables
    """The energy above its floor with which each storage on offer starts the period."""


def lifecycle_factor(case: SizingCase, period: ModelPeriod) -> float:
    """Returns the factor that turns a period's cost into its part of the lifecycle cost."""
    return case.lifecycle.annuity_factor * case.spans_a_year * period.weight


def formulate(case: SizingCase, period: ModelPeriod) -> PeriodModel:
    """Returns a period's program. The sizes have no cost in it yet, so that the caller can try several prices."""
    problem = _period_problem(case, period)
    factor = lifecycle_factor(case, period)
    model = Model()
    shared = SharedVariables.of(model, case)
    slots = Slots(problem)
    others = OtherGroups.none(problem)

    # Building anything on offer must be cheaper than a connection that is too small. The planner's penalties outweigh
    # the demand charge, so passing this price off as one makes leaving a truck short dearer still.
    deficit_per_kw = 2 * (_highest_cost_per_kw(case) / factor + 1.0)
    penalties = Penalties.of(replace(problem, rates=replace(problem.rates, demand_charge_per_kw=deficit_per_kw)), slots)
    model.penalise(deficit_per_kw * shared.deficit_kw)

    flows = storage.add(model, problem, slots)
    departures.add(model, problem, slots, flows, penalties)
    circuits.add(model, problem, slots, flows, others)
    connection = grid.add(model, case, period, problem, slots, flows, shared, penalties)
    # A steeper tie-break than this would change the design.
    tariff.add(model, problem, slots, flows, connection, tariff.TIE_BREAK_PER_KWH)
    ageing.add(model, problem, slots, flows)
    levies.add(model, problem, slots, flows, connection, others)
    grid.add_peak(model, case, period, problem, connection, shared, factor)
    opening_kwh = new_storage.add(model, case, slots, flows, shared)
    if problem.count < case.count:
        weekly.add(model, problem, slots, flows, existing_stores=len(problem.stores) - len(case.sizing.storage))
    return PeriodModel(model.program(), shared, opening_kwh)


def _period_problem(case: SizingCase, period: ModelPeriod) -> Problem:
    """Returns a period as the planner's problem, with each storage on offer added at its largest."""
    start = float((case.first + period.begin) * INTERVAL_S)
    end = float((case.first + period.stop) * INTERVAL_S)
    problem = span_problem(case.site, case.history, start, end, case.sizing.strategy == "bidirectional")
    stores = problem.stores
    if problem.count != case.count:
        stores = tuple(store.open_ended() for store in stores)
    stores += tuple(_largest_store(offer, start, end) for offer in case.sizing.storage)
    # Without binaries, an export price above the import price would make buying and selling at once look profitable.
    rates = replace(problem.rates, export_price=np.minimum(problem.rates.export_price, problem.rates.full_import_price))
    return replace(problem, stores=stores, rates=rates, pv_kw=case.existing_pv_kw[period.begin : period.stop])


def _largest_store(offer: StorageOffer, start: float, end: float) -> Store:
    """Returns the offer as a store whose energy counts from its floor."""
    return Store(
        id=f"new {offer.name}",
        energy_kwh=0.0,
        floor_kwh=0.0,
        ceiling_kwh=offer.max_kwh * offer.usable_share,
        stays=(Stay(start, end, offer.max_kw, offer.max_kw),),
        charge_efficiency=offer.one_way_efficiency,
        discharge_efficiency=offer.one_way_efficiency,
        is_vehicle=False,
    )


def _highest_cost_per_kw(case: SizingCase) -> float:
    """Returns a bound on the lifecycle cost of supplying one more kW: the demand charge and all offers together."""
    lifecycle = case.lifecycle
    costs = [case.site.tariff.demand_charge_per_kw * lifecycle.annuity_factor * case.demand_charges_a_year]
    for offer in case.offers.values():
        # A storage may have to supply that kW for 24 hours.
        kwh = 24 / offer.usable_share / offer.efficiency if isinstance(offer, StorageOffer) else 0.0
        costs.append(lifecycle.cost_of_unit(offer, Size(1.0, kwh)))
    return sum(costs)

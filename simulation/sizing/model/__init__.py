"""One period of the sizing model: the planner's own families, under a plant and a connection whose sizes are variables.

Costs are those of an average period, so that the solver sees numbers of the size that it sees in a plan.
"""

from dataclasses import dataclass, replace

from voltyard.controller.planner.algebra import Model, Program, Variables
from voltyard.controller.planner.model import ageing, circuits, departures, levies, storage, tariff
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.problem import OtherGroups
from voltyard.controller.planner.slots import Slots
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.definition import StorageOffer
from voltyard.simulation.sizing.inputs.lifecycle import Size, price
from voltyard.simulation.sizing.model import grid, new_storage, weekly
from voltyard.simulation.sizing.model.problem import period_problem
from voltyard.simulation.sizing.model.shared import Shared
from voltyard.simulation.sizing.weeks import Period


@dataclass(frozen=True)
class Part:
    program: Program
    shared: Shared
    opening_kwh: Variables
    """Of each storage on offer, above its floor."""


def formulate(case: Case, period: Period, lifecycle_factor: float) -> Part:
    """`lifecycle_factor` turns this period's costs into their part of the lifecycle's."""
    model, problem = Model(), period_problem(case, period)
    shared, slots, others = Shared.of(model, case), Slots(problem), OtherGroups.none(problem)
    dearest_per_kw = _dearest_per_kw(case) / lifecycle_factor + 1.0
    penalties = Penalties.of(
        replace(problem, rates=replace(problem.rates, demand_charge_per_kw=2 * dearest_per_kw)), slots
    )
    model.penalise(2 * dearest_per_kw * shared.lacking_kw)

    flows = storage.add(model, problem, slots)
    departures.add(model, problem, slots, flows, penalties)
    circuits.add(model, problem, slots, flows, others)
    connection = grid.add(model, case, period, problem, slots, flows, shared, penalties)
    tariff.add(model, problem, slots, flows, connection, tariff.TIE_BREAK_PER_KWH)  # Steeper would tip the design.
    ageing.add(model, problem, slots, flows)
    levies.add(model, problem, slots, flows, connection, others)
    grid.pay_for_peak(model, case, period, problem, connection, shared, lifecycle_factor)
    opening_kwh = new_storage.add(model, case, slots, flows, shared)
    if problem.count < case.count:
        weekly.add(model, problem, slots, flows, len(problem.stores) - len(case.sizing.storage))
    return Part(model.program(), shared, opening_kwh)


def _dearest_per_kw(case: Case) -> float:
    """What one more kW for a quarter of an hour could cost over the lifecycle, by any means on offer."""
    life, tariff_ = case.lifecycle, case.site.tariff
    amounts = [tariff_.demand_charge_per_kw * life.yearly * (12 if tariff_.demand_period == "month" else 1)]
    for offer in case.offers.values():
        # A storage may have to give that kW for a whole day.
        kwh = 24 / (offer.max_soc - offer.min_soc) / offer.efficiency if isinstance(offer, StorageOffer) else 0.0
        amounts.append(life.factor(offer) * (price(offer, Size(1.0, kwh)) - offer.fixed_cost))
    return sum(amounts)

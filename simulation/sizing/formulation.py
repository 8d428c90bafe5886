"""One period of the sizing model: the planner's own families, under a plant and a connection whose sizes are variables.

Costs are those of an average period, so that the solver sees numbers of the size that it sees in a plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.foresight.span import span_problem
from controller.planner.algebra import Expression, Model, Program, Variables
from controller.planner.families import ageing, circuits, departures, levies, storage, tariff
from controller.planner.families.grid import Connection
from controller.planner.families.penalties import Penalties
from controller.planner.problem import Others, Problem, Stay, Store, end_value
from controller.planner.slots import Slots
from controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S
from simulation.sizing.case import Case
from simulation.sizing.definition import StorageOffer
from simulation.sizing.lifecycle import Size, price
from simulation.sizing.weeks import Period

REFILL_SHARE = 0.25
"""A truck that is back shortly before a week's end is asked for what this share of its power can put back."""
FAR_KW = 1e7


@dataclass(frozen=True)
class Shared:
    """The variables that all periods have in common. They come first in each."""

    added_kw: Variables
    added_kwh: Variables
    """An entry for each offer."""
    lacking_kw: Variables
    """What the largest connection is too small by."""
    peak_kw: Variables
    """Of the year."""

    @classmethod
    def of(cls, model: Model, case: Case) -> "Shared":
        offers, keys, one = case.offers, np.arange(len(case.offers)), np.arange(1)
        most_kw = np.array([offer.max_kw - case.existing_kw.get(name, 0.0) for name, offer in offers.items()])
        most_kwh = np.array([offer.max_kwh if isinstance(offer, StorageOffer) else 0.0 for offer in offers.values()])
        return cls(
            model.variables("added_kw", keys, 0.0, most_kw),
            model.variables("added_kwh", keys, 0.0, most_kwh),
            model.variables("lacking_kw", one, 0.0, FAR_KW),
            model.variables("yearly_peak_kw", one, 0.0, FAR_KW),
        )

    @property
    def count(self) -> int:
        return 2 * self.added_kw.size + 2


@dataclass(frozen=True)
class Part:
    program: Program
    shared: Shared
    opening_kwh: Variables
    """Of each storage on offer, above its floor."""


def formulate(case: Case, period: Period, lifecycle_factor: float) -> Part:
    """`lifecycle_factor` turns this period's costs into their part of the lifecycle's."""
    model, problem = Model(), _problem(case, period)
    shared, slots, others = Shared.of(model, case), Slots(problem), Others.none(problem)
    dearest_per_kw = _dearest_per_kw(case) / lifecycle_factor + 1.0
    penalties = Penalties.of(
        replace(problem, rates=replace(problem.rates, demand_charge_per_kw=2 * dearest_per_kw)), slots
    )
    model.penalise(2 * dearest_per_kw * shared.lacking_kw)

    flows = storage.add(model, problem, slots)
    departures.add(model, problem, slots, flows, penalties)
    circuits.add(model, problem, slots, flows, others)
    connection = _connect(model, case, period, problem, slots, flows, shared, penalties)
    tariff.add(model, problem, slots, flows, connection, tariff.TIE_BREAK_PER_KWH)  # Steeper would tip the design.
    ageing.add(model, problem, slots, flows)
    levies.add(model, problem, slots, flows, connection, others)
    _pay_for_peak(model, case, period, problem, connection, shared, lifecycle_factor)
    opening_kwh = _size_storage(model, case, slots, flows, shared)
    if problem.count < case.count:
        # What the batteries end a week short of is bought in the next.
        stays, last = slots.stays, slots.stays.is_last & slots.stays.is_vehicle
        per_kwh = end_value(problem.rates, problem.pv_kw > problem.building_kw) / stays.charge_efficiency[last]
        model.pay(per_kwh * (stays.initial_kwh[last] - flows.leaving_kwh[last]))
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


def _problem(case: Case, period: Period) -> Problem:
    start, end = (float((case.first + at) * INTERVAL_S) for at in (period.begin, period.stop))
    problem = span_problem(case.site, case.history, start, end, case.sizing.strategy == "bidirectional")
    stores = problem.stores if problem.count == case.count else tuple(map(_unhurried, problem.stores))
    for offer in case.sizing.storage:
        stay, one_way = Stay(start, end, offer.max_kw, offer.max_kw), offer.efficiency**0.5
        usable_kwh = offer.max_kwh * (offer.max_soc - offer.min_soc)
        new = Store(f"new {offer.name}", 0.0, 0.0, usable_kwh, (stay,), is_vehicle=False)
        stores += (replace(new, charge_efficiency=one_way, discharge_efficiency=one_way),)
    # Without binaries, selling above the price of buying would pass for a profit.
    rates = replace(problem.rates, export_price=np.minimum(problem.rates.export_price, problem.rates.full_import_price))
    return replace(problem, stores=stores, rates=rates, pv_kw=case.existing_pv_kw[period.begin : period.stop])


def _unhurried(store: Store) -> Store:
    """The end of a week is no departure, so a rush to refill by then must not size the connection."""
    if len(store.stays) < 2:
        return store
    before, last = store.stays[-2:]
    reach_kwh = before.goal_kwh - before.trip_kwh + REFILL_SHARE * last.max_charge_kw * (last.end - last.start) / HOUR_S
    return replace(store, stays=(*store.stays[:-1], replace(last, goal_kwh=min(last.goal_kwh, reach_kwh))))


def _each(variables: Variables, place: int, count: int) -> Variables:
    return variables[np.full(count, place)]


def _limit_kw(case: Case, shared: Shared, count: int) -> Expression:
    limit_kw = _each(shared.lacking_kw, 0, count) + case.existing_kw["grid"]
    return limit_kw + _each(shared.added_kw, list(case.offers).index("grid"), count) if case.sizing.grid else limit_kw


def _connect(
    model: Model,
    case: Case,
    period: Period,
    problem: Problem,
    slots: Slots,
    flows: storage.Flows,
    shared: Shared,
    penalties: Penalties,
) -> Connection:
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
    if site.grid.export_limit_kw is not None:
        max_export_kw = np.minimum(max_export_kw, np.maximum(site.grid.export_limit_kw, -problem.building_kw))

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
    return Connection(keys, bought, sold, curtailed, max_import_kw, max_export_kw)


def _pay_for_peak(
    model: Model, case: Case, period: Period, problem: Problem, connection: Connection, shared: Shared, factor: float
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


def _size_storage(model: Model, case: Case, slots: Slots, flows: storage.Flows, shared: Shared) -> Variables:
    """Each starts a period at a level of its own choice, and ends it there."""
    offers, stays = case.sizing.storage, slots.stays
    first_stay, first_offer = stays.count - len(offers), len(case.offers) - len(offers)
    own, new = slots.stay >= first_stay, slice(first_stay, None)
    which = slots.stay[own] - first_stay
    usable = np.array([offer.max_soc - offer.min_soc for offer in offers])
    both_ways_kw = flows.charge_kw[own] + flows.discharge_kw.where(own)
    model.require("storage_power", slots.key[own], both_ways_kw <= shared.added_kw[first_offer + which])
    model.require(
        "storage_energy", slots.key[own], flows.energy_kwh[own] <= usable[which] * shared.added_kwh[first_offer + which]
    )
    model.price_states(own)
    model.loosen(flows.arrival_kwh[new], stays.ceiling_kwh[new])
    model.require("storage_cycle", stays.key[new], flows.leaving_kwh[new].equals(flows.arrival_kwh[new]))
    return flows.arrival_kwh[new]

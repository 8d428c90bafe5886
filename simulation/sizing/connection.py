"""The smallest grid connection that serves the fleet, and the largest fleet that the connection serves.

Both are asked of the site as it stands, over the whole history. A larger fleet is this one scaled up, with the same
timetable. So the fleet is left as it is, and the rest of the site is scaled down.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from controller.bill import Account
from controller.foresight.span import span_problem, window
from controller.planner.plan import Plan
from controller.planner.problem import Problem, Store
from controller.planner.solver import Planner
from controller.rates import Rates
from controller.site import MAX_DEVICES
from controller.site.settings import Strategy
from controller.timebase import INTERVALS_PER_DAY
from simulation import runs
from simulation.sizing.inputs.case import Case

KEPT, AHEAD = 6 * INTERVALS_PER_DAY, INTERVALS_PER_DAY
PEAK_PRICE, END_VALUE = 100.0, 0.05
"""Only the peak counts. Below it, fuller is better, which leaves the next window its best chance."""
AMPLE_KW, SLACK_KW = 1e7, 1e-3


@dataclass(frozen=True)
class Answer:
    smallest_kw: float
    most_trucks: int
    """`MAX_DEVICES` stands for that many or more."""


def connection_answer(case: Case, strategy: Strategy) -> Answer:
    site, trucks = case.site, len(case.site.vehicles)
    if strategy in (Strategy.UNIDIRECTIONAL, Strategy.BIDIRECTIONAL):
        whole = _peak_problem(span_problem(site, case.history, *case.span, strategy is Strategy.BIDIRECTIONAL))
        planner = Planner(site.planner, thorough=False)
        return Answer(_smallest_kw(whole, planner), _most_trucks(whole, planner, site.grid.import_limit_kw, trucks))
    flows = runs.plan(site, case.history, *case.span, strategy).flows
    truck_kw, room_kw = flows.power_kw.sum(axis=0) / trucks, site.grid.import_limit_kw - flows.building_kw + flows.pv_kw
    most = int((room_kw[truck_kw > 0] / truck_kw[truck_kw > 0] + 1e-9).min(initial=MAX_DEVICES))
    return Answer(
        float(flows.grid_kw.max(initial=0.0)), most if (most * truck_kw <= room_kw + SLACK_KW).all() and most > 0 else 0
    )


def _peak_problem(whole: Problem) -> Problem:
    """Energy is free, every hour counts, and nothing is due at the end of the history."""
    free, ample = np.zeros(whole.count), np.full(whole.count, AMPLE_KW)
    rates = Rates(free, free, free, free.astype(np.int64), free == 0, demand_charge_per_kw=PEAK_PRICE)
    stores = tuple(replace(each.open_ended(), wear_per_kwh=0.0) for each in whole.stores)
    return replace(whole, rates=rates, stores=stores, import_limit_kw=ample, export_limit_kw=ample)


def _windows(whole: Problem, solve: Callable[[Problem], Plan]) -> Iterator[Plan]:
    energies_kwh = [store.energy_kwh for store in whole.stores]
    for at in range(0, whole.count, KEPT):
        part = window(whole, at, min(at + KEPT + AHEAD, whole.count), energies_kwh, Account())
        yield (plan := solve(replace(part, end_value_per_kwh=END_VALUE)))
        energies_kwh = plan.energy_kwh[:, :KEPT][:, -1].tolist()


def _smallest_kw(whole: Problem, planner: Planner) -> float:
    peak_kw = 0.0
    for plan in _windows(whole, lambda part: planner.plan(replace(part, account=Account({0: peak_kw})))):  # noqa: B023
        peak_kw = max(peak_kw, float(plan.grid_kw.max()))
    return peak_kw


def _most_trucks(whole: Problem, planner: Planner, limit_kw: float, trucks: int) -> int:
    most = MAX_DEVICES

    def solve(part: Problem) -> Plan:
        nonlocal most
        plans: dict[int, Plan] = {}

        def needed_kw(count: int, free_kw: float = 0.0) -> float:
            share = trucks / count
            plan = planner.plan(replace(_rest_scaled(part, share), account=Account({0: share * free_kw})))
            plans[count] = replace(
                plan, energy_kwh=plan.energy_kwh / [[1.0 if each.is_vehicle else share] for each in part.stores]
            )
            return float(plan.grid_kw.max()) / share

        if (at_most_kw := needed_kw(most, limit_kw)) > limit_kw + SLACK_KW:
            most = _largest(needed_kw, most, at_most_kw, limit_kw + SLACK_KW)
            if most:
                needed_kw(most, limit_kw)
        return plans[max(most, 1)]

    for _ in _windows(whole, solve):
        if not most:
            break
    return most


def _largest(needed_kw: Callable[[int], float], high: int, high_kw: float, limit_kw: float) -> int:
    """The largest count below `high` that needs no more than the limit. The need is close to a straight line."""
    low, last = 0, ((0, 0.0), (high, high_kw))
    while high - low > 1:
        (one, one_kw), (other, other_kw) = last
        slope = (other_kw - one_kw) / (other - one)
        guess = other + (limit_kw - other_kw) / slope if slope > 1e-6 else inf
        count = max(int(guess), low + 1) if low - 1 <= guess < high else (low + high) // 2
        kw = needed_kw(count)
        low, high = (count, high) if kw <= limit_kw else (low, count)
        last = last[1], (count, kw)
    return low


def _rest_scaled(problem: Problem, share: float) -> Problem:
    def scaled(store: Store) -> Store:
        if store.is_vehicle:
            return store
        (stay,) = store.stays
        powers = replace(
            stay,
            max_charge_kw=share * stay.max_charge_kw,
            max_discharge_kw=share * stay.max_discharge_kw,
            min_power_kw=0.0,
        )
        return replace(
            store,
            stays=(powers,),
            energy_kwh=share * store.energy_kwh,
            floor_kwh=share * store.floor_kwh,
            ceiling_kwh=share * store.ceiling_kwh,
        )

    stores = tuple(map(scaled, problem.stores))
    return replace(problem, stores=stores, building_kw=share * problem.building_kw, pv_kw=share * problem.pv_kw)

"""The smallest grid connection that serves the fleet, and the largest fleet that the connection serves.

Both are asked of the site as it stands, over the whole history. A larger fleet is this one scaled up, with the same
timetable. So the fleet is left as it is, and the rest of the site is scaled down. The site's windows and fuses
hold on a connection of any size.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.billing.bill import Account
from voltyard.controller.billing.rates import Rates
from voltyard.controller.planner.long_horizon.span import span_problem, window
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem, Store
from voltyard.controller.site import MAX_DEVICES
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVALS_PER_DAY, Floats
from voltyard.controller.trips import READY_TOLERANCE_KWH
from voltyard.simulation import runs
from voltyard.simulation.sizing.inputs.case import Case

KEPT, AHEAD = 6 * INTERVALS_PER_DAY, INTERVALS_PER_DAY
PEAK_PRICE, END_VALUE = 100.0, 0.05
"""Only the peak counts. Below it, fuller is better, which leaves the next window its best chance."""
AMPLE_KW, SLACK_KW = 1e7, 1e-3


@dataclass(frozen=True)
class Answer:
    smallest_kw: float
    most_trucks: int
    """`MAX_DEVICES` stands for that many or more."""
    breaks_site_limits: bool = False
    """No connection serves the fleet within the site's windows and fuses, and `smallest_kw` leaves them out."""


def connection_answer(case: Case, strategy: Strategy) -> Answer:
    site, trucks = case.site, len(case.site.vehicles)
    fixed_kw, _ = case.fixed_limits_kw
    if strategy in (Strategy.UNIDIRECTIONAL, Strategy.BIDIRECTIONAL):
        two_way = strategy is Strategy.BIDIRECTIONAL
        whole = _peak_problem(span_problem(site, case.history, *case.span, two_way), fixed_kw)
        planner = Planner(site.planner, thorough=False)
        smallest_kw, breaks_site_limits = _smallest_kw(whole, planner)
        if breaks_site_limits:
            smallest_kw, _ = _smallest_kw(_unlimited(whole), planner)
        return Answer(smallest_kw, _most_trucks(whole, planner, site.grid.import_limit_kw, trucks), breaks_site_limits)
    flows = runs.plan(site, case.history, *case.span, strategy).flows
    truck_kw = flows.power_kw.sum(axis=0) / trucks
    room_kw = np.minimum(fixed_kw, site.grid.import_limit_kw) - flows.building_kw + flows.pv_kw
    most = int((room_kw[truck_kw > 0] / truck_kw[truck_kw > 0] + 1e-9).min(initial=MAX_DEVICES))
    return Answer(
        smallest_kw=float(flows.grid_kw.max(initial=0.0)),
        most_trucks=most if (most * truck_kw <= room_kw + SLACK_KW).all() and most > 0 else 0,
        breaks_site_limits=bool((flows.grid_kw > fixed_kw + SLACK_KW).any()),
    )


def _peak_problem(whole: Problem, fixed_kw: Floats) -> Problem:
    """Energy is free, every hour counts, and nothing is due at the end of the history."""
    free, ample = np.zeros(whole.count), np.full(whole.count, AMPLE_KW)
    rates = Rates(free, free, free, free.astype(np.int64), free == 0, demand_charge_per_kw=PEAK_PRICE)
    stores = tuple(replace(each.open_ended(), wear_per_kwh=0.0) for each in whole.stores)
    return replace(
        whole, rates=rates, stores=stores, import_limit_kw=np.minimum(fixed_kw, ample), export_limit_kw=ample
    )


def _fails_fixed_limits(problem: Problem, plan: Plan, planner: Planner) -> bool:
    """Returns whether the plan passes a window or a fuse, or leaves trucks short that it would serve without them."""
    if (problem.import_limit_kw >= AMPLE_KW).all():
        return False
    if (plan.grid_kw > problem.import_limit_kw + SLACK_KW).any():
        return True
    if _shortfall_kwh(plan) <= READY_TOLERANCE_KWH:
        return False
    return _shortfall_kwh(plan) > _shortfall_kwh(planner.plan(_unlimited(problem))) + READY_TOLERANCE_KWH


def _unlimited(problem: Problem) -> Problem:
    return replace(problem, import_limit_kw=np.full(problem.count, AMPLE_KW))


def _shortfall_kwh(plan: Plan) -> float:
    return sum(each.shortfall_kwh + each.public_kwh for each in plan.departures)


def _windows(whole: Problem, solve: Callable[[Problem], Plan]) -> Iterator[Plan]:
    energies_kwh = [store.energy_kwh for store in whole.stores]
    for at in range(0, whole.count, KEPT):
        part = window(whole, at, min(at + KEPT + AHEAD, whole.count), energies_kwh, Account())
        yield (plan := solve(replace(part, end_value_per_kwh=END_VALUE)))
        energies_kwh = plan.energy_kwh[:, :KEPT][:, -1].tolist()


def _smallest_kw(whole: Problem, planner: Planner) -> tuple[float, bool]:
    """Returns the peak that the fleet needs, and whether the search broke off at a window or a fuse."""
    peak_kw, failed = 0.0, False

    def solve(part: Problem) -> Plan:
        nonlocal failed
        problem = replace(part, account=Account({0: peak_kw}))
        plan = planner.plan(problem)
        failed = _fails_fixed_limits(problem, plan, planner)
        return plan

    for plan in _windows(whole, solve):
        if failed:
            break
        peak_kw = max(peak_kw, float(plan.grid_kw.max()))
    return peak_kw, failed


def _most_trucks(whole: Problem, planner: Planner, limit_kw: float, trucks: int) -> int:
    most = MAX_DEVICES

    def solve(part: Problem) -> Plan:
        nonlocal most
        plans: dict[int, Plan] = {}

        def needed_kw(count: int, free_kw: float = 0.0) -> float:
            share = trucks / count
            problem = replace(_rest_scaled(part, share), account=Account({0: share * free_kw}))
            plan = planner.plan(problem)
            plans[count] = replace(
                plan, energy_kwh=plan.energy_kwh / [[1.0 if each.is_vehicle else share] for each in part.stores]
            )
            return inf if _fails_fixed_limits(problem, plan, planner) else float(plan.grid_kw.max()) / share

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
    """The largest count below `high` that needs no more than the limit. The need is close to a straight line.

    It is infinite where a window or a fuse stands in the way, and the search then halves its range.
    """
    low, last = 0, ((0, 0.0), (high, high_kw))
    while high - low > 1:
        (one, one_kw), (other, other_kw) = last
        slope = (other_kw - one_kw) / (other - one)
        guess = other + (limit_kw - other_kw) / slope if 1e-6 < slope < inf else inf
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
    is_limited = problem.import_limit_kw < AMPLE_KW
    return replace(
        problem,
        stores=stores,
        building_kw=share * problem.building_kw,
        pv_kw=share * problem.pv_kw,
        import_limit_kw=np.where(is_limited, share * problem.import_limit_kw, AMPLE_KW),
    )

"""Finds the smallest grid connection that serves the fleet, and the largest fleet that the connection serves.

Both are found for the site as it stands, over the whole history. A larger fleet is the present one scaled up, with the
same timetable. The model does the equivalent: it leaves the fleet as it is, and scales the rest of the site down.

The site's limit windows and phase fuses hold on a connection of any size. They are called its fixed limits here.
"""

from collections.abc import Callable, Sequence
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
from voltyard.simulation.sizing.inputs.case import SizingCase

STEP_INTERVALS = 6 * INTERVALS_PER_DAY
LOOKAHEAD_INTERVALS = INTERVALS_PER_DAY
"""The history is planned in rolling windows. Each keeps its first six days, and looks one day further."""
PEAK_PRICE_PER_KW = 100.0
END_VALUE_PER_KWH = 0.05
"""The peak far outweighs this. Below the peak, fuller batteries are better, since they help the next window."""
UNLIMITED_KW = 1e7
TOLERANCE_KW = 1e-3
MIN_KW_PER_TRUCK = 1e-6
"""A flatter slope of power over fleet size is rounding, and cannot be extrapolated."""


@dataclass(frozen=True)
class ConnectionCapacity:
    smallest_kw: float
    """The smallest connection that serves the present fleet."""
    most_trucks: int
    """The largest fleet that the present connection serves. `MAX_DEVICES` stands for that many or more."""
    breaks_site_limits: bool = False
    """Whether no connection serves the fleet within the fixed limits. If so, `smallest_kw` ignores them."""


def connection_capacity(case: SizingCase, strategy: Strategy) -> ConnectionCapacity:
    if strategy in (Strategy.UNIDIRECTIONAL, Strategy.BIDIRECTIONAL):
        return _capacity_with_planner(case, two_way=strategy is Strategy.BIDIRECTIONAL)
    return _capacity_without_planner(case, strategy)


def _capacity_without_planner(case: SizingCase, strategy: Strategy) -> ConnectionCapacity:
    """Trucks that ignore the connection draw the same on any, so one run gives both figures."""
    site = case.site
    fixed_limit_kw, _ = case.fixed_limits_kw
    flows = runs.plan(site, case.history, *case.span, strategy).flows
    per_truck_kw = flows.power_kw.sum(axis=0) / len(site.vehicles)
    headroom_kw = np.minimum(fixed_limit_kw, site.grid.import_limit_kw) - flows.building_kw + flows.pv_kw
    charging = per_truck_kw > 0
    trucks = int((headroom_kw[charging] / per_truck_kw[charging] + 1e-9).min(initial=MAX_DEVICES))
    # The building alone may exceed the limit while no truck charges.
    always_fits = (trucks * per_truck_kw <= headroom_kw + TOLERANCE_KW).all()
    return ConnectionCapacity(
        smallest_kw=float(flows.grid_kw.max(initial=0.0)),
        most_trucks=max(trucks, 0) if always_fits else 0,
        breaks_site_limits=bool((flows.grid_kw > fixed_limit_kw + TOLERANCE_KW).any()),
    )


def _capacity_with_planner(case: SizingCase, two_way: bool) -> ConnectionCapacity:
    site = case.site
    fixed_limit_kw, _ = case.fixed_limits_kw
    whole = _peak_only_problem(span_problem(site, case.history, *case.span, two_way), fixed_limit_kw)
    planner = Planner(site.planner, thorough=False)
    smallest_kw, breaks_site_limits = _smallest_peak_kw(whole, planner)
    if breaks_site_limits:
        smallest_kw, _ = _smallest_peak_kw(_without_import_limit(whole), planner)
    most_trucks = _most_trucks(whole, planner, site.grid.import_limit_kw, len(site.vehicles))
    return ConnectionCapacity(smallest_kw, most_trucks, breaks_site_limits)


def _peak_only_problem(whole: Problem, fixed_limit_kw: Floats) -> Problem:
    """Returns the problem with free energy, no wear, a peak that counts at all hours, and nothing due at its end."""
    free = np.zeros(whole.count)
    rates = Rates(
        import_price=free,
        export_price=free,
        grid_fee_per_kwh=free,
        period=np.zeros(whole.count, dtype=np.int64),
        in_demand_hours=np.ones(whole.count, dtype=bool),
        demand_charge_per_kw=PEAK_PRICE_PER_KW,
    )
    return replace(
        whole,
        rates=rates,
        stores=tuple(replace(store.open_ended(), wear_per_kwh=0.0) for store in whole.stores),
        import_limit_kw=np.minimum(fixed_limit_kw, UNLIMITED_KW),
        export_limit_kw=np.full(whole.count, UNLIMITED_KW),
    )


def _smallest_peak_kw(whole: Problem, planner: Planner) -> tuple[float, bool]:
    """Returns the peak that the fleet needs, and whether the search stopped early at a fixed limit."""
    peak_kw = 0.0
    energies_kwh = [store.energy_kwh for store in whole.stores]
    for begin in range(0, whole.count, STEP_INTERVALS):
        problem = _with_paid_peak(_rolling_window(whole, begin, energies_kwh), peak_kw)
        plan = planner.plan(problem)
        if _fails_fixed_limits(problem, plan, planner):
            return peak_kw, True
        peak_kw = max(peak_kw, float(plan.grid_kw.max()))
        energies_kwh = _energies_after_step_kwh(plan)
    return peak_kw, False


def _most_trucks(whole: Problem, planner: Planner, limit_kw: float, trucks: int) -> int:
    """Returns the largest fleet that keeps within `limit_kw`. It starts high, and each window may lower it."""
    most = MAX_DEVICES
    energies_kwh = [store.energy_kwh for store in whole.stores]
    for begin in range(0, whole.count, STEP_INTERVALS):
        fleet = _ScalableFleet(_rolling_window(whole, begin, energies_kwh), planner, trucks)
        peak_kw = fleet.peak_kw(most, paid_kw=limit_kw)
        if peak_kw > limit_kw + TOLERANCE_KW:
            most = _largest_within(fleet.peak_kw, most, peak_kw, limit_kw + TOLERANCE_KW)
            if most == 0:
                return 0
            # Planning once more with the whole connection paid for leaves the batteries as full as they can be.
            fleet.peak_kw(most, paid_kw=limit_kw)
        energies_kwh = fleet.energies_after_step_kwh
    return most


class _ScalableFleet:
    """Plans one window for a fleet of any size. The problem itself has `trucks` vehicles."""

    def __init__(self, problem: Problem, planner: Planner, trucks: int) -> None:
        self._problem = problem
        self._planner = planner
        self._trucks = trucks
        self.energies_after_step_kwh: list[float] = []
        """The stores' energies at the start of the next window, by the latest plan."""

    def peak_kw(self, fleet_size: int, paid_kw: float = 0.0) -> float:
        """Returns the peak of such a fleet, or infinity if it fails a fixed limit. The first `paid_kw` are free."""
        scale = self._trucks / fleet_size
        problem = _with_paid_peak(_scale_all_but_fleet(self._problem, scale), scale * paid_kw)
        plan = self._planner.plan(problem)
        self.energies_after_step_kwh = [
            kwh if store.is_vehicle else kwh / scale
            for store, kwh in zip(problem.stores, _energies_after_step_kwh(plan), strict=True)
        ]
        if _fails_fixed_limits(problem, plan, self._planner):
            return inf
        return float(plan.grid_kw.max()) / scale


def _largest_within(peak_kw_of: Callable[[int], float], high: int, high_kw: float, limit_kw: float) -> int:
    """Returns the largest fleet size below `high` whose peak is within the limit. At `high`, the peak is `high_kw`.

    The peak is nearly linear in the size, so this is the secant method. It bisects instead if the secant points outside
    the range that is left, or if a peak is infinite.
    """
    low = 0
    previous, previous_kw = 0, 0.0
    latest, latest_kw = high, high_kw
    while high - low > 1:
        slope = (latest_kw - previous_kw) / (latest - previous)
        guess = latest + (limit_kw - latest_kw) / slope if MIN_KW_PER_TRUCK < slope < inf else inf
        previous, previous_kw = latest, latest_kw
        latest = max(int(guess), low + 1) if low - 1 <= guess < high else (low + high) // 2
        latest_kw = peak_kw_of(latest)
        if latest_kw <= limit_kw:
            low = latest
        else:
            high = latest
    return low


def _rolling_window(whole: Problem, begin: int, energies_kwh: Sequence[float]) -> Problem:
    stop = min(begin + STEP_INTERVALS + LOOKAHEAD_INTERVALS, whole.count)
    return replace(window(whole, begin, stop, energies_kwh, Account()), end_value_per_kwh=END_VALUE_PER_KWH)


def _energies_after_step_kwh(plan: Plan) -> list[float]:
    return list(plan.energy_kwh[:, :STEP_INTERVALS][:, -1].tolist())


def _with_paid_peak(problem: Problem, peak_kw: float) -> Problem:
    return replace(problem, account=Account({0: peak_kw}))


def _without_import_limit(problem: Problem) -> Problem:
    return replace(problem, import_limit_kw=np.full(problem.count, UNLIMITED_KW))


def _fails_fixed_limits(problem: Problem, plan: Plan, planner: Planner) -> bool:
    """Returns whether the plan exceeds a fixed limit, or leaves trucks short that it would serve without them."""
    if (problem.import_limit_kw >= UNLIMITED_KW).all():
        return False
    if (plan.grid_kw > problem.import_limit_kw + TOLERANCE_KW).any():
        return True
    if _shortfall_kwh(plan) <= READY_TOLERANCE_KWH:
        return False
    return _shortfall_kwh(plan) > _shortfall_kwh(planner.plan(_without_import_limit(problem))) + READY_TOLERANCE_KWH


def _shortfall_kwh(plan: Plan) -> float:
    return sum(departure.shortfall_kwh + departure.public_kwh for departure in plan.departures)


def _scale_all_but_fleet(problem: Problem, scale: float) -> Problem:
    """Returns the problem with its building, PV, stationary batteries and fixed limits multiplied by `scale`."""
    is_limited = problem.import_limit_kw < UNLIMITED_KW
    return replace(
        problem,
        stores=tuple(store if store.is_vehicle else _scale_battery(store, scale) for store in problem.stores),
        building_kw=scale * problem.building_kw,
        pv_kw=scale * problem.pv_kw,
        import_limit_kw=np.where(is_limited, scale * problem.import_limit_kw, UNLIMITED_KW),
    )


def _scale_battery(battery: Store, scale: float) -> Store:
    (stay,) = battery.stays
    scaled_stay = replace(
        stay,
        max_charge_kw=scale * stay.max_charge_kw,
        max_discharge_kw=scale * stay.max_discharge_kw,
        min_power_kw=0.0,
    )
    return replace(
        battery,
        stays=(scaled_stay,),
        energy_kwh=scale * battery.energy_kwh,
        floor_kwh=scale * battery.floor_kwh,
        ceiling_kwh=scale * battery.ceiling_kwh,
    )

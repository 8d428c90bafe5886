"""Plans a large fleet group by group, in time that grows only linearly with its size.

In the first pass, each group plans its share of the site as if all the groups still to come were like it. In each later
pass the groups are drawn anew at random, and each plans against what all the others do: block coordinate descent.
"""

from dataclasses import replace
from itertools import compress
from time import perf_counter

import numpy as np

from voltyard.controller.billing.bill import Account
from voltyard.controller.planner import partition
from voltyard.controller.planner.model.penalties import Penalties
from voltyard.controller.planner.outcome import DispatchOutcome, FleetDispatch, circuit_loads_kw
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.planner.solve import SolveOptions, SolveResult, solve_whole
from voltyard.controller.planner.solvers.basis import Basis, merged
from voltyard.controller.timebase import INTERVAL_H, Bools, Floats

GROUP_SIZE = 30
MOST_PASSES = 8
LOOSE_GAPS = 5
"""Unless the solve is thorough, it stops after a pass that gains less than this many gaps."""


def solve_in_groups(problem: Problem, slots: Slots, basis: Basis, options: SolveOptions) -> SolveResult:
    """Returns the best pass. Its gap is an estimate: what the last pass gained, about what all later ones would."""
    began = perf_counter()
    fleet = _GroupedFleet(problem, slots)
    unit = partition.indivisible_units(problem, GROUP_SIZE // 2)
    units = int(unit.max()) + 1
    count = min(round(len(problem.stores) / GROUP_SIZE), units)

    group = partition.balanced_groups(problem, slots, unit, count)[unit]
    group_options = replace(options, thorough=False)
    first_pass = [fleet.plan_group(group == number, group >= number, basis, group_options) for number in range(count)]
    best = fleet.dispatch
    objective = fleet.objective()
    pass_s = perf_counter() - began

    # A group's problem now holds the whole site's money, but it may spend only its own part of the gap.
    group_options = replace(group_options, gap=options.gap / count)
    last_pass = first_pass
    gained = np.inf
    for seed in range(MOST_PASSES):
        if perf_counter() + pass_s > options.deadline:
            break
        group = (np.random.default_rng(seed).permutation(units) % count)[unit]
        basis = merged([result.basis for result in last_pass])
        last_pass = [
            fleet.plan_group(group == number, group == number, basis, group_options) for number in range(count)
        ]
        gained = max(objective - fleet.objective(), 0.0)
        if gained > 0:
            best = fleet.dispatch
            objective -= gained
        if gained <= last_pass[-1].allowed_gap * count * (1 if options.thorough else LOOSE_GAPS):
            break
    return SolveResult(
        dispatch=best,
        objective=objective,
        gap=gained,
        allowed_gap=last_pass[-1].allowed_gap,
        peak_value=np.mean([result.peak_value for result in first_pass if result.peak_value is not None], axis=0),
        basis=merged([result.basis for result in first_pass]),
    )


class _GroupedFleet:
    """The whole fleet's dispatch, filled in and improved by one group at a time."""

    def __init__(self, problem: Problem, slots: Slots) -> None:
        self._problem, self._slots = problem, slots
        self._store_of_slot = slots.stays.store[slots.stay]
        self._is_vehicle = slots.stays.is_vehicle[slots.stay]
        self.dispatch = FleetDispatch(np.zeros(slots.count), np.zeros(slots.count), np.zeros(problem.count))

    def plan_group(self, members: Bools, unplanned: Bools, basis: Basis, options: SolveOptions) -> SolveResult:
        """Plans the stores under `members`, and puts their powers into the dispatch.

        The stores outside `unplanned` keep their powers. The members get their share, among the unplanned stores, of
        what that leaves of the site.
        """
        problem, slots = self._problem, self._slots
        own = members[self._store_of_slot]
        charge_kw = np.where(own, 0.0, self.dispatch.charge_kw)
        discharge_kw = np.where(own, 0.0, self.dispatch.discharge_kw)
        share = self._share(members, unplanned)

        def scaled_total_kw(by_slot_kw: Floats) -> Floats:
            return np.asarray(share * np.bincount(slots.interval, by_slot_kw, problem.count), dtype=float)

        room_kw = problem.circuit_room_kw - circuit_loads_kw(problem, slots, charge_kw, discharge_kw)
        if share < 1:
            room_kw = (
                room_kw * self._circuit_ratings_kw(members) / np.maximum(self._circuit_ratings_kw(unplanned), 1e-9)
            )
        others = OtherGroups(
            charge_kw=scaled_total_kw(np.where(self._is_vehicle, charge_kw, 0.0)),
            discharge_kw=scaled_total_kw(np.where(self._is_vehicle, discharge_kw, 0.0)),
            circuit_room_kw=room_kw,
        )
        part = _group_problem(problem, members, share, others_kw=scaled_total_kw(charge_kw - discharge_kw))
        result = solve_whole(part, Slots(part), basis, options, others)
        charge_kw[own] = result.dispatch.charge_kw
        discharge_kw[own] = result.dispatch.discharge_kw
        self.dispatch = FleetDispatch(charge_kw, discharge_kw, result.dispatch.curtailed_kw / share)
        return result

    def _share(self, members: Bools, unplanned: Bools) -> float:
        """Returns the members' share of the unplanned stores: by charging power, or by number if none can charge."""
        by_number = float(members.sum() / unplanned.sum())
        unplanned_kw = self._slots.max_charge_kw[unplanned[self._store_of_slot]].sum()
        if by_number == 1 or not unplanned_kw:
            return by_number
        return max(float(self._slots.max_charge_kw[members[self._store_of_slot]].sum() / unplanned_kw), 1e-3)

    def _circuit_ratings_kw(self, stores: Bools) -> Floats:
        """Returns what these stores would draw at full power, by circuit and interval."""
        charge_kw = np.where(stores[self._store_of_slot], self._slots.max_charge_kw, 0.0)
        return np.asarray(circuit_loads_kw(self._problem, self._slots, charge_kw, np.zeros_like(charge_kw))[0])

    def objective(self) -> float:
        """Returns the dispatch's bill, plus the penalties that can differ between passes."""
        problem, stays = self._problem, self._slots.stays
        outcome = DispatchOutcome(problem, self._slots, self.dispatch)
        penalties = Penalties.of(problem, self._slots)
        lacking = penalties.target_per_kwh * np.maximum(stays.target_kwh - outcome.leaving_kwh, 0)
        lacking += penalties.goal_per_kwh * np.maximum(stays.goal_kwh - outcome.leaving_kwh, 0)
        overload = penalties.overload_per_kwh * INTERVAL_H * outcome.overload_kw.sum()
        left_over = problem.end_value_per_kwh * outcome.leaving_kwh[stays.is_last].sum()
        return float(outcome.cost.total + lacking.sum() + overload - left_over)


def _group_problem(problem: Problem, members: Bools, share: float, others_kw: Floats) -> Problem:
    """Returns the members' problem, on a site that is scaled by `share`. `others_kw` is added to its building."""

    def scaled(power_kw: Floats | None) -> Floats | None:
        return None if power_kw is None else share * power_kw

    peaks_kw = {period: share * peak_kw for period, peak_kw in problem.account.peaks_kw.items()}
    return replace(
        problem,
        stores=tuple(compress(problem.stores, members)),
        building_kw=share * problem.building_kw + others_kw / problem.open_share,
        pv_kw=share * problem.pv_kw,
        import_limit_kw=share * problem.import_limit_kw,
        export_limit_kw=share * problem.export_limit_kw,
        peak_margin_kw=scaled(problem.peak_margin_kw),
        pv_std_kw=scaled(problem.pv_std_kw),
        limit_margin_kw=scaled(problem.limit_margin_kw),
        dark_margin_kw=scaled(problem.dark_margin_kw),
        metered_kwh=share * problem.metered_kwh,
        account=Account(peaks_kw, share * problem.account.ledger_kwh),
    )

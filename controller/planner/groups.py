"""Plans a large fleet group by group, in time that grows only in step with its size.

First each group plans as if all trucks still to come were like it. Then the groups are drawn anew, again and again,
and each replans against what all others do.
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


def solve_in_groups(problem: Problem, slots: Slots, basis: Basis, options: SolveOptions) -> SolveResult:
    """Its gap is an estimate: what the last pass gained, which is about as much as all later ones would."""
    began, fleet = perf_counter(), _Fleet(problem, slots)
    unit = partition.units(problem, GROUP_SIZE // 2)
    count = min(round(len(problem.stores) / GROUP_SIZE), int(unit.max()) + 1)
    group = partition.balanced(problem, slots, unit, count)[unit]
    hasty = replace(options, thorough=False)
    answers = shared = [fleet.plan(group == number, group >= number, basis, hasty) for number in range(count)]
    best, objective, gained = fleet.dispatch, fleet.objective(), np.inf

    # A group's problem now holds the whole site's money, but it may spend only its own part of the gap.
    hasty, pass_s = replace(hasty, gap=options.gap / count), perf_counter() - began
    for seed in range(MOST_PASSES):
        if perf_counter() + pass_s > options.deadline:
            break
        group = (np.random.default_rng(seed).permutation(unit.max() + 1) % count)[unit]
        start = merged([answer.basis for answer in answers])
        answers = [fleet.plan(group == number, group == number, start, hasty) for number in range(count)]
        if (gained := max(objective - fleet.objective(), 0.0)) > 0:
            best, objective = fleet.dispatch, objective - gained
        if gained <= answers[-1].allowed * count * (1 if options.thorough else 5):
            break
    peak_value = np.mean([answer.peak_value for answer in shared if answer.peak_value is not None], axis=0)
    return SolveResult(
        best, objective, gained, answers[-1].allowed, peak_value, merged([each.basis for each in shared])
    )


class _Fleet:
    """The whole fleet's dispatch, filled in and improved by one group at a time."""

    def __init__(self, problem: Problem, slots: Slots) -> None:
        self._problem, self._slots, self._store = problem, slots, slots.stays.store[slots.stay]
        self._is_vehicle = slots.stays.is_vehicle[slots.stay]
        self.dispatch = FleetDispatch(np.zeros(slots.count), np.zeros(slots.count), np.zeros(problem.count))

    def plan(self, members: Bools, standing_for: Bools, basis: Basis, options: SolveOptions) -> SolveResult:
        """Plans the members' share of what the stores outside `standing_for` leave of the site."""
        problem, slots, own = self._problem, self._slots, members[self._store]
        charge_kw, discharge_kw = self.dispatch.charge_kw * ~own, self.dispatch.discharge_kw * ~own
        share = members.sum() / standing_for.sum()
        if share < 1 and (all_kw := slots.max_charge_kw[standing_for[self._store]].sum()):
            share = max(slots.max_charge_kw[own].sum() / all_kw, 1e-3)

        def shared(by_slot_kw: Floats) -> Floats:
            return np.asarray(share * np.bincount(slots.interval, by_slot_kw, problem.count), dtype=float)

        def portion(whole_kw: Floats | None) -> Floats | None:
            return None if whole_kw is None else share * whole_kw

        room_kw = problem.circuit_room_kw - circuit_loads_kw(problem, slots, charge_kw, discharge_kw)
        if share < 1:
            own_kw, all_kw = (
                circuit_loads_kw(problem, slots, slots.max_charge_kw * each[self._store], np.zeros(slots.count))[0]
                for each in (members, standing_for)
            )
            room_kw = room_kw * own_kw / np.maximum(all_kw, 1e-9)
        account = problem.account
        part = replace(
            problem,
            stores=tuple(compress(problem.stores, members)),
            building_kw=share * problem.building_kw + shared(charge_kw - discharge_kw) / problem.open_share,
            pv_kw=share * problem.pv_kw,
            import_limit_kw=share * problem.import_limit_kw,
            export_limit_kw=share * problem.export_limit_kw,
            peak_margin_kw=portion(problem.peak_margin_kw),
            pv_doubt_kw=portion(problem.pv_doubt_kw),
            limit_margin_kw=portion(problem.limit_margin_kw),
            dark_margin_kw=portion(problem.dark_margin_kw),
            metered_kwh=share * problem.metered_kwh,
            account=Account({key: share * kw for key, kw in account.peaks_kw.items()}, share * account.ledger_kwh),
        )
        others = OtherGroups(shared(charge_kw * self._is_vehicle), shared(discharge_kw * self._is_vehicle), room_kw)
        answer = solve_whole(part, Slots(part), basis, options, others)
        charge_kw[own], discharge_kw[own] = answer.dispatch.charge_kw, answer.dispatch.discharge_kw
        self.dispatch = FleetDispatch(charge_kw, discharge_kw, answer.dispatch.curtailed_kw / share)
        return answer

    def objective(self) -> float:
        """Money, and the penalties that can differ between passes."""
        problem, stays = self._problem, self._slots.stays
        outcome, penalties = DispatchOutcome(problem, self._slots, self.dispatch), Penalties.of(problem, self._slots)
        lacking = penalties.target_per_kwh * np.maximum(stays.target_kwh - outcome.leaving_kwh, 0)
        lacking += penalties.goal_per_kwh * np.maximum(stays.goal_kwh - outcome.leaving_kwh, 0)
        overload = penalties.overload_per_kwh * INTERVAL_H * outcome.overload_kw.sum()
        left_over = problem.end_value_per_kwh * outcome.leaving_kwh[stays.is_last].sum()
        return float(outcome.cost.total + lacking.sum() + overload - left_over)

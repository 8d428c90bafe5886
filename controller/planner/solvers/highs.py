"""The default method: solve the relaxation, round the choices that it breaks, and branch only if that costs too much.

A *choice* is one either-or condition of the model; see `choices`. A *gap* is the amount that `allowed_gap` returns.
"""

from time import perf_counter
from typing import Any

import highspy
import numpy as np

from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers import Solution, allowed_gap
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.planner.solvers.choices import Choices
from voltyard.controller.planner.solvers.relaxation import Relaxation
from voltyard.controller.planner.solvers.simplex import load
from voltyard.controller.timebase import Bools, Floats, Ints

QUICK_ROUNDS, PATIENT_ROUNDS = 3, 12
"""In this round of rounding all choices are fixed, so that a violation cannot keep moving on to the next slot."""
LOOSE_GAPS = 25
"""Unless the solve is thorough, it branches only if the rounded plan may be more than this many gaps off."""
MONEY_ONLY_FACTOR = 4
"""That tolerance grows by this factor if rounding has cost only money, as a levy refund makes the bound loose."""
SHORTFALL_GAPS = 500
"""The tolerance is at least this many gaps of the penalty for shortfalls that no plan avoids.

Where several vehicles must leave short, the relaxation buys on the road for later trips. Its bound is then far off, and
a search takes all the time there is to gain little.
"""
REGRET_SHARE = 1 / 4
"""A minimum power that was rounded on is tried off if it alone costs more than this share of the gap."""
BRANCH_TIME_SHARE = 0.8
"""The rest of the time is for rounding the result of branch and bound."""
BRANCH_GAP_SHARE = 0.9
"""Branch and bound aims a little inside the tolerance, because rounding its result can cost some more."""


def solve(program: Program, basis: Basis, gap: float, deadline: float, thorough: bool, shortfalls: slice) -> Solution:
    """Returns the best solution that is found by the deadline. Raises PlanningError if there is none.

    `shortfalls` are the columns of the energy that vehicles lack when they leave.
    """
    relaxation = Relaxation(program, basis, deadline)
    relaxed = relaxation.optimum()
    bound = program.objective(relaxed)
    position = relaxation.position()
    rounding = _Rounding(relaxation, allowed_gap(program, relaxed, gap))
    rounding.round_off(relaxed, QUICK_ROUNDS)
    if rounding.cost - bound > rounding.allowed_gap:
        rounding.round_off(relaxed, PATIENT_ROUNDS)

    tolerance = rounding.allowed_gap if thorough else _loose_tolerance(rounding, relaxed, gap, shortfalls)
    while rounding.cost - bound > tolerance and perf_counter() < deadline:
        with_binaries = rounding.ever_broken.copy()
        values, proven_bound = _branch(rounding, tolerance, deadline - perf_counter())
        bound = max(bound, proven_bound)
        if values is not None:
            rounding.round_off(values, PATIENT_ROUNDS, fixed=with_binaries)
        if (rounding.ever_broken == with_binaries).all():
            break
    if rounding.best is None:
        raise PlanningError(f"HiGHS found no plan that runs each charger one way: {relaxation.status}")
    return Solution(rounding.best, min(bound, rounding.cost), position.duals, position.named(program))


class _Rounding:
    """Keeps the best solution that breaks no choice, and every choice that any solution has broken."""

    def __init__(self, relaxation: Relaxation, allowed_gap: float) -> None:
        self.relaxation = relaxation
        self.allowed_gap = allowed_gap
        self.program = relaxation.program
        self.choices = Choices(self.program)
        self.ever_broken = np.zeros(self.choices.count, dtype=bool)
        self.best: Floats | None = None
        self.cost = np.inf

    def round_off(self, values: Floats, fix_all_in_round: int, fixed: Bools | None = None) -> None:
        """Fixes the broken choices at their nearer side and solves again, until none is broken.

        The choices under `fixed` are held from the start. A choice that proves costly or infeasible is flipped once.
        """
        choices = self.choices
        on = choices.nearest(values)
        fixed = np.zeros(choices.count, dtype=bool) if fixed is None else fixed.copy()
        flipped = np.zeros(choices.count, dtype=bool)
        is_exact = not fixed.any()  # Branch and bound holds its binaries only to the solver's tolerance.
        rounds = 0
        while True:
            broken = choices.broken(values) & ~fixed
            self.ever_broken |= broken
            if is_exact and not broken.any():
                self._keep_if_best(values)
                if rounds == 0 or rounds > 2 * fix_all_in_round:
                    return
                costly = self._costly_minimums(values, fixed, on) & ~flipped
                if not costly.any():
                    return
                on ^= costly
                flipped |= costly
            rounds += 1
            to_fix = ~fixed if rounds == fix_all_in_round else broken
            # Running at the minimum power ends a violation, while switching off may only pass it to the next slot.
            below_minimum = broken & ~choices.is_pair
            on[to_fix] = (choices.nearest(values) | below_minimum)[to_fix]
            fixed |= to_fix
            solved = self._solve_flipping_conflicts(fixed, on, flipped)
            if solved is None:
                return
            values = solved
            is_exact = True

    def _solve_flipping_conflicts(self, fixed: Bools, on: Bools, flipped: Bools) -> Floats | None:
        """Solves with the fixed choices held, and flips those that make it infeasible. Updates `on` and `flipped`."""
        choices = self.choices
        while (values := self.relaxation.solve(choices.bounds(fixed, on))) is None:
            in_conflict = self.relaxation.conflict() > 1e-9
            to_flip = fixed & ~flipped & np.where(on, in_conflict[choices.other], in_conflict[choices.one])
            held_at_minimum = to_flip & on & ~choices.is_pair
            if held_at_minimum.any():
                to_flip = held_at_minimum
            if not to_flip.any() or self.relaxation.status != "infeasible":
                return None
            on ^= to_flip
            flipped |= to_flip
        return values

    def _keep_if_best(self, values: Floats) -> None:
        cost = self.program.objective(values)
        if cost < self.cost:
            self.best, self.cost = values, cost

    def _costly_minimums(self, values: Floats, fixed: Bools, on: Bools) -> Bools:
        """Returns the minimum powers that are held on at a cost that alone would use up a good part of the gap."""
        choices = self.choices
        held_at_minimum = fixed & on & ~choices.is_pair
        if not held_at_minimum.any():
            return held_at_minimum
        regret = self.relaxation.reduced_costs()[choices.one] * values[choices.one]
        return held_at_minimum & (regret > REGRET_SHARE * self.allowed_gap)


def _loose_tolerance(rounding: _Rounding, relaxed: Floats, gap: float, shortfalls: slice) -> float:
    """Returns how far above the bound a plan may cost where time matters more than the last cent."""
    program = rounding.program
    tolerance = rounding.allowed_gap * LOOSE_GAPS
    if rounding.best is None:
        return tolerance
    added_penalties = float(((program.cost - program.money) * (rounding.best - relaxed)).sum())
    if added_penalties <= tolerance:
        tolerance *= MONEY_ONLY_FACTOR
    # The largest shortfall is left out, so that one vehicle that came too late is no excuse for failing another.
    unavoidable = float(np.sort((program.cost * relaxed)[shortfalls])[:-1].sum())
    return max(tolerance, SHORTFALL_GAPS * gap * unavoidable)


def _branch(rounding: _Rounding, tolerance: float, seconds: float) -> tuple[Floats | None, float]:
    """Solves the MILP that has binaries only for the choices that were ever broken. Returns its solution and bound."""
    which = np.flatnonzero(rounding.ever_broken)
    highs = _load_with_binaries(rounding.choices, which)
    if rounding.best is not None:
        start = np.concatenate([rounding.best, rounding.choices.nearest(rounding.best)[which]])
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.setOptionValue("time_limit", max(seconds * BRANCH_TIME_SHARE, 1e-3))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", BRANCH_GAP_SHARE * tolerance)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None, -np.inf
    return np.array(highs.getSolution().col_value)[: len(rounding.program.lower)], info.mip_dual_bound


def _load_with_binaries(choices: Choices, which: Ints) -> Any:
    """Returns the program in HiGHS, with a binary and two rows for each of these choices."""
    width, count = len(choices.program.lower), len(which)
    highs = load(choices.program)
    binaries = np.arange(width, width + count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsIntegrality(count, binaries, np.ones(count, dtype=np.uint8))

    # Each row has two entries: a column of the program, and its binary.
    columns, signs, weights, limits = choices.big_m_rows(which)
    entries = np.column_stack([columns, np.tile(binaries, 2)]).ravel().astype(np.int32)
    coefficients = np.column_stack([signs, weights]).ravel()
    row_starts = np.arange(0, len(entries), 2, dtype=np.int32)
    highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, len(entries), row_starts, entries, coefficients)
    return highs

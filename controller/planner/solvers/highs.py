"""The fast route: solve the relaxation, round the choices that it breaks, and branch only if that costs too much."""

from time import perf_counter

import highspy
import numpy as np

from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers import Solution, allowed_gap
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.planner.solvers.choices import Choices
from voltyard.controller.planner.solvers.relaxation import Relaxation
from voltyard.controller.planner.solvers.simplex import load
from voltyard.controller.timebase import Bools, Floats

QUICK_ROUNDS, PATIENT_ROUNDS = 3, 12
"""In this round of rounding all choices are settled, so that no fault is chased on from slot to slot."""
HASTY_GAPS = 25
"""Where time matters more than the last cent, only a rounded plan that may be this many gaps off is searched on."""
MONEY_ALONE = 4
"""So many times more, if rounding has cost money alone. Under a levy refund the bound is off, not the plan."""
OVERASKED_GAPS = 500
"""Or this many gaps of the shortfalls that no plan escapes. Where several vehicles must leave short, the relaxation
buys on the road for later trips. Its bound is then far off, and a search takes all the time there is to gain little."""


def solve(program: Program, basis: Basis, gap: float, deadline: float, thorough: bool, shortfalls: slice) -> Solution:
    """`shortfalls` are the columns of what vehicles lack when they leave."""
    relaxation = Relaxation(program, basis, deadline)
    relaxed = relaxation.optimum()
    bound, position = program.objective(relaxed), relaxation.position()
    search = _Search(relaxation, allowed_gap(program, relaxed, gap))
    search.round_off(relaxed, QUICK_ROUNDS)
    if search.cost - bound > search.allowed:
        search.round_off(relaxed, PATIENT_ROUNDS)

    good_enough = search.allowed * (1 if thorough else HASTY_GAPS)
    if not thorough and search.best is not None:
        added_penalties = float(((program.cost - program.money) * (search.best - relaxed)).sum())
        good_enough *= MONEY_ALONE if added_penalties <= good_enough else 1
        # The worst is left out, so that one vehicle that came too late is no excuse for failing another.
        inescapable = float(np.sort((program.cost * relaxed)[shortfalls])[:-1].sum())
        good_enough = max(good_enough, OVERASKED_GAPS * gap * inescapable)
    while search.cost - bound > good_enough and perf_counter() < deadline:
        doubted = search.doubted.copy()
        values, proven = _branch(search, good_enough, deadline - perf_counter())
        bound = max(bound, proven)
        if values is not None:
            search.round_off(values, PATIENT_ROUNDS, doubted)
        if (search.doubted == doubted).all():
            break
    if search.best is None:
        raise PlanningError(f"HiGHS found no plan that runs each charger one way: {relaxation.status}")
    return Solution(search.best, min(bound, search.cost), position.duals, position.named(program))


class _Search:
    """Keeps the best answer that breaks no choice, and every choice that any answer has broken."""

    def __init__(self, relaxation: Relaxation, allowed: float) -> None:
        self.relaxation, self.allowed = relaxation, allowed
        self.program = relaxation.program
        self.choices = Choices(self.program)
        self.doubted = np.zeros(self.choices.count, dtype=bool)
        self.best: Floats | None = None
        self.cost = np.inf

    def round_off(self, values: Floats, patience: int, settled: Bools | None = None) -> None:
        """Settles broken choices the nearer way and solves again, until none is left."""
        choices = self.choices
        on = choices.nearest(values)
        settled = np.zeros(choices.count, dtype=bool) if settled is None else settled.copy()
        turned = np.zeros(choices.count, dtype=bool)
        exact = not settled.any()  # A branch's answer holds its binaries only to the solver's tolerance.
        rounds = 0
        while True:
            broken = choices.broken(values) & ~settled
            self.doubted |= broken
            if exact and not broken.any():
                self._keep(values)
                regretted = self._regretted(values, settled, on) & ~turned if rounds else broken
                if not regretted.any() or rounds > 2 * patience:
                    return
                on ^= regretted
                turned |= regretted
            rounds += 1
            fresh = ~settled if rounds == patience else broken
            # Running at the minimum ends a fault; switching off may only pass it to the next slot.
            on[fresh] = choices.nearest(values)[fresh] | (broken & ~choices.is_pair)[fresh]
            settled |= fresh
            while (answer := self.relaxation.solve(choices.bounds(settled, on))) is None:
                blamed = self.relaxation.conflict() > 1e-9
                culprits = settled & ~turned & np.where(on, blamed[choices.other], blamed[choices.one])
                if (forced := culprits & on & ~choices.is_pair).any():
                    culprits = forced
                if not culprits.any() or self.relaxation.status != "infeasible":
                    return
                on ^= culprits
                turned |= culprits
            values, exact = answer, True

    def _keep(self, values: Floats) -> None:
        if (cost := self.program.objective(values)) < self.cost:
            self.best, self.cost = values, cost

    def _regretted(self, values: Floats, settled: Bools, on: Bools) -> Bools:
        """Columns held at their minimum, at a price that alone would use up a good part of the gap."""
        choices = self.choices
        if not (held := settled & on & ~choices.is_pair).any():
            return held
        regret = self.relaxation.reduced_costs()[choices.one] * values[choices.one]
        return held & (regret > self.allowed / 4)


def _branch(search: _Search, gap: float, seconds: float) -> tuple[Floats | None, float]:
    """Solves the MILP that has binaries for the doubted choices only. Returns its answer and its bound."""
    program, which = search.program, np.flatnonzero(search.doubted)
    width, count = len(program.lower), len(which)
    highs = load(program)
    binaries = np.arange(width, width + count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsIntegrality(count, binaries, np.ones(count, dtype=np.uint8))
    columns, signs, weights, limits = search.choices.links(which)
    highs.addRows(
        *(2 * count, np.full(2 * count, -np.inf), limits, 4 * count, np.arange(0, 4 * count, 2, dtype=np.int32)),
        np.column_stack([columns, np.tile(binaries, 2)]).ravel().astype(np.int32),
        np.column_stack([signs, weights]).ravel(),
    )
    if search.best is not None:
        start = np.concatenate([search.best, search.choices.nearest(search.best)[which]])
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.setOptionValue("time_limit", max(seconds * 0.8, 1e-3))  # The rest is for rounding its answer.
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 0.9 * gap)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None, -np.inf
    return np.array(highs.getSolution().col_value)[:width], info.mip_dual_bound

"""Finds the design with the lowest lifecycle cost, at the sizing file's prices or at others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.planner.solvers.relaxation import Relaxation
from voltyard.controller.timebase import Floats
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.lifecycle import NEGLIGIBLE_SIZE, Design, Offers, Size
from voltyard.simulation.sizing.model import formulate, lifecycle_factor
from voltyard.simulation.sizing.model.stacking import stack_programs
from voltyard.simulation.sizing.weeks import ModelPeriod

TIE_BREAK = 1e-3
"""A lifecycle cost on each kW and kWh, so that of two designs that cost the same, the smaller is built."""

OfferNames = frozenset[str]


@dataclass(frozen=True)
class DesignChoice:
    """A design with what the model says of it. All money is a present value over the lifecycle."""

    design: Design
    cost: float
    bill: float
    """The part of the cost that is the electricity bill."""
    objective: float
    """The cost plus the penalties, such as those for trucks that leave short."""
    deficit_kw: float
    """By how much even the largest connection on offer is too small."""
    peak_kw: float
    opening_kwh: list[float]
    """The energy above its floor with which each storage on offer starts the first period."""
    least_benefit: dict[str, float]
    """For each offer, a lower bound on what doing without it would add to the objective, fixed costs aside."""


def solve_linear(program: Program, basis: Basis) -> tuple[Floats, Relaxation]:
    """Solves a program without its binaries and without a time limit. Returns the variables' values and the solver."""
    relaxation = Relaxation(program, basis, inf)
    return relaxation.optimum(), relaxation


def bill_of(program: Program, values: Floats) -> float:
    """Returns the part of a solution's objective that is money, without penalties and tie-breaks."""
    return float((program.money * values).sum()) + program.fixed_money


class DesignSearch:
    """One linear program over all periods, and a branch and bound on the fixed costs.

    A fixed cost makes it a yes-or-no choice whether to build an offer at all. There are at most six offers, so they are
    branched on here, where each solve can start from an earlier one's basis.
    """

    def __init__(
        self, case: SizingCase, periods: Sequence[ModelPeriod], bases: dict[OfferNames, Basis], min_grid_kw: float
    ) -> None:
        """`bases` holds the solver's last basis for each set of excluded offers, and is updated in place.

        Passing those of an earlier search gives a warm start. `min_grid_kw`, unless zero, forces the connection up.
        """
        self._case = case
        self._bases = bases
        self._choices: dict[str, DesignChoice] = {}
        models = {period.begin: formulate(case, period) for period in periods}
        self._first_model = models[periods[0].begin]
        shared = self._first_model.shared

        # The program's objective, times this scale, is a lifecycle cost.
        factors = [lifecycle_factor(case, period) for period in periods]
        self._scale = float(np.mean(factors))
        weights = [factor / self._scale for factor in factors]
        self._program = stack_programs({begin: each.program for begin, each in models.items()}, weights, shared.count)

        self._required: OfferNames = frozenset()
        if min_grid_kw:
            column = shared.added_kw.columns[case.offer_index("grid")]
            self._program.lower[column] = min_grid_kw - case.existing_kw["grid"]
            self._required = frozenset(["grid"])

    def best(self, offers: Offers, excluded: OfferNames = frozenset(), kept: OfferNames = frozenset()) -> DesignChoice:
        """Returns the best design that has none of the `excluded` offers. It does not try to do without the `kept`."""
        relaxed = self._solve(offers, excluded)
        best = relaxed
        kept |= self._required
        fixed_costs = {
            name: self._case.lifecycle.ownership_factor(offer) * offer.fixed_cost
            for name, offer in offers.items()
            if relaxed.design[name] and offer.fixed_cost
        }
        relative_gap = self._case.site.planner.gap / 10
        for name in sorted(fixed_costs.keys() - kept, key=lambda name: -fixed_costs[name]):
            # No design in the remaining branches can save more than all the fixed costs that are still open.
            lower_bound = relaxed.objective - sum(cost for other, cost in fixed_costs.items() if other not in kept)
            if lower_bound >= best.objective - relative_gap * abs(best.cost):
                break
            if lower_bound + relaxed.least_benefit[name] < best.objective:
                without = self.best(offers, excluded | {name}, kept)
                if without.objective < best.objective:
                    best = without
            kept |= {name}
        return best

    def _solve(self, offers: Offers, excluded: OfferNames) -> DesignChoice:
        """Returns the design that is best if fixed costs are ignored. Its cost includes them all the same."""
        key = repr([(name, offer) for name, offer in offers.items() if name not in excluded])
        if key not in self._choices:
            priced = self._priced_program(offers, excluded)
            values, solver = solve_linear(priced, self._bases.get(excluded) or self._bases.get(frozenset(), {}))
            self._bases[excluded] = solver.position().named(priced)
            self._choices[key] = self._read_choice(offers, values, solver.reduced_costs())
        return self._choices[key]

    def _priced_program(self, offers: Offers, excluded: OfferNames) -> Program:
        shared = self._first_model.shared
        cost = self._program.cost.copy()
        upper = self._program.upper.copy()
        for index, (name, offer) in enumerate(offers.items()):
            for sizes, unit in ((shared.added_kw, Size(kw=1.0)), (shared.added_kwh, Size(kwh=1.0))):
                column = sizes.columns[index]
                cost[column] = (self._case.lifecycle.cost_of_unit(offer, unit) + TIE_BREAK) / self._scale
                if name in excluded:
                    upper[column] = 0.0
        return replace(self._program, cost=cost, upper=upper)

    def _read_choice(self, offers: Offers, values: Floats, reduced_costs: Floats) -> DesignChoice:
        case, shared = self._case, self._first_model.shared
        added_kw = shared.added_kw.value(values).tolist()
        added_kwh = shared.added_kwh.value(values).tolist()
        # A negligible size is false, and becomes exactly zero.
        design = {name: Size(kw, kwh) or Size() for name, kw, kwh in zip(offers, added_kw, added_kwh, strict=True)}
        bill = self._scale * bill_of(self._program, values)
        equipment_cost = case.lifecycle.ownership_cost(offers, design) + case.standing_charge
        deficit_kw = float(shared.deficit_kw.value(values)[0])

        # A size at its upper bound has a negative reduced cost. Each unit less would lose at least that much.
        benefit_by_column = self._scale * np.maximum(-reduced_costs, 0) * values
        least_benefit = shared.added_kw.value(benefit_by_column) + shared.added_kwh.value(benefit_by_column)
        return DesignChoice(
            design=design,
            cost=equipment_cost + bill,
            bill=bill,
            objective=equipment_cost + self._scale * self._program.objective(values),
            deficit_kw=deficit_kw if deficit_kw > NEGLIGIBLE_SIZE else 0.0,
            peak_kw=float(shared.peak_kw.value(values)[0]),
            opening_kwh=self._first_model.opening_kwh.value(values).tolist(),
            least_benefit=dict(zip(offers, least_benefit.tolist(), strict=True)),
        )

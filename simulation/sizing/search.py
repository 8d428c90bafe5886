"""The design with the lowest lifecycle cost, at any prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.planner.solvers.relaxation import Relaxation
from voltyard.controller.timebase import Floats
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.lifecycle import NOTHING, Design, Offers, Size, price
from voltyard.simulation.sizing.model import formulate
from voltyard.simulation.sizing.model.stacking import stacked
from voltyard.simulation.sizing.weeks import Period

TIE_BREAK = 1e-3
"""Over the lifecycle, for each kW or kWh: of two designs that cost the same, the smaller is built."""


@dataclass(frozen=True)
class Choice:
    design: Design
    cost: float
    """Over the lifecycle."""
    running: float
    """The part of it that is the bill."""
    objective: float
    """The cost with the penalties for trucks that are not served."""
    lacking_kw: float
    """What even the largest connection on offer is too small by."""
    peak_kw: float
    opening_kwh: list[float]
    """Of each storage on offer at the start, above its floor."""
    least_worth: dict[str, float]
    """Doing without each would cost at least this much more, fixed costs aside."""


def solved(program: Program, basis: Basis) -> tuple[Floats, Relaxation]:
    relaxation = Relaxation(program, basis, inf)
    return relaxation.optimum(), relaxation


class Search:
    """One linear program over all periods. Fixed costs are its only binaries, and few enough to branch on here."""

    def __init__(
        self, case: Case, periods: Sequence[Period], bases: dict[frozenset[str], Basis], least_grid_kw: float
    ) -> None:
        """`bases` is where the solver last stood, by what was shut. An earlier search's give a head start."""
        self._case, self._needed = case, frozenset[str]()
        factors = [case.lifecycle.yearly * case.spans_a_year * period.weight for period in periods]
        parts = [formulate(case, period, factor) for period, factor in zip(periods, factors, strict=True)]
        self._scale, self._first = float(np.mean(factors)), parts[0]
        weights = [factor / self._scale for factor in factors]
        self._program = stacked(
            {each.begin: part.program for each, part in zip(periods, parts, strict=True)},
            weights,
            self._first.shared.count,
        )
        if least_grid_kw:
            column = self._first.shared.added_kw.columns[list(case.offers).index("grid")]
            self._program.lower[column] = least_grid_kw - case.existing_kw["grid"]
            self._needed = frozenset(["grid"])
        self._bases = bases
        self._known: dict[object, Choice] = {}

    def best(self, offers: Offers, shut: frozenset[str] = frozenset(), held: frozenset[str] = frozenset()) -> Choice:
        """Nothing under `shut` is built, and what is under `held` is not tried without."""
        best = own = self._solve(offers, shut)
        held |= self._needed
        fixed = {
            name: self._case.lifecycle.factor(offer) * offer.fixed_cost
            for name, offer in offers.items()
            if own.design[name] and offer.fixed_cost
        }
        for name in sorted(fixed.keys() - held, key=lambda name: -fixed[name]):
            bound = own.objective - sum(cost for each, cost in fixed.items() if each not in held)
            if bound >= best.objective - self._case.site.planner.gap / 10 * abs(best.cost):
                break
            if bound + own.least_worth[name] < best.objective:
                best = min(best, self.best(offers, shut | {name}, held), key=lambda choice: choice.objective)
            held |= {name}
        return best

    def _solve(self, offers: Offers, shut: frozenset[str]) -> Choice:
        key = tuple((name, offer) for name, offer in offers.items() if name not in shut)
        if (known := self._known.get(repr(key))) is not None:
            return known
        case, shared, program = self._case, self._first.shared, self._program
        cost, upper = program.cost.copy(), program.upper.copy()
        for place, (name, offer) in enumerate(offers.items()):
            for sizes, unit in ((shared.added_kw, Size(kw=1.0)), (shared.added_kwh, Size(kwh=1.0))):
                per_unit = case.lifecycle.factor(offer) * (price(offer, unit) - offer.fixed_cost)
                cost[sizes.columns[place]] = (per_unit + TIE_BREAK) / self._scale
                upper[sizes.columns[place]] *= name not in shut
        priced = replace(program, cost=cost, upper=upper)
        values, relaxation = solved(priced, self._bases.get(shut) or self._bases.get(frozenset(), {}))
        self._bases[shut] = relaxation.position().named(priced)

        sizes_ = zip(
            offers, shared.added_kw.value(values).tolist(), shared.added_kwh.value(values).tolist(), strict=True
        )
        design = {name: Size(kw, kwh) or Size() for name, kw, kwh in sizes_}
        running = self._scale * (float((program.money * values).sum()) + program.fixed_money)
        owning = case.lifecycle.owning(offers, design) + case.standing_cost
        lacking_kw = float(shared.lacking_kw.value(values)[0])
        at_most = self._scale * np.maximum(-relaxation.reduced_costs(), 0) * values
        worth = shared.added_kw.value(at_most) + shared.added_kwh.value(at_most)
        choice = self._known[repr(key)] = Choice(
            design=design,
            cost=owning + running,
            running=running,
            objective=owning + self._scale * program.objective(values),
            lacking_kw=lacking_kw * (lacking_kw > NOTHING),
            peak_kw=float(shared.peak_kw.value(values)[0]),
            opening_kwh=self._first.opening_kwh.value(values).tolist(),
            least_worth=dict(zip(offers, worth.tolist(), strict=True)),
        )
        return choice

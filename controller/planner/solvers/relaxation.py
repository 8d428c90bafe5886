"""The linear relaxation, solved through a condensed one that takes in more states only where they are violated."""

from dataclasses import replace

import numpy as np

from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import Basis, Position
from voltyard.controller.planner.solvers.condense import Condensed
from voltyard.controller.planner.solvers.simplex import Simplex
from voltyard.controller.timebase import Bools, Floats

COLD_SPACINGS, WARM_SPACINGS = (16, 4), (8,)
"""A state is kept every so many slots, without and with a starting basis. Each refinement takes the next spacing."""
MOST_REFINEMENTS = 6
"""After this many refinements in one solve, every state is kept."""


class Relaxation:
    """A program without its either-or conditions. It can be solved again under other bounds, from its last basis."""

    def __init__(self, program: Program, basis: Basis, deadline: float) -> None:
        self.program, self._deadline = program, deadline
        self._bounds = program.lower, program.upper
        self._spacings = list(WARM_SPACINGS if basis else COLD_SPACINGS)
        self._kept_states = np.zeros(len(program.chain.step), dtype=bool)
        self._build(Position.of(program, basis), self._kept_states)

    def _build(self, position: Position, also: Bools) -> None:
        self._kept_states = self._kept_states | also
        if self._spacings:
            self._kept_states |= self.program.chain.step % self._spacings.pop(0) == 0
        bounded = replace(self.program, lower=self._bounds[0], upper=self._bounds[1])
        self._condensed = Condensed(bounded, position, self._kept_states)
        self._simplex = Simplex(self._condensed.program, self._condensed.start, self._deadline)

    def solve(self, bounds: tuple[Floats, Floats] | None = None) -> Floats | None:
        """Returns the optimum, or None if there is none or time is up. `bounds` must not change those of states."""
        if bounds is not None:
            self._bounds = bounds
            kept = self._condensed.columns
            self._simplex.bound(bounds[0][kept], bounds[1][kept])
        refinements = 0
        while (values := self._simplex.solve()) is not None:
            values, violated = self._condensed.full_values(values)
            if not violated.any():
                return np.asarray(np.clip(values, *self._bounds))
            refinements += 1
            self._build(self.position(), violated if refinements <= MOST_REFINEMENTS else np.ones_like(violated))
        return None

    def optimum(self) -> Floats:
        """Returns the optimum of a program that has one. Raises PlanningError if HiGHS does not find it."""
        if (values := self.solve()) is None:
            # The basis, the condensing or the tuning may be the cause, so try once more without them.
            self._build(Position.of(self.program, {}), np.ones_like(self._kept_states))
            self._simplex.restart()
            if (values := self.solve()) is None:
                raise PlanningError(f"HiGHS found no plan: {self.status}")
        return values

    @property
    def status(self) -> str:
        return self._simplex.status

    def position(self) -> Position:
        return self._condensed.full_position(self._simplex.position())

    def reduced_costs(self) -> Floats:
        return self._by_column(self._simplex.reduced_costs())

    def conflict(self) -> Floats:
        """Returns each column's weight in the proof that the last solve was infeasible."""
        return self._by_column(self._simplex.conflict())

    def _by_column(self, values: Floats) -> Floats:
        filled = np.zeros(len(self.program.lower))
        filled[self._condensed.columns] = values
        return filled

"""The either-or choices of a program: which of them an answer breaks, and how bounds or binaries settle them."""

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers import TOLERANCE
from voltyard.controller.timebase import Bools, Floats, Ints


class Choices:
    """Pairs first, then switched columns. A choice is on if the pair's first member may run, or the column does."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.pairs = len(program.pairs)
        self.count = self.pairs + len(program.switched)
        self.one: Ints = np.concatenate([program.pairs[:, 0], program.switched])
        self.other: Ints = np.concatenate([program.pairs[:, 1], program.switched])
        self.minimum: Floats = np.concatenate([np.zeros(self.pairs), program.minimum])
        self.is_pair: Bools = np.arange(self.count) < self.pairs

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        """How far each choice is from being off, and from being on."""
        above = values - self.program.lower
        return above[self.one], np.where(self.is_pair, above[self.other], self.minimum - above[self.one])

    def broken(self, values: Floats) -> Bools:
        from_off, from_on = self._sides(values)
        return (from_off > TOLERANCE) & (from_on > TOLERANCE)

    def nearest(self, values: Floats) -> Bools:
        from_off, from_on = self._sides(values)
        return from_off > from_on

    def bounds(self, settled: Bools, on: Bools) -> tuple[Floats, Floats]:
        """Column bounds that hold each settled choice on or off."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        shut = np.concatenate([self.one[settled & ~on], self.other[settled & on & self.is_pair]])
        upper[shut] = lower[shut]
        running = settled & on & ~self.is_pair
        lower[self.one[running]] = np.minimum(self.minimum[running], upper[self.one[running]])
        return lower, upper

    def links(self, which: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """Two rows for each choice, `sign * column + weight * binary <= limit`: columns, signs, weights, limits."""
        lower, upper = self.program.lower, self.program.upper
        one, other, is_pair = self.one[which], self.other[which], self.is_pair[which]
        return (
            np.concatenate([one, other]),
            np.concatenate([np.ones(len(which)), np.where(is_pair, 1.0, -1.0)]),
            np.concatenate([(lower - upper)[one], np.where(is_pair, (upper - lower)[other], self.minimum[which])]),
            np.concatenate([lower[one], np.where(is_pair, upper[other], 0.0)]),
        )

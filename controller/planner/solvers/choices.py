"""The either-or conditions of a program: which of them a solution breaks, and how bounds or binaries enforce them.

(9)  "x or y"            x - lower(x) <= (upper(x) - lower(x)) * z
                         y - lower(y) <= (upper(y) - lower(y)) * (1 - z)
     "x = 0 or x >= M"   M * z <= x <= upper(x) * z
"""

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers import TOLERANCE
from voltyard.controller.timebase import Bools, Floats, Ints


class Choices:
    """A program's conditions (9), with an entry for each: first the pairs, then the minimum powers.

    `one` is the column of x, and `other` that of y, or of x again for a minimum power. A choice is *on* if z is 1.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.pairs = len(program.pairs)
        self.count = self.pairs + len(program.switched)
        self.one: Ints = np.concatenate([program.pairs[:, 0], program.switched])
        self.other: Ints = np.concatenate([program.pairs[:, 1], program.switched])
        self.minimum: Floats = np.concatenate([np.zeros(self.pairs), program.minimum])
        self.is_pair: Bools = np.arange(self.count) < self.pairs

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns how far each choice is from being off, and from being on."""
        above = values - self.program.lower
        return above[self.one], np.where(self.is_pair, above[self.other], self.minimum - above[self.one])

    def broken(self, values: Floats) -> Bools:
        """Returns the choices that are neither on nor off."""
        from_off, from_on = self._sides(values)
        return (from_off > TOLERANCE) & (from_on > TOLERANCE)

    def nearest(self, values: Floats) -> Bools:
        """Returns the choices that are nearer to on than to off."""
        from_off, from_on = self._sides(values)
        return from_off > from_on

    def bounds(self, fixed: Bools, on: Bools) -> tuple[Floats, Floats]:
        """Returns column bounds that hold each fixed choice on or off."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        held_at_lower = np.concatenate([self.one[fixed & ~on], self.other[fixed & on & self.is_pair]])
        upper[held_at_lower] = lower[held_at_lower]
        running = fixed & on & ~self.is_pair
        lower[self.one[running]] = np.minimum(self.minimum[running], upper[self.one[running]])
        return lower, upper

    def big_m_rows(self, which: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """Returns the two rows of (9) for each of these choices, as columns, signs, weights and limits.

        A row reads `sign * column + weight * z <= limit`. All the first rows come before all the second ones.
        """
        lower, upper = self.program.lower, self.program.upper
        one, other, is_pair = self.one[which], self.other[which], self.is_pair[which]
        return (
            np.concatenate([one, other]),
            np.concatenate([np.ones(len(which)), np.where(is_pair, 1.0, -1.0)]),
            np.concatenate([(lower - upper)[one], np.where(is_pair, (upper - lower)[other], self.minimum[which])]),
            np.concatenate([lower[one], np.where(is_pair, upper[other], 0.0)]),
        )

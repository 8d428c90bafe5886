"""The fade of a charge, interpolated from a user's own measurements."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from voltyard.controller.timebase import Floats, Ints

CORNERS = np.array(list(product((0, 1), repeat=3)))
"""The eight corners of a unit cube."""
CHUNK = 4096
"""So many charges are interpolated at a time, which bounds the memory that their weights take."""
WEIGHT_TOLERANCE = 1e-9


@dataclass(frozen=True, slots=True)
class ChargeTable:
    """Fade on a grid of start, end and rate. Beyond the measured range, it holds the nearest measured value."""

    socs: tuple[float, ...]
    """The grid's states of charge, from 0 to 1. They serve for both the start and the end."""
    rates: tuple[float, ...]
    """The grid's rates in capacities an hour, from 0."""
    fades: tuple[float, ...]
    """The fade at each point of the grid, ordered by start, then by end, then by rate."""

    @classmethod
    def of(cls, measured: Mapping[tuple[float, float, float], float]) -> "ChargeTable":
        """Returns the table for fades measured at (start, end, rate). Raises ValueError if a point is missing."""
        measured_socs = sorted({soc for start, end, _ in measured for soc in (start, end)})
        measured_rates = sorted({rate for _, _, rate in measured})
        socs = sorted({0.0, *measured_socs, 1.0})
        rates = [0.0, *measured_rates]
        fades = []
        for start, end, rate in product(socs, socs, rates):
            point = max(start, measured_socs[0]), min(end, measured_socs[-1]), max(rate, measured_rates[0])
            if point[0] < point[1] and point not in measured:
                raise ValueError("has no row from start_soc {:g} to end_soc {:g} at rate {:g}".format(*point))
            fades.append(measured.get(point, 0.0))
        return cls(tuple(socs), tuple(rates), tuple(fades))

    def __post_init__(self) -> None:
        if min(len(self.socs), len(self.rates)) < 2 or len(self.fades) != len(self.socs) ** 2 * len(self.rates):
            raise ValueError("fades must hold one number for each start, end and rate")

    @property
    def grid(self) -> Floats:
        return np.reshape(self.fades, (len(self.socs), len(self.socs), len(self.rates)))

    def fade(self, start_soc: Floats, end_soc: Floats, rate: Floats) -> Floats:
        """Returns the fade of charges: the lowest that a convex combination of the surrounding grid points gives.

        That is what the planner's model of a table yields, so the plan and the bill agree. The lowest combination
        needs at most four of a cell's eight corners, so every tetrahedron that contains the point is tried.
        """
        axes = (self.socs, start_soc), (self.socs, end_soc), (self.rates, rate)
        position = np.column_stack([np.interp(values, axis, np.arange(len(axis))) for axis, values in axes])
        cell = np.minimum(position.astype(np.int64), np.array(self.grid.shape) - 2)
        corner_fades = self.grid[tuple(np.moveaxis(cell[:, np.newaxis] + CORNERS, -1, 0))]
        within_cell = np.column_stack([position - cell, np.ones(len(cell))])
        tetrahedra, to_weights = _tetrahedra()
        fades = np.empty(len(cell))
        for start in range(0, len(cell), CHUNK):
            chunk = slice(start, start + CHUNK)
            weights = np.einsum("tij,nj->nti", to_weights, within_cell[chunk])
            interpolated = (weights * corner_fades[chunk][:, tetrahedra]).sum(axis=2)
            contains_point = (weights > -WEIGHT_TOLERANCE).all(axis=2)
            fades[chunk] = np.where(contains_point, interpolated, np.inf).min(axis=1)
        return fades


@cache
def _tetrahedra() -> tuple[Ints, Floats]:
    """Returns the tetrahedra between a cube's corners, and for each the matrix from (x, y, z, 1) to corner weights."""
    corners = np.array(list(combinations(range(len(CORNERS)), 4)))
    matrices = np.column_stack([CORNERS, np.ones(len(CORNERS))])[corners].transpose(0, 2, 1)
    # The determinant is a whole number, and zero if the four corners lie in one plane.
    has_volume = np.abs(np.linalg.det(matrices)) > 0.5
    return corners[has_volume], np.linalg.inv(matrices[has_volume]).astype(float)

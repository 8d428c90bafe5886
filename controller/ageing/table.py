"""The fade of a charge, from a user's own measurements."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from voltyard.controller.timebase import Floats, Ints

CORNERS = np.array(list(product((0, 1), repeat=3)))
CHUNK = 4096


@dataclass(frozen=True, slots=True)
class ChargeTable:
    """Fade on a grid of start, end and rate. Beyond the rates it holds the nearest one's values."""

    socs: tuple[float, ...]
    """From 0 to 1, for the start and the end alike."""
    rates: tuple[float, ...]
    """From 0."""
    fades: tuple[float, ...]
    """By start, then by end, then by rate."""

    @classmethod
    def of(cls, measured: Mapping[tuple[float, float, float], float]) -> "ChargeTable":
        """Raises ValueError if a point of the grid is missing."""
        seen_socs = sorted({soc for start, end, _ in measured for soc in (start, end)})
        seen_rates = sorted({rate for _, _, rate in measured})
        socs, rates, fades = sorted({0.0, *seen_socs, 1.0}), [0.0, *seen_rates], []
        for start, end, rate in product(socs, socs, rates):
            point = max(start, seen_socs[0]), min(end, seen_socs[-1]), max(rate, seen_rates[0])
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
        """Within a cell of the grid, the cheapest mix of its corners: just what the planner's binaries allow."""
        axes = (self.socs, start_soc), (self.socs, end_soc), (self.rates, rate)
        place = np.column_stack([np.interp(values, axis, np.arange(len(axis))) for axis, values in axes])
        cell = np.minimum(place.astype(np.int64), np.array(self.grid.shape) - 2)
        corner_fades = self.grid[tuple(np.moveaxis(cell[:, np.newaxis] + CORNERS, -1, 0))]
        within, (corners, inverses) = np.column_stack([place - cell, np.ones(len(cell))]), _tetrahedra()
        fades = np.empty(len(cell))
        for at in range(0, len(cell), CHUNK):
            part = slice(at, at + CHUNK)
            weights = np.einsum("tij,nj->nti", inverses, within[part])
            mixed = (weights * corner_fades[part][:, corners]).sum(axis=2)
            fades[part] = np.where((weights > -1e-9).all(axis=2), mixed, np.inf).min(axis=1)
        return fades


@cache
def _tetrahedra() -> tuple[Ints, Floats]:
    """Every four corners of a cube that hold a volume, and the matrices that give a point's weights on them."""
    corners = np.array(list(combinations(range(len(CORNERS)), 4)))
    matrices = np.column_stack([CORNERS, np.ones(len(CORNERS))])[corners].transpose(0, 2, 1)
    solid = np.abs(np.linalg.det(matrices)) > 0.5
    return corners[solid], np.linalg.inv(matrices[solid]).astype(float)

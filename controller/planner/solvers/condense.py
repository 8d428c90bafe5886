"""A smaller relaxation, in which a battery's energy is only looked at every so many slots.

Its rows are sums of the full program's, so its optimal basis is dual feasible there, and optimal or nearly so.
"""

from dataclasses import replace

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import BASIC, Position
from voltyard.controller.timebase import Bools, Floats

FEASIBLE = 1e-6
REACH = 5
"""A taper that binds in one slot tends to bind in its neighbours next, so this many are watched on each side."""


class Condensed:
    def __init__(self, full: Program, position: Position, states: Bools) -> None:
        """Keeps the chosen `states` of the chain, each that rests on a bound, and the last of each run."""
        chain = full.chain
        self._full = full
        self._row_of_entry = row_of_entry = np.repeat(np.arange(len(full.row_lower)), np.diff(full.row_starts))
        watched = np.ones(len(full.lower), dtype=bool)
        watched[chain.columns] = states | chain.is_last | chain.priced
        # A row outside the chain is kept if it is tight, and otherwise only if all its states are watched anyway.
        tight = position.rows != BASIC
        tight[chain.rows] = False
        in_tight = np.zeros(len(watched), dtype=bool)
        in_tight[full.entries[tight[row_of_entry]]] = True
        near = np.flatnonzero(in_tight[chain.columns] & ~chain.priced)[:, np.newaxis] + np.arange(-REACH, REACH + 1)
        watched[chain.columns[np.clip(near, 0, len(states) - 1)]] = True
        self.columns = columns = watched | (position.columns != BASIC)
        self._hidden = ~columns[chain.columns]

        entries = columns[full.entries]
        rows = np.ones(len(full.row_lower), dtype=bool)
        rows[row_of_entry[~entries]] = False
        rows[chain.rows] = True
        entries &= rows[row_of_entry]
        self._left_out = ~rows
        rows[chain.rows[self._hidden]] = False  # Each of these joins the next row that is kept.
        self._rows, self._row_of = rows, np.cumsum(rows) - rows

        self.program = replace(
            full,
            lower=full.lower[columns],
            upper=full.upper[columns],
            cost=full.cost[columns],
            row_lower=full.row_lower[rows],
            row_upper=full.row_upper[rows],
            row_starts=np.searchsorted(self._row_of[row_of_entry[entries]], np.arange(rows.sum() + 1)),
            entries=(np.cumsum(columns) - 1)[full.entries[entries]],
            weights=full.weights[entries],
        )
        """Only its matrix, bounds and costs hold."""
        self.start = Position(position.columns[columns], position.rows[rows], position.duals[rows])

    def full_position(self, position: Position) -> Position:
        full, chain = self._full, self._full.chain
        columns, rows = np.full(len(full.lower), BASIC), np.where(self._left_out, BASIC, 0)
        duals = np.zeros(len(rows))
        columns[self.columns], rows[self._rows], duals[self._rows] = position.columns, position.rows, position.duals
        duals[chain.rows] = position.duals[self._row_of[chain.rows]]
        return Position(columns, rows, duals)

    def full_values(self, values: Floats) -> tuple[Floats, Bools]:
        """The answer with its hidden states filled in, and each run of them that breaks a bound or a row."""
        full, chain, hidden = self._full, self._full.chain, self._hidden
        filled = np.zeros(len(full.lower))
        filled[self.columns] = values
        gained = np.cumsum(np.where(hidden, -self._activity(filled)[chain.rows], 0))
        run = np.maximum.accumulate(np.where(hidden, -1, np.arange(len(hidden))))
        filled[chain.columns[hidden]] = (gained - np.append(gained, 0)[run])[hidden]
        broken = (filled < full.lower - FEASIBLE) | (filled > full.upper + FEASIBLE)
        if self._left_out.any():
            activity = self._activity(filled)
            rows = self._left_out & ((activity < full.row_lower - FEASIBLE) | (activity > full.row_upper + FEASIBLE))
            broken[full.entries[rows[self._row_of_entry]]] = True
        return filled, hidden & np.isin(run, run[hidden & broken[chain.columns]])

    def _activity(self, values: Floats) -> Floats:
        full = self._full
        by_entry = full.weights * values[full.entries]
        return np.bincount(self._row_of_entry, by_entry, len(full.row_lower)).astype(float, copy=False)

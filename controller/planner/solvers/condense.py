"""A smaller relaxation, in which a battery's energy is bounded only every few slots.

A *state* is one energy variable of the program's chain. A *hidden* state is eliminated by adding its balance row to the
next one. The condensed rows are thus sums of the full program's, so the condensed optimal basis is dual feasible there,
and optimal or nearly so.
"""

from dataclasses import replace

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import AT_LOWER, BASIC, Position
from voltyard.controller.timebase import Bools, Floats

FEASIBILITY_TOLERANCE = 1e-6
NEIGHBOURS = 5
"""A taper that binds in one slot tends to bind in its neighbours next, so this many are kept on each side."""


class Condensed:
    """A program without its hidden states, and the mapping of solutions and bases back to the full program."""

    def __init__(self, full: Program, position: Position, states: Bools) -> None:
        """Keeps the chosen `states` of the chain, each that rests on a bound, and the last of each stay."""
        chain = full.chain
        self._full = full
        self._row_of_entry = np.repeat(np.arange(len(full.row_lower)), np.diff(full.row_starts))
        self.columns = self._kept_columns(position, states)
        self._hidden = ~self.columns[chain.columns]

        # A row outside the chain is left out if it refers to a hidden state.
        entries = self.columns[full.entries]
        rows = np.ones(len(full.row_lower), dtype=bool)
        rows[self._row_of_entry[~entries]] = False
        rows[chain.rows] = True
        entries &= rows[self._row_of_entry]
        self._left_out = ~rows
        # The balance row of a hidden state is added to the next row that is kept.
        rows[chain.rows[self._hidden]] = False
        self._rows = rows
        self._row_of = np.cumsum(rows) - rows

        self.program = replace(
            full,
            lower=full.lower[self.columns],
            upper=full.upper[self.columns],
            cost=full.cost[self.columns],
            row_lower=full.row_lower[rows],
            row_upper=full.row_upper[rows],
            row_starts=np.searchsorted(self._row_of[self._row_of_entry[entries]], np.arange(rows.sum() + 1)),
            entries=(np.cumsum(self.columns) - 1)[full.entries[entries]],
            weights=full.weights[entries],
        )
        """Only its matrix, bounds and costs are valid. Its other fields still describe the full program."""
        self.start = Position(position.columns[self.columns], position.rows[rows], position.duals[rows])

    def _kept_columns(self, position: Position, states: Bools) -> Bools:
        """Returns a mask of all columns but the states that can be hidden."""
        full, chain = self._full, self._full.chain
        kept = np.ones(len(full.lower), dtype=bool)
        kept[chain.columns] = states | chain.is_last | chain.priced

        # A binding row outside the chain must stay, so its states are kept, and their neighbours with them.
        binding = position.rows != BASIC
        binding[chain.rows] = False
        in_binding_row = np.zeros(len(kept), dtype=bool)
        in_binding_row[full.entries[binding[self._row_of_entry]]] = True
        bound_states = np.flatnonzero(in_binding_row[chain.columns] & ~chain.priced)
        near = bound_states[:, np.newaxis] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
        kept[chain.columns[np.clip(near, 0, len(states) - 1)]] = True
        return np.asarray(kept | (position.columns != BASIC))

    def full_position(self, position: Position) -> Position:
        """Returns the full program's basis, in which hidden states and the rows that were left out are basic."""
        full, chain = self._full, self._full.chain
        columns = np.full(len(full.lower), BASIC)
        columns[self.columns] = position.columns
        rows = np.where(self._left_out, BASIC, AT_LOWER)
        rows[self._rows] = position.rows
        duals = np.zeros(len(rows))
        duals[self._rows] = position.duals
        duals[chain.rows] = position.duals[self._row_of[chain.rows]]
        return Position(columns, rows, duals)

    def full_values(self, values: Floats) -> tuple[Floats, Bools]:
        """Returns the solution with its hidden states filled in, and each run of them that breaks a bound or a row."""
        full, chain, hidden = self._full, self._full.chain, self._hidden
        filled = np.zeros(len(full.lower))
        filled[self.columns] = values
        # While the hidden states are zero, the residual of each one's balance row is its step from the state before.
        total = np.cumsum(np.where(hidden, -self._activity(filled)[chain.rows], 0))
        last_kept = np.maximum.accumulate(np.where(hidden, -1, np.arange(len(hidden))))
        filled[chain.columns[hidden]] = (total - np.append(total, 0)[last_kept])[hidden]

        broken = _is_outside(filled, full.lower, full.upper)
        if self._left_out.any():
            broken_rows = self._left_out & _is_outside(self._activity(filled), full.row_lower, full.row_upper)
            broken[full.entries[broken_rows[self._row_of_entry]]] = True
        return filled, hidden & np.isin(last_kept, last_kept[hidden & broken[chain.columns]])

    def _activity(self, values: Floats) -> Floats:
        full = self._full
        by_entry = full.weights * values[full.entries]
        return np.bincount(self._row_of_entry, by_entry, len(full.row_lower)).astype(float, copy=False)


def _is_outside(values: Floats, lower: Floats, upper: Floats) -> Bools:
    return (values < lower - FEASIBILITY_TOLERANCE) | (values > upper + FEASIBILITY_TOLERANCE)

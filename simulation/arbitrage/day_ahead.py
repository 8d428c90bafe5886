"""Trading on prices that are published a day ahead."""

from collections.abc import Callable

import numpy as np

from voltyard.controller.stochastic.programme import best_moves
from voltyard.controller.timebase import Floats, Ints
from voltyard.simulation.arbitrage.prices import PriceRecord

PUBLISHED_AT_HOUR = 13


class DayAheadTraders:
    """Several stores, each of which follows its best plan from one publication to the next."""

    def __init__(self, record: PriceRecord, rewards: Callable[[Floats], Floats], closing_values: Floats) -> None:
        """`rewards` turns prices into rewards by interval, store and move. `closing_values` go by store and level."""
        self._record, self._rewards, self._closing_values = record, rewards, closing_values
        self._now, self._levels = record.traded.start, np.zeros(len(closing_values), dtype=np.int64)
        self._moves: list[Ints] = []

    def publish(self, day: slice, values_after: Floats) -> None:
        """Trades until the next day's prices are due. `values_after` are those expected at this day's end."""
        if day.stop == self._record.traded.stop:
            until, values_after = day.stop, self._closing_values
        else:
            until = day.start + int((self._record.calendar.minute[day] < 60 * PUBLISHED_AT_HOUR).sum())
        planned = best_moves(self._levels, values_after, self._rewards(self._record.per_kwh[self._now : day.stop]))
        self._moves.append(planned[: until - self._now])
        self._now, self._levels = until, self._levels + self._moves[-1].sum(axis=0)

    @property
    def moves(self) -> Ints:
        """In levels, by store and interval."""
        return np.concatenate(self._moves).T

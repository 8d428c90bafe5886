"""Trading on prices that are published a day ahead."""

from collections.abc import Callable

import numpy as np

from voltyard.controller.stochastic.programme import best_moves
from voltyard.controller.timebase import Floats, Ints
from voltyard.simulation.arbitrage.prices import PriceRecord

PUBLISHED_AT_HOUR = 13


class DayAheadTraders:
    """Several stores. Each plans anew whenever a day's prices are published, and follows that plan until the next."""

    def __init__(self, record: PriceRecord, rewards: Callable[[Floats], Floats], closing_values: Floats) -> None:
        """`rewards` turns prices into rewards by interval, store and move.

        `closing_values` are the values at the end of the record, by store and level. Every store starts empty.
        """
        self._record = record
        self._rewards = rewards
        self._closing_values = closing_values
        self._now = record.traded.start
        self._levels = np.zeros(len(closing_values), dtype=np.int64)
        self._moves: list[Ints] = []

    def on_day_published(self, day: slice, values_after: Floats) -> None:
        """Plans to the end of `day`, and trades until the following day's prices are published.

        `day` holds the day's intervals in the record, and `values_after` are the values that are expected at its end.
        """
        is_last_day = day.stop == self._record.traded.stop
        if is_last_day:
            values_after = self._closing_values
            until = day.stop
        else:
            until = day.start + int((self._record.calendar.minute[day] < 60 * PUBLISHED_AT_HOUR).sum())
        known_prices = self._record.per_kwh[self._now : day.stop]
        planned = best_moves(self._levels, values_after, self._rewards(known_prices))
        made = planned[: until - self._now]
        self._moves.append(made)
        self._levels = self._levels + made.sum(axis=0)
        self._now = until

    @property
    def moves(self) -> Ints:
        """The moves made so far, counted in levels, by store and interval."""
        return np.concatenate(self._moves).T

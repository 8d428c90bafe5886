"""One store that leaves the price as it is, under each strategy."""

import numpy as np

from voltyard.controller.forecast.price_errors import DayForecast
from voltyard.controller.stochastic import price_taker
from voltyard.controller.stochastic.programme import all_moves, best_moves
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.day_ahead import DayAheadTraders
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.rules import by_daily_pattern, by_thresholds

UNPUBLISHED = "stochastic", "point-forecast", "threshold", "daily-pattern"
"""These see no price before its own interval."""


class PriceTakers:
    def __init__(self, record: PriceRecord, storage: DiscreteStorage) -> None:
        self._record, self._storage = record, storage
        self._closing_values = storage.end_values(storage.resale_per_kwh(record.closing_per_kwh))[np.newaxis]
        self._day_ahead = DayAheadTraders(record, self._rewards, self._closing_values)
        self._levels = dict.fromkeys(UNPUBLISHED, 0)
        self._moves: dict[str, list[Floats]] = {name: [] for name in UNPUBLISHED}

    def _rewards(self, prices_per_kwh: Floats) -> Floats:
        return self._storage.reward(all_moves(1), prices_per_kwh[:, np.newaxis, np.newaxis])

    def trade(self, day: DayForecast) -> None:
        storage, levels, prices = self._storage, self._levels, self._record.per_kwh[day.span]
        wary, trusting = (
            price_taker.window_values(day.expected_per_kwh, errors, day.mean_per_kwh, storage)
            for errors in (day.errors_per_kwh, np.zeros((len(day.errors_per_kwh), 1)))
        )
        # The forecast from the day's last interval needs that day's prices and no others, so publication allows it.
        self._day_ahead.publish(day.span, wary[-1:])
        for name, moves in {
            "stochastic": price_taker.trade(levels["stochastic"], prices, wary, storage),
            "point-forecast": price_taker.trade(levels["point-forecast"], prices, trusting, storage),
            "threshold": by_thresholds(levels["threshold"], prices, day.mean_per_kwh, storage),
            "daily-pattern": by_daily_pattern(levels["daily-pattern"], day.pattern_per_kwh, storage),
        }.items():
            self._moves[name].append(moves)
            levels[name] += int(moves.sum())

    def finish(self) -> dict[str, Floats]:
        """Each strategy's moves, once every day is traded."""
        rewards = self._rewards(self._record.per_kwh[self._record.traded])
        foresight = best_moves(np.zeros(1, dtype=np.int64), self._closing_values, rewards)[:, 0]
        informed = {"foresight": foresight.astype(float), "day-ahead": self._day_ahead.moves[0].astype(float)}
        return informed | {name: np.concatenate(days) for name, days in self._moves.items()}

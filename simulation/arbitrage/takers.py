"""Price takers: one store that is too small to move the price, under each of six strategies.

The strategies `threshold` and `daily-pattern` are the two simple rules that van der Kooij et al. compare with. They
give those rules the whole year's averages, while here the rules have only the averages of the past weeks.
"""

import numpy as np

from voltyard.controller.forecast.price_errors import DayForecast
from voltyard.controller.stochastic import price_taker
from voltyard.controller.stochastic.programme import all_moves, best_moves
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.day_ahead import DayAheadTraders
from voltyard.simulation.arbitrage.prices import PriceRecord

REAL_TIME_STRATEGIES = "stochastic", "point-forecast", "threshold", "daily-pattern"
"""The strategies that see each price only in its own interval."""


class PriceTakers:
    """Trades a record of prices under every strategy. Call `trade` for each day in order, and then `finish`."""

    def __init__(self, record: PriceRecord, storage: DiscreteStorage) -> None:
        self._record = record
        self._storage = storage
        self._closing_values = storage.end_values(storage.resale_per_kwh(record.closing_per_kwh))[np.newaxis]
        self._day_ahead = DayAheadTraders(record, self._rewards, self._closing_values)
        self._levels = dict.fromkeys(REAL_TIME_STRATEGIES, 0)
        self._moves: dict[str, list[Floats]] = {strategy: [] for strategy in REAL_TIME_STRATEGIES}

    def _rewards(self, prices_per_kwh: Floats) -> Floats:
        return self._storage.reward(all_moves(1), prices_per_kwh[:, np.newaxis, np.newaxis])

    def trade(self, day: DayForecast) -> None:
        storage, levels = self._storage, self._levels
        prices = self._record.per_kwh[day.span]
        no_errors = np.zeros((len(day.errors_per_kwh), 1))
        values = price_taker.window_values(day.expected_per_kwh, day.errors_per_kwh, day.mean_per_kwh, storage)
        point_values = price_taker.window_values(day.expected_per_kwh, no_errors, day.mean_per_kwh, storage)
        # The forecast made in the day's last interval needs no prices after that day, so it is known on publication.
        self._day_ahead.on_day_published(day.span, values[-1:])
        moves_by_strategy = {
            "stochastic": price_taker.trade(levels["stochastic"], prices, values, storage),
            "point-forecast": price_taker.trade(levels["point-forecast"], prices, point_values, storage),
            "threshold": trade_by_thresholds(levels["threshold"], prices, day.mean_per_kwh, storage),
            "daily-pattern": trade_by_daily_pattern(levels["daily-pattern"], day.pattern_per_kwh, storage),
        }
        for strategy, moves in moves_by_strategy.items():
            self._moves[strategy].append(moves)
            levels[strategy] += int(moves.sum())

    def finish(self) -> dict[str, Floats]:
        """Returns each strategy's moves over all traded days, with those of perfect foresight first."""
        rewards = self._rewards(self._record.per_kwh[self._record.traded])
        foresight = best_moves(np.zeros(1, dtype=np.int64), self._closing_values, rewards)[:, 0]
        return {
            "foresight": foresight.astype(float),
            "day-ahead": self._day_ahead.moves[0].astype(float),
            **{strategy: np.concatenate(days) for strategy, days in self._moves.items()},
        }


def break_even_thresholds(mean_per_kwh: float, storage: DiscreteStorage) -> tuple[float, float]:
    """Returns the prices to buy below and to sell above. They lie at the distance d from the mean that breaks even:

    mean - d = efficiency * (mean + d - wear)
    """
    round_trip_loss = mean_per_kwh - storage.efficiency * (mean_per_kwh - storage.wear_per_kwh)
    distance = max(round_trip_loss / (1 + storage.efficiency), 0.0)
    return mean_per_kwh - distance, mean_per_kwh + distance


def trade_by_thresholds(level: int, prices_per_kwh: Floats, mean_per_kwh: float, storage: DiscreteStorage) -> Floats:
    """Returns the moves of a store that buys and sells whenever the price passes a break-even threshold."""
    buy_below, sell_above = break_even_thresholds(mean_per_kwh, storage)
    wanted_moves = np.select([prices_per_kwh < buy_below, prices_per_kwh > sell_above], [1.0, -1.0])
    return _feasible_moves(level, wanted_moves, storage)


def trade_by_daily_pattern(level: int, pattern_per_kwh: Floats, storage: DiscreteStorage) -> Floats:
    """Returns a day's moves: fill when prices are usually lowest, and empty when they are usually highest."""
    cheapest_first = pattern_per_kwh.argsort(kind="stable")
    intervals = min(storage.steps, len(pattern_per_kwh) // 2)
    wanted_moves = np.zeros(len(pattern_per_kwh))
    wanted_moves[cheapest_first[:intervals]] = 1
    wanted_moves[cheapest_first[-intervals:]] = -1
    return _feasible_moves(level, wanted_moves, storage)


def _feasible_moves(level: int, wanted_moves: Floats, storage: DiscreteStorage) -> Floats:
    """Returns the wanted moves, without those that would take the store past empty or full."""
    levels = [float(level)]
    for move in wanted_moves.tolist():
        levels.append(min(max(levels[-1] + move, 0), storage.steps))
    return np.diff(levels)

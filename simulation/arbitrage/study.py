"""Runs every strategy over a record of prices, and works out each one's profit in the same way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from voltyard.controller.forecast.price_errors import day_forecasts
from voltyard.controller.stochastic.market import MeritOrder, payoffs
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.makers import FLEET_SHARES, FLEET_STRATEGIES, PriceMakers, merit_order
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.takers import PriceTakers

NEGLIGIBLE_GAIN = 1e-6


@dataclass(frozen=True)
class StrategyOutcome:
    """What one store did and earned under a strategy. The arrays have an entry for each traded interval."""

    strategy: str
    fleet_share: float
    """The power of the store's fleet over the market's peak load. It is zero for a price taker."""
    moves: Floats
    profits: Floats
    market_saving: float
    """The owner's profit, plus this store's part of what the other buyers save."""
    share_of_foresight: float | None
    """What the strategy gains of the quantity that it maximises, over what perfect foresight would gain. It is None if
    there was nothing to gain, and for the fleets that maximise nothing jointly."""


@dataclass(frozen=True)
class ArbitrageStudy:
    record: PriceRecord
    storage: DiscreteStorage
    curve: MeritOrder | None
    """None if no merit order describes the prices. There are then no outcomes of price makers."""
    outcomes: list[StrategyOutcome]


def run_study(
    record: PriceRecord, storage: DiscreteStorage, day_done: Callable[[], object] = lambda: None
) -> ArbitrageStudy:
    """Trades the record under every strategy, and calls `day_done` after each day."""
    takers = PriceTakers(record, storage)
    curve = merit_order(record)
    makers = PriceMakers(record, storage, curve) if curve else None
    for day in day_forecasts(record.per_kwh, record.first, record.zone):
        takers.trade(day)
        if makers:
            makers.trade(day)
        day_done()

    taker_moves = takers.finish()
    outcomes = list(_taker_outcomes(record, storage, taker_moves))
    if makers and curve:
        # A herd trades as if it were too small to matter, and then pays the prices that it causes.
        outcomes += _maker_outcomes(record, storage, curve, makers, herd_moves=taker_moves["day-ahead"])
    return ArbitrageStudy(record, storage, curve, outcomes)


def _taker_outcomes(
    record: PriceRecord, storage: DiscreteStorage, moves_by_strategy: dict[str, Floats]
) -> Iterator[StrategyOutcome]:
    prices = record.per_kwh[record.traded]
    profits = {
        strategy: _in_money(record, storage, storage.reward(moves, prices), moves)
        for strategy, moves in moves_by_strategy.items()
    }
    best = float(profits["foresight"].sum())
    for strategy, moves in moves_by_strategy.items():
        total = float(profits[strategy].sum())
        yield StrategyOutcome(
            strategy=strategy,
            fleet_share=0.0,
            moves=moves,
            profits=profits[strategy],
            market_saving=total,
            share_of_foresight=_share(total, best),
        )


def _maker_outcomes(
    record: PriceRecord, storage: DiscreteStorage, curve: MeritOrder, makers: PriceMakers, herd_moves: Floats
) -> Iterator[StrategyOutcome]:
    prices = record.per_kwh[record.traded]
    fleet_moves = makers.finish()
    best = makers.gains_with_foresight()
    for fleet_share in FLEET_SHARES:
        for strategy in ("herd", *FLEET_STRATEGIES):
            moves = herd_moves if strategy == "herd" else fleet_moves[strategy, fleet_share]
            paid = payoffs(storage, curve, np.array(fleet_share), moves, prices)
            profits = _in_money(record, storage, paid.owners, moves)
            market_saving = float(_in_money(record, storage, paid.everyone, moves).sum())
            gain = float(profits.sum()) if strategy == "selfish" else market_saving
            yield StrategyOutcome(
                strategy=strategy,
                fleet_share=fleet_share,
                moves=moves,
                profits=profits,
                market_saving=market_saving,
                share_of_foresight=_share(gain, best.get((strategy, fleet_share), 0.0)),
            )


def _in_money(record: PriceRecord, storage: DiscreteStorage, rewards: Floats, moves: Floats) -> Floats:
    """Converts each interval's reward to money. Energy that is left at the end counts as sold in the last interval."""
    resale = np.zeros(len(moves))
    resale[-1] = moves.sum() * storage.resale_per_kwh(record.closing_per_kwh)
    return (rewards + resale) * storage.step_kwh


def _share(gain: float, best: float) -> float | None:
    return gain / best if best > NEGLIGIBLE_GAIN else None

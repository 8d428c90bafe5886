"""Runs every strategy over the record, and settles each by the same arithmetic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voltyard.controller.forecast.price_errors import day_forecasts
from voltyard.controller.stochastic.market import MeritOrder, payoffs
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.makers import AIMS, SIZES, PriceMakers, merit_order
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.takers import PriceTakers


@dataclass(frozen=True)
class Outcome:
    """For one store, over the traded intervals."""

    strategy: str
    fleet_share: float
    """Zero for a price taker."""
    moves: Floats
    profits: Floats
    market_saving: float
    """The owner's profit, and its part in what the other buyers save."""
    share_of_foresight: float | None
    """Of what the strategy aims for. None where there was nothing to gain, or no such aim."""


@dataclass(frozen=True)
class ArbitrageStudy:
    record: PriceRecord
    storage: DiscreteStorage
    curve: MeritOrder | None
    outcomes: list[Outcome]


def run_study(
    record: PriceRecord, storage: DiscreteStorage, day_done: Callable[[], object] = lambda: None
) -> ArbitrageStudy:
    takers, curve = PriceTakers(record, storage), merit_order(record)
    makers = PriceMakers(record, storage, curve) if curve else None
    for day in day_forecasts(record.per_kwh, record.first, record.zone):
        takers.trade(day)
        if makers:
            makers.trade(day)
        day_done()

    prices, alone = record.per_kwh[record.traded], takers.finish()

    def in_money(rewards: Floats, moves: Floats) -> Floats:
        left = np.zeros(len(moves))
        left[-1] = moves.sum() * storage.resale_per_kwh(record.closing_per_kwh)
        return (rewards + left) * storage.step_kwh

    profits = {name: in_money(storage.reward(moves, prices), moves) for name, moves in alone.items()}
    totals = {name: float(each.sum()) for name, each in profits.items()}
    outcomes = [
        Outcome(name, 0.0, moves, profits[name], totals[name], _share(totals[name], totals["foresight"]))
        for name, moves in alone.items()
    ]
    if makers and curve:
        fleets, best = makers.finish(), makers.with_foresight()
        for size in SIZES:
            # A herd trades as if it were small, and pays the prices that it makes.
            for name, moves in ({"herd": alone["day-ahead"]} | {aim: fleets[aim, size] for aim in AIMS}).items():
                paid = payoffs(storage, curve, np.array(size), moves, prices)
                owners, saving = in_money(paid.owners, moves), float(in_money(paid.everyone, moves).sum())
                share = _share(float(owners.sum()) if name == "selfish" else saving, best.get((name, size), 0.0))
                outcomes.append(Outcome(name, size, moves, owners, saving, share))
    return ArbitrageStudy(record, storage, curve, outcomes)


def _share(gain: float, best: float) -> float | None:
    return gain / best if best > 1e-6 else None

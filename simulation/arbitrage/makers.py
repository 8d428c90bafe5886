"""Fleets of like stores that are large enough to move the price."""

from itertools import pairwise, product

import numpy as np

from voltyard.controller.forecast.price_errors import DayForecast, condensed
from voltyard.controller.stochastic.market import MeritOrder, payoffs
from voltyard.controller.stochastic.programme import all_moves, expected_step_back, values_before
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.day_ahead import DayAheadTraders
from voltyard.simulation.arbitrage.prices import PriceRecord

SIZES = 0.02, 0.05, 0.1, 0.2
"""A fleet's power, as a share of the market's peak load."""
AIMS = "independent", "selfish", "selfless"
PEAK_QUANTILE = 0.99
"""The price at the peak load. Dearer intervals are spikes, which no merit order explains."""
SAMPLES = 5


def merit_order(record: PriceRecord) -> MeritOrder | None:
    """None if the prices are hardly ever positive, which the curve cannot describe."""
    peak_price = float(np.quantile(record.per_kwh, PEAK_QUANTILE))
    return MeritOrder(peak_price) if peak_price > 0 else None


class PriceMakers:
    """They know the curve, and a day ahead the prices that would hold without them.

    The paper finds what independent owners do by running the market again and again on its last prices. Where that
    settles, every owner's move is the best at the prices that result, and one programme finds that state directly.
    """

    def __init__(self, record: PriceRecord, storage: DiscreteStorage, curve: MeritOrder) -> None:
        self._record, self._storage, self._curve = record, storage, curve
        # A fleet that moves the price gains by running at part power. A slow store has many levels as it is.
        self._parts = 8 if storage.steps <= 16 else 4
        self._closing_values = np.tile(
            storage.end_values(storage.resale_per_kwh(record.closing_per_kwh), self._parts), (len(AIMS) * len(SIZES), 1)
        )
        self._traders = DayAheadTraders(record, self._rewards, self._closing_values)

    def _rewards(self, prices_per_kwh: Floats) -> Floats:
        """Adds two axes: the fleets, by aim and then size, and the moves."""
        sizes, prices = np.array(SIZES)[:, np.newaxis], prices_per_kwh[..., np.newaxis, np.newaxis]
        each = payoffs(self._storage, self._curve, sizes, all_moves(self._parts), prices)
        return np.concatenate([each.competitive, each.owners, each.everyone], axis=-2)

    def trade(self, day: DayForecast) -> None:
        # Eq. 3's price is, for each fleet, what a little more energy costs it at the mean price.
        end_per_kwh = -self._rewards(np.array(day.mean_per_kwh))[:, [self._parts + 1]] * self._parts
        values = end_per_kwh * self._storage.end_values(1.0, self._parts)
        samples = day.expected_per_kwh[-1, :, np.newaxis] + condensed(day.errors_per_kwh, SAMPLES)
        for rewards in self._rewards(samples)[::-1]:
            values = expected_step_back(values, rewards)
        self._traders.publish(day.span, values)

    def finish(self) -> dict[tuple[str, float], Floats]:
        """Each fleet's moves by its aim and size, once every day is traded."""
        return dict(zip(product(AIMS, SIZES), self._traders.moves / self._parts, strict=True))

    def with_foresight(self) -> dict[tuple[str, float], float]:
        """The most that the selfish and the selfless could have had of what each aims for."""
        coordinated = slice(len(SIZES), None)
        values = self._closing_values[coordinated]
        for stop, start in pairwise(self._record.day_starts[::-1]):
            values = values_before(values, self._rewards(self._record.per_kwh[start:stop])[:, coordinated])
        return dict(zip(product(AIMS[1:], SIZES), (values[:, 0] * self._storage.step_kwh).tolist(), strict=True))

"""Price makers: fleets of identical stores that are large enough to move the price."""

from itertools import pairwise, product

import numpy as np

from voltyard.controller.forecast.price_errors import DayForecast, condensed
from voltyard.controller.stochastic.market import MeritOrder, payoffs
from voltyard.controller.stochastic.programme import all_moves, expected_step_back, values_before
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Floats
from voltyard.simulation.arbitrage.day_ahead import DayAheadTraders
from voltyard.simulation.arbitrage.prices import PriceRecord

FLEET_SHARES = 0.02, 0.05, 0.1, 0.2
"""The sizes of fleet that are traded, each as its power over the market's peak load."""
COORDINATED_STRATEGIES = "selfish", "selfless"
FLEET_STRATEGIES = "independent", *COORDINATED_STRATEGIES
PEAK_QUANTILE = 0.99
"""This quantile is taken as the price at peak load. Higher prices are spikes that no merit order explains."""
ERROR_SAMPLES = 5
FINE_PARTS, COARSE_PARTS, MAX_STEPS_FOR_FINE_PARTS = 8, 4, 16
"""A fleet that moves the price gains by running at part power, so each step is divided into several levels. A store
with many steps has many levels already, and gets the coarser division."""


def merit_order(record: PriceRecord) -> MeritOrder | None:
    """Returns the curve for these prices, or None if they are hardly ever positive, which it cannot describe."""
    peak_price = float(np.quantile(record.per_kwh, PEAK_QUANTILE))
    return MeritOrder(peak_price) if peak_price > 0 else None


class PriceMakers:
    """Trades a record with a fleet of each strategy and size. Call `trade` for each day in order, and then `finish`.

    The fleets know the merit-order curve, and know a day ahead which prices would hold without them.

    Van der Kooij et al. find what independent owners do by running the market again and again on its last prices. If
    that settles, each owner's move is the best one at the resulting prices. Here one programme finds that equilibrium
    directly, by maximising `Payoffs.competitive`.
    """

    def __init__(self, record: PriceRecord, storage: DiscreteStorage, curve: MeritOrder) -> None:
        self._record = record
        self._storage = storage
        self._curve = curve
        self._parts = FINE_PARTS if storage.steps <= MAX_STEPS_FOR_FINE_PARTS else COARSE_PARTS
        closing_values = storage.end_values(storage.resale_per_kwh(record.closing_per_kwh), self._parts)
        self._closing_values = np.tile(closing_values, (len(FLEET_STRATEGIES) * len(FLEET_SHARES), 1))
        self._traders = DayAheadTraders(record, self._rewards, self._closing_values)

    def _rewards(self, prices_per_kwh: Floats) -> Floats:
        """Returns the rewards. They have two more axes: the fleets, by strategy and then size, and the moves."""
        shares = np.array(FLEET_SHARES)[:, np.newaxis]
        prices = prices_per_kwh[..., np.newaxis, np.newaxis]
        paid = payoffs(self._storage, self._curve, shares, all_moves(self._parts), prices)
        return np.concatenate([paid.competitive, paid.owners, paid.everyone], axis=-2)

    def trade(self, day: DayForecast) -> None:
        # Energy left at the horizon's end (eq. 3) is worth what a little more of it costs each fleet at the mean price.
        smallest_purchase = self._parts + 1
        end_per_kwh = -self._rewards(np.array(day.mean_per_kwh))[:, [smallest_purchase]] * self._parts
        values = end_per_kwh * self._storage.end_values(1.0, self._parts)
        next_day_prices = day.expected_per_kwh[-1, :, np.newaxis] + condensed(day.errors_per_kwh, ERROR_SAMPLES)
        for sampled_rewards in self._rewards(next_day_prices)[::-1]:
            values = expected_step_back(values, sampled_rewards)
        self._traders.on_day_published(day.span, values)

    def finish(self) -> dict[tuple[str, float], Floats]:
        """Returns each fleet's moves over all traded days, by its strategy and size."""
        return dict(zip(product(FLEET_STRATEGIES, FLEET_SHARES), self._traders.moves / self._parts, strict=True))

    def gains_with_foresight(self) -> dict[tuple[str, float], float]:
        """Returns the most that each coordinated fleet could have had of what it maximises, in money for one store."""
        coordinated = slice(len(FLEET_SHARES), None)
        values = self._closing_values[coordinated]
        for stop, start in pairwise(self._record.day_starts[::-1]):
            values = values_before(values, self._rewards(self._record.per_kwh[start:stop])[:, coordinated])
        gains_from_empty = values[:, 0] * self._storage.step_kwh
        return dict(zip(product(COORDINATED_STRATEGIES, FLEET_SHARES), gains_from_empty.tolist(), strict=True))

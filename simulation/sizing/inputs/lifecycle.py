"""Money over a lifecycle, as its present value. Eq. 1 to 5 of the paper, with a discount rate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from voltyard.simulation.sizing.inputs.definition import Offer, StorageOffer

DAYS_A_YEAR = 365
NOTHING = 1e-4
"""In kW or kWh."""


@dataclass(frozen=True, slots=True)
class Size:
    """What is added."""

    kw: float = 0.0
    kwh: float = 0.0

    def __bool__(self) -> bool:
        return max(self.kw, self.kwh) > NOTHING


Offers = Mapping[str, Offer]
"""By "pv", "wind", "grid", or a storage's name."""
Design = Mapping[str, Size]


def price(offer: Offer, size: Size) -> float:
    per_kwh = offer.cost_per_kwh if isinstance(offer, StorageOffer) else 0.0
    return offer.fixed_cost + offer.cost_per_kw * size.kw + per_kwh * size.kwh if size else 0.0


@dataclass(frozen=True)
class Lifecycle:
    years: int
    discount_rate: float

    @property
    def yearly(self) -> float:
        """What one paid at the end of every year comes to."""
        return float(np.sum((1 + self.discount_rate) ** -np.arange(1.0, self.years + 1)))

    def replacements(self, offer: Offer) -> float:
        """As a multiple of the first purchase. The paper buys once more in the very last moment; this does not."""
        life_years = offer.life_years or self.years
        return float(np.sum((1 + self.discount_rate) ** -np.arange(life_years, self.years - 1e-9, life_years)))

    def factor(self, offer: Offer) -> float:
        """From a price to all that owning the thing costs."""
        return 1 + self.replacements(offer) + offer.upkeep_share * self.yearly

    def owning(self, offers: Offers, design: Design) -> float:
        return sum(self.factor(offer) * price(offer, design[name]) for name, offer in offers.items())

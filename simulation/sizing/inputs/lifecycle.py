"""Lifecycle cost as a present value: eq. 1 to 5 of Gunter, Afridi and Perreault, with discounting and upkeep added.

With r the discount rate, N the years of the lifecycle and L the years that a piece of equipment lasts:

    purchase price     = fixed_cost + cost_per_kw * kW + cost_per_kwh * kWh,  or zero if nothing is added
    annuity factor     = sum over y = 1 to N of  (1 + r) ** -y
    replacement factor = sum over y = L, 2L, ... below N of  (1 + r) ** -y
    ownership factor   = 1 + replacement factor + upkeep_share * annuity factor

    lifecycle cost     = sum over offers of  ownership factor * purchase price
                       + annuity factor * (a year's bill + 12 * fee_per_month)
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from voltyard.simulation.sizing.inputs.definition import Offer, StorageOffer

DAYS_A_YEAR = 365
NEGLIGIBLE_SIZE = 1e-4
"""A size up to this, in kW or kWh, is the solver's rounding and counts as nothing."""


@dataclass(frozen=True, slots=True)
class Size:
    """What is added of one offer. It is false if that is negligible."""

    kw: float = 0.0
    kwh: float = 0.0

    def __bool__(self) -> bool:
        return max(self.kw, self.kwh) > NEGLIGIBLE_SIZE


Offers = Mapping[str, Offer]
"""What can be built, keyed by "pv", "wind", "grid" or a storage's name."""
Design = Mapping[str, Size]
"""What is added of each offer."""


def purchase_price(offer: Offer, size: Size) -> float:
    if not size:
        return 0.0
    per_kwh = offer.cost_per_kwh if isinstance(offer, StorageOffer) else 0.0
    return offer.fixed_cost + offer.cost_per_kw * size.kw + per_kwh * size.kwh


@dataclass(frozen=True)
class Lifecycle:
    years: int
    discount_rate: float

    @property
    def annuity_factor(self) -> float:
        """The present value of paying 1 at the end of every year."""
        return float(np.sum((1 + self.discount_rate) ** -np.arange(1.0, self.years + 1)))

    def replacement_factor(self, offer: Offer) -> float:
        """Returns the present value of all replacements, as a multiple of the first purchase.

        If the equipment wears out just as the lifecycle ends, eq. 5 buys it once more. This does not.
        """
        life_years = offer.life_years or self.years
        replacement_years = np.arange(life_years, self.years - 1e-9, life_years)
        return float(np.sum((1 + self.discount_rate) ** -replacement_years))

    def ownership_factor(self, offer: Offer) -> float:
        """Returns the present value of purchase, replacements and upkeep, as a multiple of the first purchase."""
        return 1 + self.replacement_factor(offer) + offer.upkeep_share * self.annuity_factor

    def ownership_cost(self, offers: Offers, design: Design) -> float:
        """Returns the present value of buying, replacing and maintaining everything in a design."""
        return sum(self.ownership_factor(offer) * purchase_price(offer, design[name]) for name, offer in offers.items())

    def cost_of_unit(self, offer: Offer, unit: Size) -> float:
        """Returns what it costs over the lifecycle to own `unit` more of an offer, without its fixed cost."""
        return self.ownership_factor(offer) * (purchase_price(offer, unit) - offer.fixed_cost)

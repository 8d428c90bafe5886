"""The variables that all periods share: the sizes, and the yearly peak.

Their bounds are the upper limits of eq. 6 to 9 of Gunter, Afridi and Perreault. For each offer:

    0 <= added_kw  <= max_kw - existing_kw
    0 <= added_kwh <= max_kwh                 for a storage, and zero for any other offer
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.definition import StorageOffer

UNLIMITED_KW = 1e7
"""A finite bound that no depot reaches."""


@dataclass(frozen=True)
class SharedVariables:
    """These are the first columns of every period's program."""

    added_kw: Variables
    added_kwh: Variables
    """Both have an entry for each offer."""
    deficit_kw: Variables
    """A penalised slack: by how much the largest connection on offer, a limit window or a phase fuse is too small."""
    peak_kw: Variables
    """The highest import of the year."""

    @classmethod
    def of(cls, model: Model, case: SizingCase) -> "SharedVariables":
        offers = case.offers
        max_kw = np.array([offer.max_kw - case.existing_kw.get(name, 0.0) for name, offer in offers.items()])
        max_kwh = np.array([offer.max_kwh if isinstance(offer, StorageOffer) else 0.0 for offer in offers.values()])
        return cls(
            added_kw=model.variables("added_kw", np.arange(len(offers)), 0.0, max_kw),
            added_kwh=model.variables("added_kwh", np.arange(len(offers)), 0.0, max_kwh),
            deficit_kw=model.variables("deficit_kw", np.arange(1), 0.0, UNLIMITED_KW),
            peak_kw=model.variables("yearly_peak_kw", np.arange(1), 0.0, UNLIMITED_KW),
        )

    @property
    def count(self) -> int:
        """The number of columns that these variables take."""
        return self.added_kw.size + self.added_kwh.size + self.deficit_kw.size + self.peak_kw.size

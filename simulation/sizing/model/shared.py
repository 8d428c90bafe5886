"""The sizes, as variables."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Model, Variables
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.definition import StorageOffer

FAR_KW = 1e7


@dataclass(frozen=True)
class Shared:
    """The variables that all periods have in common. They come first in each."""

    added_kw: Variables
    added_kwh: Variables
    """An entry for each offer."""
    lacking_kw: Variables
    """What the largest connection, or a window or fuse on it, is too small by."""
    peak_kw: Variables
    """Of the year."""

    @classmethod
    def of(cls, model: Model, case: Case) -> "Shared":
        offers, keys, one = case.offers, np.arange(len(case.offers)), np.arange(1)
        most_kw = np.array([offer.max_kw - case.existing_kw.get(name, 0.0) for name, offer in offers.items()])
        most_kwh = np.array([offer.max_kwh if isinstance(offer, StorageOffer) else 0.0 for offer in offers.values()])
        return cls(
            model.variables("added_kw", keys, 0.0, most_kw),
            model.variables("added_kwh", keys, 0.0, most_kwh),
            model.variables("lacking_kw", one, 0.0, FAR_KW),
            model.variables("yearly_peak_kw", one, 0.0, FAR_KW),
        )

    @property
    def count(self) -> int:
        return 2 * self.added_kw.size + 2

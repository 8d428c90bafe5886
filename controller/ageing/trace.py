"""The history of a set of batteries, in the terms that ageing depends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Bools, Floats, Ints

NEGLIGIBLE_SOC_CHANGE = 1e-4
"""A smaller change in an interval neither counts as charging nor ends a charge."""


class Ratings(Protocol):
    """The ratings of a battery, which the site's vehicles and batteries and the planner's stores all have."""

    @property
    def capacity_kwh(self) -> float: ...
    @property
    def charge_efficiency(self) -> float: ...
    @property
    def discharge_efficiency(self) -> float: ...


@dataclass(frozen=True)
class Charges:
    """The charges in a trace. Each array but `where` has one entry for each interval in which a battery charges."""

    where: Bools
    """By battery and interval, whether the battery charges."""
    start_soc: Floats
    end_soc: Floats
    """The start and the end of the whole charge that the interval is part of."""
    rate: Floats
    """The power in this interval, in capacities an hour."""
    share: Floats
    """This interval's share of the charge's energy."""


@dataclass(frozen=True)
class UsageTrace:
    """Energies as shares of the capacity, with a row for each battery and a column for each interval."""

    soc: Floats
    """The state of charge at the interval's start."""
    gained: Floats
    """What the battery gains at a charger. It is negative while the battery feeds back."""
    driven: Floats
    """The energy of a whole trip. It counts in the interval of departure, after that interval's gain."""

    @classmethod
    def of(
        cls, packs: Sequence[Ratings], initial_kwh: Sequence[float], power_kw: Floats, energy_kwh: Floats
    ) -> "UsageTrace":
        """Returns the trace of given powers and of the energies at each interval's end.

        Any fall in energy that the power does not explain is taken to be a trip.
        """
        capacity_kwh = np.reshape([pack.capacity_kwh for pack in packs], (-1, 1))
        charge_efficiency = np.reshape([pack.charge_efficiency for pack in packs], (-1, 1))
        discharge_efficiency = np.reshape([pack.discharge_efficiency for pack in packs], (-1, 1))
        stored_per_kwh = np.where(power_kw > 0, charge_efficiency, 1 / discharge_efficiency)
        gained = INTERVAL_H * power_kw * stored_per_kwh / capacity_kwh
        socs = np.hstack([np.reshape(initial_kwh, (-1, 1)), energy_kwh]) / capacity_kwh
        start_soc, end_soc = socs[:, :-1], socs[:, 1:]
        return cls(soc=start_soc, gained=gained, driven=np.maximum(start_soc + gained - end_soc, 0))

    @property
    def mean_soc(self) -> Floats:
        return self.soc + self.gained / 2 - self.driven

    @property
    def discharged(self) -> Floats:
        return np.maximum(-self.gained, 0) + self.driven

    def charges(self) -> Charges:
        """Returns the charges. A charge continues through pauses, and ends when the battery feeds back or is driven."""
        is_charging = self.gained > NEGLIGIBLE_SOC_CHANGE
        ends_charge = self.discharged > NEGLIGIBLE_SOC_CHANGE
        ends_charge[:, -1:] = True  # The rows are read one after the other, and a charge must not run into the next.

        # Intervals belong to the same charge if the same number of ends comes before them.
        ends_before: Ints = (np.cumsum(ends_charge) - ends_charge.ravel())[is_charging.ravel()]
        _, first_interval, charge = np.unique(ends_before, return_index=True, return_inverse=True)
        gained = self.gained[is_charging]
        start_soc = self.soc[is_charging][first_interval][charge]
        whole_gain = np.bincount(charge, gained)[charge]
        return Charges(
            where=is_charging,
            start_soc=start_soc.clip(0, 1),
            end_soc=(start_soc + whole_gain).clip(0, 1),
            rate=gained / INTERVAL_H,
            share=gained / whole_gain,
        )

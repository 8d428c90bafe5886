"""What batteries went through, in the terms that ageing depends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Bools, Floats, Ints

STILL = 1e-4
"""A change of the state of charge below this neither makes a charge nor ends one."""


class Ratings(Protocol):
    """What the site's packs and the planner's stores have in common."""

    @property
    def capacity_kwh(self) -> float: ...
    @property
    def charge_efficiency(self) -> float: ...
    @property
    def discharge_efficiency(self) -> float: ...


@dataclass(frozen=True)
class Charges:
    """An entry for each interval under `where`, about the whole charge that it is part of."""

    where: Bools
    start_soc: Floats
    end_soc: Floats
    rate: Floats
    """In this interval, in capacities an hour."""
    share: Floats
    """Of the charge's energy."""


@dataclass(frozen=True)
class UsageTrace:
    """Shares of capacity, a row for each battery and a column for each interval."""

    soc: Floats
    """At the interval's start."""
    gained: Floats
    """At a charger. Negative while it feeds back."""
    driven: Floats
    """A whole trip, in the interval of its departure and after that interval's gain."""

    @classmethod
    def of(
        cls, packs: Sequence[Ratings], initial_kwh: Sequence[float], power_kw: Floats, energy_kwh: Floats
    ) -> "UsageTrace":
        """`energy_kwh` is at each interval's end. What the powers do not explain of it was driven away."""
        capacity_kwh, charging, discharging = (
            np.reshape([getattr(pack, name) for pack in packs], (-1, 1))
            for name in ("capacity_kwh", "charge_efficiency", "discharge_efficiency")
        )
        gained = INTERVAL_H * power_kw * np.where(power_kw > 0, charging, 1 / discharging) / capacity_kwh
        levels = np.hstack([np.reshape(initial_kwh, (-1, 1)), energy_kwh]) / capacity_kwh
        return cls(levels[:, :-1], gained, np.maximum(levels[:, :-1] + gained - levels[:, 1:], 0))

    @property
    def mean_soc(self) -> Floats:
        return self.soc + self.gained / 2 - self.driven

    @property
    def discharged(self) -> Floats:
        return np.maximum(-self.gained, 0) + self.driven

    def charges(self) -> Charges:
        """A charge runs on through pauses, and ends when the battery feeds back or is driven."""
        where, ends = self.gained > STILL, self.discharged > STILL
        ends[:, -1:] = True
        run: Ints = (np.cumsum(ends) - ends.ravel())[where.ravel()]
        _, first, charge = np.unique(run, return_index=True, return_inverse=True)
        gained = self.gained[where]
        start, total = self.soc[where][first][charge], np.bincount(charge, gained)[charge]
        return Charges(where, start.clip(0, 1), (start + total).clip(0, 1), gained / INTERVAL_H, gained / total)

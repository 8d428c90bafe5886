"""A site's recorded data, in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.order_history import ReceivedOrder, as_they_held
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, Floats, iso
from voltyard.controller.trips import Trip

SeriesKind = Literal["prices", "building", "pv"]


@dataclass(frozen=True)
class History:
    series: Mapping[SeriesKind, Series] = field(default_factory=dict)
    """Prices per kWh, and powers in kW."""
    trips: Mapping[str, Sequence[Trip]] = field(default_factory=dict)
    """In order of departure, for each vehicle."""
    origins: Mapping[str, Sequence[str]] = field(default_factory=dict, compare=False)
    """How the file behind each `[history]` key was read."""
    orders: Sequence[ReceivedOrder] = ()
    """The grid operator's, in order of arrival."""

    @cached_property
    def held_orders(self) -> tuple[GridOrder, ...]:
        """The orders, each cut to the time for which it really held."""
        return as_they_held(self.orders)

    def means(self, site: Site, kind: SeriesKind, first: int, count: int) -> Floats:
        """A value for every interval. What the site does not have is zero; a gap is an error."""
        if kind == "prices" and not site.tariff.uses_spot:
            return np.zeros(count)
        if kind not in self.series:
            if kind == "prices":
                raise InputError('history.prices: is needed, because the tariff uses "spot" prices')
            return np.zeros(count)
        series = self.series[kind]
        values = series.means(first, count)
        if len(lacking := np.flatnonzero(np.isnan(values))):
            when, since, until = (
                iso(float(moment), site.zone)
                for moment in ((first + lacking[0]) * INTERVAL_S, series.starts[0], series.ends[-1])
            )
            raise InputError(
                f"{getattr(site.history, kind)}: has no value for {when} ({len(lacking)} of the {count} quarter hours"
                f" needed are missing); the file runs from {since} to {until}"
            )
        return values

"""The limits on the grid connection over time: the site's own, its recurring windows, and the operator's orders."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, Calendar, Floats, interval_of

MAX_ORDERS = 1000


@dataclass(frozen=True, slots=True)
class GridOrder:
    """A grid operator's order. It can only tighten the site's own limits."""

    until: float
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    start: float = 0.0
    id: str | None = None

    @property
    def sets_a_limit(self) -> bool:
        return self.import_limit_kw is not None or self.export_limit_kw is not None

    def replaces(self, other: "GridOrder", now: float) -> bool:
        """Returns whether this order, which arrives `now`, takes the place of an earlier one."""
        if self.id is not None or other.id is not None:
            return self.id == other.id
        lifts_the_present_limit = not self.sets_a_limit and self.until <= now
        if lifts_the_present_limit:
            return other.start <= now
        return self.start < other.until and other.start < self.until


def with_order(orders: Sequence[GridOrder], order: GridOrder, now: float) -> tuple[GridOrder, ...]:
    """Returns the orders that stand once `order` has arrived. Past `MAX_ORDERS`, those furthest ahead are dropped."""
    standing = [each for each in orders if each.until > now and not order.replaces(each, now)]
    if order.sets_a_limit and order.until > max(now, order.start):
        standing.append(order)
    standing.sort(key=lambda each: (each.start, each.until, each.id or ""))
    return tuple(standing[:MAX_ORDERS])


def interval_limits_kw(
    site: Site, orders: Iterable[GridOrder], first: int, count: int, since: float = -inf
) -> tuple[Floats, Floats]:
    """Returns the tightest import and export limit in each interval. An order that ends by `since` is left out."""
    grid = site.grid
    import_kw = np.full(count, float(min(grid.import_limit_kw, grid.balanced_limit_kw)))
    export_kw = np.full(count, float(min(grid.feed_in_limit_kw, grid.balanced_limit_kw)))

    def tighten(where: slice | np.ndarray, import_limit_kw: float | None, export_limit_kw: float | None) -> None:
        for limits_kw, limit_kw in ((import_kw, import_limit_kw), (export_kw, export_limit_kw)):
            if limit_kw is not None:
                limits_kw[where] = np.minimum(limits_kw[where], limit_kw)

    if grid.limits:
        calendar = Calendar.of(first, count, site.zone)
        for window in grid.limits:
            tighten(window.covers(calendar), window.import_limit_kw, window.export_limit_kw)
    for order in orders:
        if order.until > since:
            begin, end = interval_of(order.start) - first, -int(-order.until // INTERVAL_S) - first
            tighten(slice(max(begin, 0), max(end, 0)), order.import_limit_kw, order.export_limit_kw)
    return import_kw, export_kw


class GridLimits:
    """The limits that live control has to keep."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.orders: tuple[GridOrder, ...] = ()
        self._without_orders_kw: dict[int, tuple[float, float]] = {}

    def add_order(self, order: GridOrder, now: float) -> bool:
        """Returns whether it changes anything."""
        before = tuple(each for each in self.orders if each.until > now)
        self.orders = with_order(before, order, now)
        return self.orders != before

    def has_order_by(self, moment: float, now: float) -> bool:
        return any(order.start <= moment and now < order.until for order in self.orders)

    def tightest_kw(self, start: float, end: float) -> tuple[float, float]:
        """Returns the tightest import and export limit at any moment from `start` to `end`."""
        import_kw = export_kw = inf
        for interval in range(interval_of(start), interval_of(end) + 1):
            own_import_kw, own_export_kw = self._own_kw(interval)
            import_kw, export_kw = min(import_kw, own_import_kw), min(export_kw, own_export_kw)
        for order in self.orders:
            if order.start <= end and start < order.until:
                import_kw = import_kw if order.import_limit_kw is None else min(import_kw, order.import_limit_kw)
                export_kw = export_kw if order.export_limit_kw is None else min(export_kw, order.export_limit_kw)
        return import_kw, export_kw

    def next_change_at(self, now: float, lead_s: float) -> float:
        """Returns when `tightest_kw` may next change, for a caller that looks `lead_s` ahead."""
        moments = [moment for order in self.orders for moment in (order.start - lead_s, order.until)]
        if self._site.grid.limits:
            window_comes_into_view = (interval_of(now + lead_s) + 1) * INTERVAL_S - lead_s
            window_ends = (interval_of(now) + 1) * INTERVAL_S
            moments += [window_comes_into_view, window_ends]
        return min((moment for moment in moments if moment > now), default=inf)

    def _own_kw(self, interval: int) -> tuple[float, float]:
        if interval not in self._without_orders_kw:
            if len(self._without_orders_kw) > 100:
                self._without_orders_kw.clear()
            import_kw, export_kw = interval_limits_kw(self._site, (), interval, 1)
            self._without_orders_kw[interval] = float(import_kw[0]), float(export_kw[0])
        return self._without_orders_kw[interval]

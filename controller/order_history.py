"""The grid orders of the past: when each arrived, and for how long it really held."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from voltyard.controller.grid_limits import GridOrder, interval_limits_kw, with_order
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, Floats


@dataclass(frozen=True, slots=True)
class ReceivedOrder:
    """An order as it reached the controller. It may do no more than lift another."""

    arrived_at: float
    order: GridOrder


def _arrivals(received: Iterable[ReceivedOrder]) -> Iterator[tuple[ReceivedOrder, dict[GridOrder, ReceivedOrder]]]:
    """Yields each arrival that is not a repeat, with the orders that then stand and the arrival of each."""
    standing: dict[GridOrder, ReceivedOrder] = {}
    for each in received:
        if each.order not in standing:
            orders = with_order(tuple(standing), each.order, each.arrived_at)
            standing = {order: standing.get(order, each) for order in orders}
            yield each, standing


def without_repeats(received: Iterable[ReceivedOrder]) -> tuple[ReceivedOrder, ...]:
    """Returns the arrivals, less those of an order that was standing already."""
    return tuple(each for each, _ in _arrivals(received))


def standing_at(received: Iterable[ReceivedOrder], moment: float) -> list[ReceivedOrder]:
    """Returns the orders that had arrived by `moment`, and had neither ended nor been replaced."""
    latest: dict[GridOrder, ReceivedOrder] = {}
    for each, standing in _arrivals(received):
        if each.arrived_at > moment:
            break
        latest = standing
    return [each for each in latest.values() if each.order.until > moment]


def as_they_held(received: Iterable[ReceivedOrder]) -> tuple[GridOrder, ...]:
    """Returns each order from the later of its start and its arrival, until it ended or was replaced."""
    spans: list[tuple[ReceivedOrder, float]] = []
    before: dict[GridOrder, ReceivedOrder] = {}
    for newest, standing in _arrivals(received):
        spans += [
            (each, min(order.until, newest.arrived_at)) for order, each in before.items() if order not in standing
        ]
        before = standing
    spans += [(each, order.until) for order, each in before.items()]
    held = (replace(each.order, start=max(each.order.start, each.arrived_at), until=until) for each, until in spans)
    return tuple(order for order in held if order.start < order.until)


def mean_limits_kw(site: Site, orders: Sequence[GridOrder], first: int, count: int) -> tuple[Floats, Floats]:
    """Returns the mean import and export limit of each interval. A mean power beyond it proves an overload.

    It differs from the tightest limit only where an order begins or ends inside the interval.
    """
    interval_edges = (first + np.arange(count + 1.0)) * INTERVAL_S
    order_edges = [moment for order in orders for moment in (order.start, order.until)]
    edges = np.union1d(interval_edges, np.clip(order_edges, interval_edges[0], interval_edges[-1]))
    interval = (edges[:-1] // INTERVAL_S).astype(int) - first
    import_kw, export_kw = (limits_kw[interval] for limits_kw in interval_limits_kw(site, (), first, count))
    for order in orders:
        during = slice(*np.searchsorted(edges, (order.start, order.until)))
        for limits_kw, limit_kw in ((import_kw, order.import_limit_kw), (export_kw, order.export_limit_kw)):
            if limit_kw is not None:
                limits_kw[during] = np.minimum(limits_kw[during], limit_kw)
    share = np.diff(edges) / INTERVAL_S
    mean_import_kw = np.bincount(interval, share * import_kw, count).astype(float)
    mean_export_kw = np.bincount(interval, share * export_kw, count).astype(float)
    return mean_import_kw, mean_export_kw

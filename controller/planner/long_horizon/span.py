"""A span of history as one problem, and windows cut from it."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from voltyard.controller.billing.bill import Account, opening_account
from voltyard.controller.billing.rates import rates_for
from voltyard.controller.departure_targets import with_targets
from voltyard.controller.grid_limits import interval_limits_kw
from voltyard.controller.history import History
from voltyard.controller.planner.problem import Problem, Stay, Store, end_value
from voltyard.controller.planner.stores import Horizon, Itinerary, battery_stores, vehicle_stores
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, interval_of


def span_problem(site: Site, history: History, start: float, end: float, two_way: bool) -> Problem:
    """Returns the problem of planning from `start` to `end` with perfect foresight.

    Every battery starts with its initial energy, even one that is on the road, and ends with it if it is at home.
    """
    first, count = interval_of(start), interval_of(end) - interval_of(start)
    horizon = Horizon(start, end, two_way, ends_run=True)
    itineraries = []
    for vehicle in site.vehicles:
        trips = with_targets(site, vehicle, history.trips.get(vehicle.id, ()))
        departed = bisect_left(trips, start, key=lambda trip: trip.departure)
        home_from = trips[departed - 1].arrival if departed else start
        itineraries.append(Itinerary(vehicle.id, vehicle, home_from, vehicle.initial_kwh, trips[departed:]))
    batteries = battery_stores(site, {battery.id: battery.initial_kwh for battery in site.batteries}, horizon)
    import_limit_kw, export_limit_kw = interval_limits_kw(site, history.held_orders, first, count)
    return Problem(
        start=start,
        building_kw=history.means(site, "building", first, count),
        pv_kw=history.means(site, "pv", first, count),
        import_limit_kw=import_limit_kw,
        export_limit_kw=export_limit_kw,
        rates=rates_for(site, first, history.means(site, "prices", first, count)),
        account=opening_account(site, start),
        stores=(*vehicle_stores(site, itineraries, horizon), *batteries),
        curtailable=site.pv.curtailable,
        circuit_limits_kw=site.circuit_limits_kw,
    )


def window(whole: Problem, begin: int, stop: int, energies_kwh: Sequence[float], account: Account) -> Problem:
    """Returns the intervals `begin` to `stop` of a span as a problem that starts from these energies and account."""
    span = slice(begin, stop)
    start, end = (float((whole.first + at) * INTERVAL_S) for at in (begin, stop))

    def cut(store: Store, energy_kwh: float) -> Store:
        first = bisect_left(store.stays, start, key=_departure)
        last = bisect_left(store.stays, end, key=_departure)
        stays = (*store.stays[first:last], store.stays[last].until(end))
        allowed = None if store.may_discharge is None else store.may_discharge[span]
        return replace(store, energy_kwh=energy_kwh, stays=stays, may_discharge=allowed)

    rates = whole.rates.part(span)
    in_surplus = (whole.pv_kw > whole.building_kw)[span]
    return replace(
        whole,
        start=start,
        building_kw=whole.building_kw[span],
        pv_kw=whole.pv_kw[span],
        import_limit_kw=whole.import_limit_kw[span],
        export_limit_kw=whole.export_limit_kw[span],
        rates=rates,
        account=account,
        stores=tuple(cut(store, kwh) for store, kwh in zip(whole.stores, energies_kwh, strict=True)),
        end_value_per_kwh=0.0 if stop == whole.count else end_value(rates, in_surplus),
    )


def _departure(stay: Stay) -> float:
    return inf if stay.departure is None else stay.departure

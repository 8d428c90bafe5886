"""Which vehicle is expected at which charger, when there are fewer chargers than vehicles or bays are taken."""

import heapq
from dataclasses import dataclass

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, VehicleType
from voltyard.controller.timebase import HOUR_S, INTERVAL_S

BUILDING_SHARE = 0.3
"""How much of the grid connection is assumed taken when the length of a charge is estimated."""


@dataclass
class Visit:
    """A vehicle at home. `assign_bays` fills in where it stands and from when to when."""

    vehicle: VehicleType
    arrival: float
    departure: float
    wanted_kwh: float
    usual: str | None = None
    charger: Charger | None = None
    """Given if it is already plugged in."""
    plug_in: float = 0.0
    unplug: float = 0.0


def assign_bays(site: Site, visits: list[Visit], out_of_service: frozenset[str] = frozenset()) -> None:
    """A vehicle takes its usual bay, else any free one, else waits. Of those waiting, the first to leave goes first."""
    for visit in visits:
        visit.plug_in, visit.unplug = visit.arrival if visit.charger else visit.departure, visit.departure
    spoken_for = {vehicle.charger for vehicle in site.vehicles}
    free = {charger.id: charger for charger in sorted(site.chargers, key=lambda each: each.id in spoken_for)}
    standing = {visit.charger.id: visit for visit in visits if visit.charger}
    for name in standing.keys() | out_of_service:
        free.pop(name, None)

    # An event is a moment at which a vehicle comes, or a bay may fall free.
    events = [(visit.arrival, index) for index, visit in enumerate(visits) if not visit.charger]
    events += [(visit.departure, -1) for visit in visits if visit.departure < float("inf")]
    heapq.heapify(events)
    waiting: list[Visit] = []
    leaving = [(visit.unplug, name) for name, visit in standing.items()]
    heapq.heapify(leaving)

    def plug(visit: Visit, name: str, now: float) -> None:
        visit.charger, visit.plug_in, standing[name] = free.pop(name), now, visit
        heapq.heappush(leaving, (visit.unplug, name))

    while events:
        now = events[0][0]
        while events and events[0][0] == now:
            if (index := heapq.heappop(events)[1]) >= 0:
                waiting.append(visits[index])
        while leaving and leaving[0][0] <= now:
            name = heapq.heappop(leaving)[1]
            if name in standing and standing[name].unplug <= now:
                del standing[name]
                if name not in out_of_service:
                    free[name] = site.charger_by_id[name]
        waiting = sorted((each for each in waiting if each.departure > now), key=lambda each: each.departure)
        for visit in waiting[: len(free)]:
            if visit.usual in free:
                plug(visit, visit.usual, now)
        for visit in waiting:
            if visit.charger is None and free:
                plug(visit, next(iter(free)), now)
        waiting = [visit for visit in waiting if visit.charger is None]
        if site.yard.swap_when_ready and standing and any(visit.wanted_kwh > 0 for visit in waiting):
            done, name = min((max(now, _charged_at(site, each)), name) for name, each in standing.items())
            if done < standing[name].unplug:
                standing[name].unplug = done
                heapq.heappush(leaving, (done, name))
                heapq.heappush(events, (done, -1))


def _charged_at(site: Site, visit: Visit) -> float:
    """When a vehicle can give up its bay, if every charger draws at once."""
    assert visit.charger is not None
    if visit.wanted_kwh <= 0:
        return visit.plug_in
    shares_kw = [site.grid.import_limit_kw * (1 - BUILDING_SHARE) / len(site.chargers)]
    for index in site.circuits_above(visit.charger.circuit):
        sharing = sum(index in site.circuits_above(charger.circuit) for charger in site.chargers)
        shares_kw.append(site.circuits[index].limit_kw / sharing)
    rated_kw = visit.vehicle.charge_kw_at(visit.charger)
    full_kwh = visit.vehicle.ceiling_kwh
    hours = ChargeCurve.of(visit.vehicle, min(rated_kw, *shares_kw)).hours(full_kwh - visit.wanted_kwh, full_kwh)
    return -((-visit.plug_in - hours * HOUR_S) // INTERVAL_S) * INTERVAL_S

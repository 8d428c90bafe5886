"""Predicts which vehicle uses which charger, and from when to when, where chargers are few or already taken."""

import heapq
from dataclasses import dataclass
from math import inf

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, VehicleType
from voltyard.controller.timebase import HOUR_S, INTERVAL_S

BUILDING_SHARE = 0.3
"""The share of the grid connection that is assumed to be taken when the length of a charge is estimated."""
_NO_ARRIVAL = -1
"""In place of a visit's index, this marks an event at which a charger may become free."""


@dataclass
class DepotVisit:
    """A vehicle's time at the depot, from arrival to departure. `assign_bays` fills in the last three fields."""

    vehicle: VehicleType
    arrival: float
    departure: float
    wanted_kwh: float
    usual_charger: str | None = None
    charger: Charger | None = None
    """It is given beforehand if the vehicle is already plugged in, and stays None if it never gets a charger."""
    plug_in: float = 0.0
    unplug: float = 0.0


def assign_bays(site: Site, visits: list[DepotVisit], out_of_service: frozenset[str] = frozenset()) -> None:
    """Sets each visit's charger and its times of plug-in and unplug.

    A vehicle takes its usual charger, else any free one, else waits. Of those waiting, the first to leave goes first.
    """
    for visit in visits:
        visit.plug_in = visit.arrival if visit.charger else visit.departure
        visit.unplug = visit.departure
    _YardSimulation(site, visits, out_of_service).run()


class _YardSimulation:
    """A discrete-event simulation of the vehicles that come to the chargers and leave them."""

    def __init__(self, site: Site, visits: list[DepotVisit], out_of_service: frozenset[str]) -> None:
        self._site, self._visits, self._out_of_service = site, visits, out_of_service
        self._waiting: list[DepotVisit] = []
        self._occupied = {visit.charger.id: visit for visit in visits if visit.charger}
        """The visit at each charger that is in use, by the charger's id."""

        # A vehicle that needs any free charger takes the first, so those that are some vehicle's usual one come last.
        usual = {vehicle.charger for vehicle in site.vehicles}
        chargers = sorted(site.chargers, key=lambda charger: charger.id in usual)
        unavailable = self._occupied.keys() | out_of_service
        self._free = {charger.id: charger for charger in chargers if charger.id not in unavailable}

        self._events = [(visit.arrival, index) for index, visit in enumerate(visits) if not visit.charger]
        self._events += [(visit.departure, _NO_ARRIVAL) for visit in visits if visit.departure < inf]
        heapq.heapify(self._events)
        self._unplugs = [(visit.unplug, charger_id) for charger_id, visit in self._occupied.items()]
        heapq.heapify(self._unplugs)

    def run(self) -> None:
        while self._events:
            now = self._events[0][0]
            self._queue_arrivals(now)
            self._release_chargers(now)
            self._plug_in_waiting(now)
            if self._site.yard.swap_when_ready:
                self._schedule_swap(now)

    def _queue_arrivals(self, now: float) -> None:
        while self._events and self._events[0][0] == now:
            _, index = heapq.heappop(self._events)
            if index != _NO_ARRIVAL:
                self._waiting.append(self._visits[index])

    def _release_chargers(self, now: float) -> None:
        while self._unplugs and self._unplugs[0][0] <= now:
            _, charger_id = heapq.heappop(self._unplugs)
            visit = self._occupied.get(charger_id)
            # A swap leaves its vehicle's old entry behind, and by then the charger may be free or have another vehicle.
            if visit is not None and visit.unplug <= now:
                del self._occupied[charger_id]
                if charger_id not in self._out_of_service:
                    self._free[charger_id] = self._site.charger_by_id[charger_id]

    def _plug_in_waiting(self, now: float) -> None:
        """Gives the free chargers to the waiting vehicles that leave first, each its usual one if it can."""
        queue = sorted((visit for visit in self._waiting if visit.departure > now), key=lambda visit: visit.departure)
        for visit in queue[: len(self._free)]:
            if visit.usual_charger in self._free:
                self._plug_in(visit, visit.usual_charger, now)
        for visit in queue:
            if visit.charger is None and self._free:
                self._plug_in(visit, next(iter(self._free)), now)
        self._waiting = [visit for visit in queue if visit.charger is None]

    def _plug_in(self, visit: DepotVisit, charger_id: str, now: float) -> None:
        visit.charger = self._free.pop(charger_id)
        visit.plug_in = now
        self._occupied[charger_id] = visit
        heapq.heappush(self._unplugs, (visit.unplug, charger_id))

    def _schedule_swap(self, now: float) -> None:
        """If a waiting vehicle needs energy, has the vehicle that is charged first unplug at that moment."""
        if not self._occupied or not any(visit.wanted_kwh > 0 for visit in self._waiting):
            return
        charged_at, charger_id = min(
            (max(now, _charged_at(self._site, visit)), charger_id) for charger_id, visit in self._occupied.items()
        )
        visit = self._occupied[charger_id]
        if charged_at < visit.unplug:
            visit.unplug = charged_at
            heapq.heappush(self._unplugs, (charged_at, charger_id))
            heapq.heappush(self._events, (charged_at, _NO_ARRIVAL))


def _charged_at(site: Site, visit: DepotVisit) -> float:
    """Returns when a vehicle can give up its charger, if all chargers share the connection and circuits equally."""
    assert visit.charger is not None
    if visit.wanted_kwh <= 0:
        return visit.plug_in
    shares_kw = [site.grid.import_limit_kw * (1 - BUILDING_SHARE) / len(site.chargers)]
    for circuit in site.circuits_above(visit.charger.circuit):
        sharing = sum(circuit in site.circuits_above(charger.circuit) for charger in site.chargers)
        shares_kw.append(site.circuits[circuit].limit_kw / sharing)
    power_kw = min(visit.vehicle.charge_kw_at(visit.charger), *shares_kw)
    full_kwh = visit.vehicle.ceiling_kwh
    hours = ChargeCurve.of(visit.vehicle, power_kw).hours(full_kwh - visit.wanted_kwh, full_kwh)
    done_at = visit.plug_in + hours * HOUR_S
    return -(-done_at // INTERVAL_S) * INTERVAL_S  # Rounded up to the end of its interval.

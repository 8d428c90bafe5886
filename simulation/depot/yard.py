"""Trucks coming and going, and finding a bay."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from math import inf

from voltyard.controller.departure_targets import with_targets
from voltyard.controller.site import Site
from voltyard.controller.trips import Departure, Trip
from voltyard.simulation.depot.equipment import Bay, Truck


class Yard:
    def __init__(
        self,
        site: Site,
        trips: Mapping[str, Sequence[Trip]],
        bays: dict[str, Bay],
        span: tuple[float, float],
        stop_at_max_soc: bool,
    ) -> None:
        self._swaps = site.yard.swap_when_ready
        spoken_for = {vehicle.charger for vehicle in site.vehicles}
        self._bays = dict(sorted(bays.items(), key=lambda entry: entry[0] in spoken_for))
        self.on_unplug: Callable[[Bay], None] = lambda bay: None
        self.departures: list[Departure] = []
        self.trucks: list[Truck] = []
        for row, vehicle in enumerate(site.vehicles):
            own = with_targets(site, vehicle, trips.get(vehicle.id, ()))
            since, until = (bisect_left(own, moment, key=lambda trip: trip.departure) for moment in span)
            limit_kwh = vehicle.ceiling_kwh if stop_at_max_soc else vehicle.capacity_kwh
            back_at = max(own[since - 1].arrival, span[0]) if since else span[0]
            self.trucks.append(Truck(vehicle, row, vehicle.initial_kwh, limit_kwh, deque(own[since:until]), back_at))
        self.waiting: list[Truck] = []
        self.next_move_at = span[0]

    def move(self, now: float) -> None:
        """Everything that is due by `now`."""
        if now >= self.next_move_at:
            for truck in self.trucks:
                while (truck.leaves_at if truck.back_at is None else truck.back_at) <= now:
                    self._depart(truck, now) if truck.back_at is None else self._arrive(truck)
            moves = (truck.leaves_at if truck.back_at is None else truck.back_at for truck in self.trucks)
            self.next_move_at = min(moves, default=inf)
        if self.waiting:
            self._park()

    def _depart(self, truck: Truck, now: float) -> None:
        trip, vehicle = truck.trips.popleft(), truck.pack
        if truck in self.waiting:
            self.waiting.remove(truck)
        self._unplug(truck)
        home_kwh = max(truck.energy_kwh - trip.energy_kwh, vehicle.floor_kwh)
        public_kwh = home_kwh - (truck.energy_kwh - trip.energy_kwh)
        self.departures.append(Departure(vehicle.id, now, vehicle.target_kwh(trip), truck.energy_kwh, public_kwh))
        truck.energy_kwh, truck.back_at = home_kwh, trip.arrival

    def _arrive(self, truck: Truck) -> None:
        truck.back_at = None
        self.waiting.append(truck)

    def _unplug(self, truck: Truck) -> None:
        if (bay := truck.bay) is not None:
            truck.bay = bay.cells = None
            bay.power_kw = 0.0
            self.on_unplug(bay)

    def _park(self) -> None:
        self.waiting.sort(key=lambda truck: (self._swaps and truck.is_ready, truck.leaves_at))
        free = {name: bay for name, bay in self._bays.items() if bay.cells is None}
        if self._swaps:
            needed = sum(not truck.is_ready for truck in self.waiting) - len(free)
            for truck in [each for each in self.trucks if each.bay and each.is_ready][: max(needed, 0)]:
                assert truck.bay is not None
                free[truck.bay.outlet.id] = truck.bay
                self._unplug(truck)
        served, self.waiting = self.waiting[: len(free)], self.waiting[len(free) :]
        for truck in served:
            truck.bay = free.pop(truck.pack.charger or "", None)
        for truck in served:
            truck.bay = truck.bay or free.pop(next(iter(free)))
            truck.bay.cells = truck

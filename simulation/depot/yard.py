"""The simulated trucks' departures and arrivals, and the charger that each one takes."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from math import inf

from voltyard.controller.departure_targets import with_targets
from voltyard.controller.site import Site
from voltyard.controller.trips import Departure, Trip
from voltyard.simulation.depot.equipment import SimulatedBay, SimulatedTruck


class SimulatedYard:
    """Moves the trucks by their trips. A truck that finds no free charger waits for one."""

    def __init__(
        self,
        site: Site,
        trips: Mapping[str, Sequence[Trip]],
        bays: dict[str, SimulatedBay],
        span: tuple[float, float],
        *,
        stop_at_max_soc: bool,
    ) -> None:
        start, end = span
        self._swaps_when_ready = site.yard.swap_when_ready
        # Chargers that are some vehicle's own come last, so that others take them only when no other is free.
        assigned = {vehicle.charger for vehicle in site.vehicles}
        self._bays = dict(sorted(bays.items(), key=lambda entry: entry[0] in assigned))
        self.on_unplug: Callable[[SimulatedBay], None] = lambda bay: None
        self.departures: list[Departure] = []
        self.trucks: list[SimulatedTruck] = []
        for row, vehicle in enumerate(site.vehicles):
            own_trips = with_targets(site, vehicle, trips.get(vehicle.id, ()))
            first = bisect_left(own_trips, start, key=lambda trip: trip.departure)
            after_last = bisect_left(own_trips, end, key=lambda trip: trip.departure)
            truck = SimulatedTruck(
                pack=vehicle,
                row=row,
                energy_kwh=vehicle.initial_kwh,
                limit_kwh=vehicle.ceiling_kwh if stop_at_max_soc else vehicle.capacity_kwh,
                trips=deque(own_trips[first:after_last]),
                back_at=max(own_trips[first - 1].arrival, start) if first else start,
            )
            self.trucks.append(truck)
        self.waiting: list[SimulatedTruck] = []
        self.next_move_at = start

    def move(self, now: float) -> None:
        """Plays every departure and arrival that is due by `now`, and gives free chargers to waiting trucks."""
        if now >= self.next_move_at:
            for truck in self.trucks:
                while truck.next_move_at <= now:
                    if truck.back_at is None:
                        self._depart(truck, now)
                    else:
                        self._arrive(truck)
            self.next_move_at = min((truck.next_move_at for truck in self.trucks), default=inf)
        if self.waiting:
            self._plug_in_waiting()

    def _depart(self, truck: SimulatedTruck, now: float) -> None:
        """Takes the trip's energy at once. What would bring the truck home below its floor is charged on the road."""
        trip = truck.trips.popleft()
        vehicle = truck.pack
        if truck in self.waiting:
            self.waiting.remove(truck)
        self._unplug(truck)
        arrival_kwh = max(truck.energy_kwh - trip.energy_kwh, vehicle.floor_kwh)
        public_kwh = arrival_kwh - (truck.energy_kwh - trip.energy_kwh)
        self.departures.append(Departure(vehicle.id, now, vehicle.target_kwh(trip), truck.energy_kwh, public_kwh))
        truck.energy_kwh = arrival_kwh
        truck.back_at = trip.arrival

    def _arrive(self, truck: SimulatedTruck) -> None:
        truck.back_at = None
        self.waiting.append(truck)

    def _unplug(self, truck: SimulatedTruck) -> None:
        if (bay := truck.bay) is not None:
            truck.bay = None
            bay.battery = None
            bay.power_kw = 0.0
            self.on_unplug(bay)

    def _plug_in_waiting(self) -> None:
        """Serves the earliest departures first. A truck takes its own charger if that is free, and else any."""
        self.waiting.sort(key=lambda truck: (self._swaps_when_ready and truck.is_ready, truck.leaves_at))
        free = {name: bay for name, bay in self._bays.items() if bay.battery is None}
        if self._swaps_when_ready:
            needed = sum(not truck.is_ready for truck in self.waiting) - len(free)
            free |= self._unplug_ready_trucks(max(needed, 0))
        served, self.waiting = self.waiting[: len(free)], self.waiting[len(free) :]
        for truck in served:
            truck.bay = free.pop(truck.pack.charger or "", None)
        for truck in served:
            if truck.bay is None:
                truck.bay = free.pop(next(iter(free)))
            truck.bay.battery = truck

    def _unplug_ready_trucks(self, count: int) -> dict[str, SimulatedBay]:
        """Unplugs up to `count` trucks that are ready, and returns their bays by id."""
        ready = [(truck, truck.bay) for truck in self.trucks if truck.bay and truck.is_ready][:count]
        for truck, _ in ready:
            self._unplug(truck)
        return {bay.outlet.id: bay for _, bay in ready}

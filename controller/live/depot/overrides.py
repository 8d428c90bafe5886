"""What an operator has asked for a vehicle's present stay or, while it is away, its next."""

from dataclasses import dataclass, replace
from math import inf

from voltyard.controller.forecast.trips import SHORTEST_TRIP_S
from voltyard.controller.trips import Trip


@dataclass(frozen=True, slots=True)
class Override:
    charge_now: bool = False
    departure_soc: float | None = None
    trip: Trip | None = None
    """The next trip, moved to the time that was asked for."""
    replaces: float = -inf
    """When that trip was due before."""
    left_at: float | None = None
    """When the vehicle unplugged. It may only be changing bays."""

    def moving(self, trips: tuple[Trip, ...], departure: float | None) -> "Override":
        """With the first of `trips` at `departure`, or back at its own time."""
        if departure is None:
            return replace(self, trip=None, replaces=-inf)
        old = trips[0] if trips else Trip(departure, inf, 0.0)
        moved = replace(old, departure=departure, arrival=departure + old.arrival - old.departure)
        return replace(self, trip=moved, replaces=old.departure)

    def applied(self, trips: tuple[Trip, ...]) -> tuple[Trip, ...]:
        if self.trip:
            after = max(self.trip.arrival, self.replaces + 1)
            trips = (self.trip, *(trip for trip in trips if trip.departure >= after))
        if trips and self.departure_soc is not None:
            trips = (replace(trips[0], departure_soc=self.departure_soc), *trips[1:])
        return trips


NONE = Override()


class Overrides:
    def __init__(self) -> None:
        self.by_vehicle: dict[str, Override] = {}

    def of(self, name: str) -> Override:
        override = self.by_vehicle.get(name, NONE)
        return override if override.left_at is None else NONE

    def set(self, name: str, override: Override) -> None:
        self.by_vehicle[name] = override
        if override == NONE:
            del self.by_vehicle[name]

    def unplugged(self, name: str, now: float) -> None:
        if self.of(name) is not NONE:
            self.by_vehicle[name] = replace(self.by_vehicle[name], left_at=now)

    def plugged(self, name: str, now: float) -> None:
        self.by_vehicle = {
            each: replace(override, left_at=None) if each == name else override
            for each, override in self.by_vehicle.items()
            if override.left_at is None or now - override.left_at < SHORTEST_TRIP_S
        }

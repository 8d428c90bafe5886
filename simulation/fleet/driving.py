"""From a truck's habits to trips that its battery and its charger can keep up with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from math import floor, inf
from random import Random
from typing import Protocol

from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Vehicle
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S, day_start
from voltyard.controller.trips import Trip

POWER_SHARE = 0.9
"""Of the charger's rating. A target that needs every second at full power leaves live control no room."""
REFILL_H = 24
"""Time in which a whole battery is charged without hurry."""


@dataclass(frozen=True)
class Tour:
    """A trip on the wall clock, in hours from the midnight before it leaves."""

    leaves_h: float
    returns_h: float
    energy_kwh: float
    departure_soc: float | None = None


class DrivingPattern(Protocol):
    def tours(self, day: date, back_h: float, random: Random, trait: float) -> Sequence[Tour]:
        """A day's tours. `back_h` is when the last one ends; `trait`, 0 to 1, is the truck's own on every day."""


def generate_trips(
    site: Site,
    vehicle: Vehicle,
    habits: DrivingPattern,
    first: date,
    end: date,
    seed: int,
    lead_days: int = 0,
    closes: date | None = None,
) -> list[Trip]:
    """Trips that leave from `lead_days` before `first`, when the truck holds its `initial_soc`, until `end`.

    The draws hang on the seed, the truck's id and the day alone, so other trucks make no difference.
    `closes` is the day at whose start a run will end.
    """
    wishes = _wishes(site, f"{seed}/{vehicle.id}", habits, first - timedelta(lead_days), end)
    if closes is not None:
        wishes = _out_at_the_close(vehicle, wishes, day_start(closes, site.zone))
    return list(_drivable(site, vehicle, wishes, day_start(first, site.zone)))


def _wishes(site: Site, seed: str, habits: DrivingPattern, first: date, end: date) -> Iterator[Trip]:
    trait, back_h, home_at = Random(seed).random(), 0.0, -inf
    for day in (first + timedelta(offset) for offset in range((end - first).days)):
        midnight = datetime.combine(day, time(), site.zone)
        for tour in habits.tours(day, back_h, Random(f"{seed}/{day}"), trait):
            leaves, returns = (
                (midnight + timedelta(hours=round(hours / INTERVAL_H) * INTERVAL_H)).timestamp()
                for hours in (tour.leaves_h, tour.returns_h)
            )
            departure = max(leaves, home_at)
            if departure > leaves and departure >= returns + INTERVAL_S:
                continue
            home_at, back_h = max(returns, departure + INTERVAL_S), max(back_h, tour.returns_h)
            yield Trip(departure, home_at, tour.energy_kwh, tour.departure_soc)
        back_h -= 24


def _out_at_the_close(vehicle: Vehicle, wishes: Iterator[Trip], close: float) -> Iterator[Trip]:
    """A run ends with every truck at home refilled. For late returns, that rush would set the whole period's peak."""
    home_at = -inf
    for wish in wishes:
        refill_s = REFILL_H * HOUR_S * min(wish.energy_kwh / vehicle.capacity_kwh, 1)
        if wish.departure >= home_at:
            home_at = close if close - refill_s < wish.arrival < close else wish.arrival
            yield replace(wish, arrival=home_at)


def _drivable(site: Site, vehicle: Vehicle, wishes: Iterator[Trip], start: float) -> Iterator[Trip]:
    """Cuts each target, and then each trip's energy, to what the time at home can supply."""
    bays = site.chargers if vehicle.charger is None else [site.charger_by_id[vehicle.charger]]
    power_kw = POWER_SHARE * min((vehicle.charge_kw_at(bay) for bay in bays), default=0.0)
    held_kwh, home_at, begun = vehicle.ceiling_kwh, -inf, False
    for wish in wishes:
        if not begun and wish.departure >= start:
            # Runs start here with `initial_soc`, but one that starts earlier must be able to drive these trips too.
            held_kwh = _charged(vehicle, held_kwh, power_kw, start - home_at)
            held_kwh, home_at, begun = min(held_kwh, vehicle.initial_kwh), max(home_at, start), True
        held_kwh = _charged(vehicle, held_kwh, power_kw, wish.departure - home_at)
        energy_kwh = max(0.0, floor(10 * min(wish.energy_kwh, held_kwh - vehicle.floor_kwh)) / 10)
        soc = floor(1000 * min(vehicle.target_kwh(wish), held_kwh) / vehicle.capacity_kwh + 1e-9) / 1000
        yield Trip(wish.departure, wish.arrival, energy_kwh, soc)
        held_kwh, home_at = held_kwh - energy_kwh, wish.arrival


def _charged(vehicle: Vehicle, held_kwh: float, power_kw: float, seconds: float) -> float:
    """Each interval has the power that is left at its end. `Curve` gives more, which a plan could not deliver."""
    while seconds > 0 and power_kw and held_kwh < vehicle.ceiling_kwh:
        step_kwh = power_kw * vehicle.charge_efficiency * min(seconds, INTERVAL_S) / HOUR_S
        tapering_kwh = min(held_kwh + step_kwh, vehicle.capacity_kwh) - vehicle.taper_soc * vehicle.capacity_kwh
        held_kwh = min(held_kwh + step_kwh * (1 - vehicle.taper_per_kwh * max(tapering_kwh, 0)), vehicle.ceiling_kwh)
        seconds -= INTERVAL_S
    return held_kwh

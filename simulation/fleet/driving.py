"""Turns a truck's driving pattern into trips that its battery and its charger can keep up with."""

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
"""Trips count on this share of the charger's rating. A target that needs full power throughout leaves no margin."""
UNHURRIED_REFILL_H = 24
"""The time in which an empty battery can be refilled without raising the site's peak."""


@dataclass(frozen=True)
class Tour:
    """A trip on the wall clock. Its times are hours from the midnight before it leaves, and may exceed 24."""

    leaves_h: float
    returns_h: float
    energy_kwh: float
    departure_soc: float | None = None


class DrivingPattern(Protocol):
    """A random model of when a truck drives, and how much energy it uses."""

    def tours(self, day: date, back_h: float, random: Random, truck_draw: float) -> Sequence[Tour]:
        """Draws the tours that leave on a day.

        `back_h` is when the truck returns from earlier tours, in hours from this day's midnight. `truck_draw` is a
        random number from 0 to 1 that is drawn once for each truck, and is the same on every day.
        """


def generate_trips(
    site: Site,
    vehicle: Vehicle,
    pattern: DrivingPattern,
    first: date,
    end: date,
    seed: int,
    lead_days: int = 0,
    run_end: date | None = None,
) -> list[Trip]:
    """Returns a truck's trips that leave from `lead_days` before `first` until the day before `end`.

    The truck holds its `initial_soc` at the start of `first`. The draws depend only on the seed, the truck's id and
    the day, so other trucks make no difference. `run_end` is the day at whose start a run on these trips will end; a
    truck that would return shortly before then stays away until then.
    """
    drawn = _draw_trips(site, f"{seed}/{vehicle.id}", pattern, first - timedelta(lead_days), end)
    if run_end is not None:
        drawn = _postpone_late_returns(vehicle, drawn, day_start(run_end, site.zone))
    return list(_limit_to_charging(site, vehicle, drawn, day_start(first, site.zone)))


def _draw_trips(site: Site, seed: str, pattern: DrivingPattern, first: date, end: date) -> Iterator[Trip]:
    """Yields the pattern's tours as trips on whole intervals. A trip cannot leave before the last one is back."""
    truck_draw = Random(seed).random()
    back_h = 0.0
    last_arrival = -inf
    for offset in range((end - first).days):
        day = first + timedelta(offset)
        midnight = datetime.combine(day, time(), site.zone)
        for tour in pattern.tours(day, back_h, Random(f"{seed}/{day}"), truck_draw):
            leaves = _nearest_interval_start(midnight, tour.leaves_h)
            returns = _nearest_interval_start(midnight, tour.returns_h)
            departure = max(leaves, last_arrival)
            is_delayed_past_its_end = departure > leaves and departure >= returns + INTERVAL_S
            if is_delayed_past_its_end:
                continue
            last_arrival = max(returns, departure + INTERVAL_S)
            back_h = max(back_h, tour.returns_h)
            yield Trip(departure, last_arrival, tour.energy_kwh, tour.departure_soc)
        back_h -= 24


def _nearest_interval_start(midnight: datetime, hours: float) -> float:
    return (midnight + timedelta(hours=round(hours / INTERVAL_H) * INTERVAL_H)).timestamp()


def _postpone_late_returns(vehicle: Vehicle, trips: Iterator[Trip], run_end: float) -> Iterator[Trip]:
    """Keeps a truck away until `run_end` if it would return too late for an unhurried refill.

    A run ends with every truck at the depot refilled. After a late return, that rush would set the whole run's peak.
    """
    last_arrival = -inf
    for trip in trips:
        if trip.departure < last_arrival:
            continue
        refill_s = UNHURRIED_REFILL_H * HOUR_S * min(trip.energy_kwh / vehicle.capacity_kwh, 1)
        returns_late = run_end - refill_s < trip.arrival < run_end
        last_arrival = run_end if returns_late else trip.arrival
        yield replace(trip, arrival=last_arrival)


def _limit_to_charging(site: Site, vehicle: Vehicle, trips: Iterator[Trip], start: float) -> Iterator[Trip]:
    """Lowers each trip's target and energy to what charging at the depot can supply."""
    chargers = site.chargers if vehicle.charger is None else [site.charger_by_id[vehicle.charger]]
    power_kw = POWER_SHARE * min((vehicle.charge_kw_at(charger) for charger in chargers), default=0.0)
    stored_kwh = vehicle.ceiling_kwh
    charging_since = -inf
    has_passed_start = False
    for trip in trips:
        if not has_passed_start and trip.departure >= start:
            # Runs start here with `initial_soc`, but one that starts earlier must be able to drive these trips too.
            stored_kwh = min(_charge(vehicle, stored_kwh, power_kw, start - charging_since), vehicle.initial_kwh)
            charging_since = max(charging_since, start)
            has_passed_start = True
        stored_kwh = _charge(vehicle, stored_kwh, power_kw, trip.departure - charging_since)
        # Both figures are rounded down, to 0.1 kWh and to 0.1 % of the capacity, so that they stay within reach.
        energy_kwh = max(0.0, floor(10 * min(trip.energy_kwh, stored_kwh - vehicle.floor_kwh)) / 10)
        soc = floor(1000 * min(vehicle.target_kwh(trip), stored_kwh) / vehicle.capacity_kwh + 1e-9) / 1000
        yield Trip(trip.departure, trip.arrival, energy_kwh, soc)
        stored_kwh -= energy_kwh
        charging_since = trip.arrival


def _charge(vehicle: Vehicle, stored_kwh: float, power_kw: float, seconds: float) -> float:
    """Returns the stored energy after charging for so many seconds.

    Each interval runs at the power that the taper allows at its end. `ChargeCurve` gives more, which a plan could not
    deliver.
    """
    while seconds > 0 and power_kw and stored_kwh < vehicle.ceiling_kwh:
        step_kwh = power_kw * vehicle.charge_efficiency * min(seconds, INTERVAL_S) / HOUR_S
        into_taper_kwh = min(stored_kwh + step_kwh, vehicle.capacity_kwh) - vehicle.taper_soc * vehicle.capacity_kwh
        power_share = 1 - vehicle.taper_per_kwh * max(into_taper_kwh, 0)
        stored_kwh = min(stored_kwh + step_kwh * power_share, vehicle.ceiling_kwh)
        seconds -= INTERVAL_S
    return stored_kwh

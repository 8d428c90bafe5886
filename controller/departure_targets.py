"""Departure targets that follow from the trips, for vehicles that have an `arrival_reserve_soc`."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Vehicle, VehicleType
from voltyard.controller.timebase import HOUR_S, INTERVAL_S
from voltyard.controller.trips import Trip

COUNTED_SHARE = 0.5
"""Of a stop, no more is counted on for charging: a truck may come late, and share the connection."""


def with_targets(site: Site, vehicle: VehicleType, trips: Sequence[Trip]) -> Sequence[Trip]:
    """A trip whose energy is not known keeps its target. One that is zero counts as not known."""
    if vehicle.arrival_reserve_soc is None or not trips or not site.chargers:
        return trips
    usual = site.charger_by_id.get(vehicle.charger or "") if isinstance(vehicle, Vehicle) else None
    curve = ChargeCurve.of(vehicle, min(map(vehicle.charge_kw_at, [usual] if usual else site.chargers)))
    next_departures = [*(trip.departure for trip in trips[1:]), inf]
    stops_h = [
        min(max(leaves - trip.arrival - INTERVAL_S, 0.0) / HOUR_S, 24.0) if leaves > trip.arrival else 0.0
        for trip, leaves in zip(trips, next_departures, strict=True)
    ]

    # Backwards: each trip must also bring home what the stop after it cannot add for the next.
    home_kwh = vehicle.floor_kwh + vehicle.arrival_reserve_soc * vehicle.capacity_kwh
    wanted_kwh = [0.0]
    for trip, hours in zip(reversed(trips), reversed(stops_h), strict=True):
        needed_kwh = trip.energy_kwh + max(home_kwh, curve.latest_kwh(wanted_kwh[-1], COUNTED_SHARE * hours))
        wanted_kwh.append(min(needed_kwh, vehicle.ceiling_kwh) if trip.energy_kwh else vehicle.target_kwh(trip))

    # Forwards: no target asks for more than a short stop can give.
    targeted, reach_kwh = [], vehicle.ceiling_kwh
    for trip, hours, kwh in zip(trips, stops_h, reversed(wanted_kwh), strict=False):
        soc = min(kwh, reach_kwh) / vehicle.capacity_kwh
        targeted.append(replace(trip, departure_soc=soc) if trip.energy_kwh else trip)
        back_kwh = max(min(kwh, reach_kwh) - trip.energy_kwh, vehicle.floor_kwh)
        reach_kwh = curve.reaches_kwh(back_kwh, hours)
    return tuple(targeted)

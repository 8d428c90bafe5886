"""Turns vehicles, their trips and stationary batteries into the planner's stores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from voltyard.controller.planner.bays import Visit, assign_bays
from voltyard.controller.planner.problem import Stay, Store
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery, Charger, Vehicle, VehicleType
from voltyard.controller.site.fields import within
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Calendar, interval_of
from voltyard.controller.trips import Trip

SLOW_SHARE = 0.06
"""Chargers often give a few per cent less than they are asked for."""


@dataclass(frozen=True, slots=True)
class Itinerary:
    """What is expected of one vehicle."""

    id: str
    vehicle: VehicleType
    home_from: float
    energy_kwh: float
    """At `home_from`."""
    trips: Sequence[Trip]
    """In order, from the first that departs after `home_from`."""
    charger: Charger | None = None
    """Where it stands now."""
    may_discharge_now: bool = True
    direction: int = 0
    doubt_s: float = 0.0
    """How much longer than expected the present stay's charge might take."""
    hurry_kwh: float = 0.0
    """It is to hold this much as soon as it can."""


@dataclass(frozen=True)
class Horizon:
    start: float
    end: float
    two_way: bool
    closes: bool = False
    """Whether everything at home must end with the energy that the run began with."""
    caution_s: float = 0.0
    out_of_service: frozenset[str] = frozenset()
    """The chargers that must not be counted on."""


def vehicle_stores(site: Site, itineraries: Sequence[Itinerary], horizon: Horizon) -> list[Store]:
    visits = [_visits(itinerary, horizon) for itinerary in itineraries]
    assign_bays(site, [visit for own in visits for visit, _ in own], horizon.out_of_service)
    first = interval_of(horizon.start)
    calendar = Calendar.of(first, round(horizon.end / INTERVAL_S) - first, site.zone)
    stores = []
    for itinerary, own in zip(itineraries, visits, strict=True):
        vehicle = itinerary.vehicle
        stays = tuple(
            _stay(site, visit, trip, horizon, horizon.two_way and (index > 0 or itinerary.may_discharge_now))
            for index, (visit, trip) in enumerate(own)
        )
        if itinerary.doubt_s and stays[0].caution_s:
            stays = (replace(stays[0], caution_s=stays[0].caution_s + itinerary.doubt_s), *stays[1:])
        if itinerary.hurry_kwh:
            stays = (replace(stays[0], goal_kwh=itinerary.hurry_kwh, margin_s=horizon.end - horizon.start), *stays[1:])
        stores.append(
            Store(
                id=itinerary.id,
                energy_kwh=itinerary.energy_kwh,
                floor_kwh=vehicle.floor_kwh,
                ceiling_kwh=vehicle.ceiling_kwh,
                stays=stays,
                discharge_floor_kwh=vehicle.discharge_floor_kwh,
                charge_efficiency=vehicle.charge_efficiency,
                discharge_efficiency=vehicle.discharge_efficiency,
                wear_per_kwh=site.ageing.flat_wear_per_kwh(vehicle, max(stay.max_charge_kw for stay in stays)),
                taper_from_kwh=vehicle.taper_soc * vehicle.capacity_kwh,
                taper_per_kwh=vehicle.taper_per_kwh,
                priority=vehicle.priority,
                may_discharge=None if vehicle.v2g_hours is None else within(vehicle.v2g_hours, calendar),
                direction=itinerary.direction,
                capacity_kwh=vehicle.capacity_kwh,
                ageing=site.ageing.priced,
            )
        )
    return stores


def battery_stores(
    site: Site, energies_kwh: Mapping[str, float], horizon: Horizon, directions: Mapping[str, int] | None = None
) -> list[Store]:
    def store(battery: Battery) -> Store:
        stay = Stay(
            start=horizon.start,
            end=horizon.end,
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            min_power_kw=battery.min_power_kw,
            circuits=site.circuits_above(battery.circuit),
            goal_kwh=min(battery.initial_kwh, battery.ceiling_kwh) * horizon.closes,
        )
        return Store(
            id=battery.id,
            energy_kwh=energies_kwh[battery.id],
            floor_kwh=battery.floor_kwh,
            ceiling_kwh=battery.ceiling_kwh,
            stays=(stay,),
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            wear_per_kwh=site.ageing.flat_wear_per_kwh(battery, battery.max_charge_kw),
            is_vehicle=False,
            direction=(directions or {}).get(battery.id, 0),
            capacity_kwh=battery.capacity_kwh,
            ageing=site.ageing.priced,
        )

    return [store(battery) for battery in site.batteries if battery.id in energies_kwh]


def _visits(itinerary: Itinerary, horizon: Horizon) -> list[tuple[Visit, Trip | None]]:
    """Each time at home with the trip that ends it. The last one reaches, or lies beyond, the horizon's end."""
    vehicle = itinerary.vehicle
    usual = vehicle.charger if isinstance(vehicle, Vehicle) else None
    arrival, energy_kwh, charger = max(itinerary.home_from, horizon.start), itinerary.energy_kwh, itinerary.charger
    visits: list[tuple[Visit, Trip | None]] = []
    for trip in itinerary.trips:
        if arrival >= horizon.end or (horizon.closes and trip.departure >= horizon.end):
            break
        departure, goal_kwh = max(trip.departure, arrival), vehicle.goal_kwh(trip)
        visits.append((Visit(vehicle, arrival, departure, goal_kwh - energy_kwh, usual, charger), trip))
        if departure >= horizon.end:
            return visits
        energy_kwh = max(max(energy_kwh, goal_kwh) - trip.energy_kwh, vehicle.floor_kwh)
        arrival, charger = max(trip.arrival, departure), None
    return [*visits, (Visit(vehicle, arrival, inf, vehicle.ceiling_kwh - energy_kwh, usual, charger), None)]


def _stay(site: Site, visit: Visit, trip: Trip | None, horizon: Horizon, two_way: bool) -> Stay:
    vehicle, charger = visit.vehicle, visit.charger
    if charger and charger.id in horizon.out_of_service:
        charger = None
    end, target_kwh, goal_kwh, margin_s = visit.unplug, 0.0, 0.0, 0.0
    if trip is not None:
        target_kwh, goal_kwh = vehicle.target_kwh(trip), vehicle.goal_kwh(trip)
        margin_s = max(0.0, vehicle.departure_margin_minutes * 60 - (visit.departure - visit.unplug))
    elif horizon.closes and visit.arrival < horizon.end:
        goal_kwh, end = min(vehicle.initial_kwh, vehicle.ceiling_kwh), min(end, horizon.end)
    caution_s = 0.0
    if trip and charger and horizon.caution_s:
        caution_s = horizon.caution_s + SLOW_SHARE * max(visit.wanted_kwh, 0) / vehicle.charge_kw_at(charger) * HOUR_S
    stay = Stay(
        start=min(visit.plug_in, end),
        end=end,
        max_charge_kw=vehicle.charge_kw_at(charger) if charger else 0.0,
        max_discharge_kw=vehicle.discharge_kw_at(charger) if charger and two_way else 0.0,
        min_power_kw=vehicle.min_power_kw_at(charger) if charger else 0.0,
        circuits=site.circuits_above(charger.circuit) if charger else (),
        target_kwh=target_kwh,
        goal_kwh=goal_kwh,
        margin_s=margin_s,
        caution_s=caution_s,
        departure=visit.departure if trip else None,
        trip_kwh=trip.energy_kwh if trip else 0.0,
    )
    return stay.until(horizon.end)

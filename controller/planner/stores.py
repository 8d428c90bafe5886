"""Turns vehicles, their trips and stationary batteries into the planner's stores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from voltyard.controller.planner.bays import DepotVisit, assign_bays
from voltyard.controller.planner.problem import Stay, Store
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery, Charger, Vehicle, VehicleType
from voltyard.controller.site.fields import within
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Calendar, interval_of
from voltyard.controller.trips import Trip

SLOW_SHARE = 0.06
"""A cautious plan allows this share more time for a charge, as chargers often give less than their setpoint."""


@dataclass(frozen=True, slots=True)
class Itinerary:
    """What is expected of one vehicle: when it is at home, with how much energy, and its trips after that."""

    id: str
    vehicle: VehicleType
    home_from: float
    energy_kwh: float
    """Its energy at `home_from`."""
    trips: Sequence[Trip]
    """In order, from the first that departs after `home_from`."""
    charger: Charger | None = None
    """The charger that it is plugged into now."""
    may_discharge_now: bool = True
    direction: int = 0
    """As in `Store.direction`."""
    taper_allowance_s: float = 0.0
    """How much longer than expected the present stay's charge might take."""
    charge_now_kwh: float = 0.0
    """It should reach this energy as soon as it can."""


@dataclass(frozen=True)
class Horizon:
    """The span that is planned, and the rules that hold for all stores in it."""

    start: float
    end: float
    two_way: bool
    """Whether vehicles may discharge."""
    ends_run: bool = False
    """Whether the run ends with the horizon, so that every battery at home must return to its initial energy."""
    caution_s: float = 0.0
    """How long before a departure charging should be finished, if that costs little."""
    out_of_service: frozenset[str] = frozenset()
    """The chargers that must not be counted on."""


def vehicle_stores(site: Site, itineraries: Sequence[Itinerary], horizon: Horizon) -> list[Store]:
    """Returns a store for each itinerary, with a charger assigned to each of its stays."""
    visits = [_visits(itinerary, horizon) for itinerary in itineraries]
    assign_bays(site, [visit for own in visits for visit, _ in own], horizon.out_of_service)
    first = interval_of(horizon.start)
    calendar = Calendar.of(first, round(horizon.end / INTERVAL_S) - first, site.zone)
    return [
        _vehicle_store(site, itinerary, _stays(site, itinerary, own, horizon), calendar)
        for itinerary, own in zip(itineraries, visits, strict=True)
    ]


def _vehicle_store(site: Site, itinerary: Itinerary, stays: tuple[Stay, ...], calendar: Calendar) -> Store:
    vehicle = itinerary.vehicle
    return Store(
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


def battery_stores(
    site: Site, energies_kwh: Mapping[str, float], horizon: Horizon, directions: Mapping[str, int] | None = None
) -> list[Store]:
    """Returns a store for each stationary battery whose energy is given."""

    def store(battery: Battery) -> Store:
        stay = Stay(
            start=horizon.start,
            end=horizon.end,
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            min_power_kw=battery.min_power_kw,
            circuits=site.circuits_above(battery.circuit),
            goal_kwh=min(battery.initial_kwh, battery.ceiling_kwh) if horizon.ends_run else 0.0,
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


def _visits(itinerary: Itinerary, horizon: Horizon) -> list[tuple[DepotVisit, Trip | None]]:
    """Returns each visit with the trip that ends it. The last one reaches the horizon's end, or lies beyond it."""
    vehicle = itinerary.vehicle
    usual_charger = vehicle.charger if isinstance(vehicle, Vehicle) else None
    arrival = max(itinerary.home_from, horizon.start)
    energy_kwh = itinerary.energy_kwh
    charger = itinerary.charger
    visits: list[tuple[DepotVisit, Trip | None]] = []
    for trip in itinerary.trips:
        if arrival >= horizon.end or (horizon.ends_run and trip.departure >= horizon.end):
            break
        departure = max(trip.departure, arrival)
        goal_kwh = vehicle.goal_kwh(trip)
        visits.append((DepotVisit(vehicle, arrival, departure, goal_kwh - energy_kwh, usual_charger, charger), trip))
        if departure >= horizon.end:
            return visits
        energy_kwh = max(max(energy_kwh, goal_kwh) - trip.energy_kwh, vehicle.floor_kwh)
        arrival = max(trip.arrival, departure)
        charger = None
    open_ended = DepotVisit(vehicle, arrival, inf, vehicle.ceiling_kwh - energy_kwh, usual_charger, charger)
    return [*visits, (open_ended, None)]


def _stays(
    site: Site, itinerary: Itinerary, visits: list[tuple[DepotVisit, Trip | None]], horizon: Horizon
) -> tuple[Stay, ...]:
    """Returns a stay for each visit. What the itinerary says of the present applies to the first alone."""
    (visit, trip), *later = visits
    first = _stay(site, visit, trip, horizon, two_way=horizon.two_way and itinerary.may_discharge_now)
    if itinerary.taper_allowance_s and first.caution_s:
        first = replace(first, caution_s=first.caution_s + itinerary.taper_allowance_s)
    if itinerary.charge_now_kwh:
        # A margin as long as the horizon asks for the goal in every slot.
        first = replace(first, goal_kwh=itinerary.charge_now_kwh, margin_s=horizon.end - horizon.start)
    return (first, *(_stay(site, visit, trip, horizon, two_way=horizon.two_way) for visit, trip in later))


def _stay(site: Site, visit: DepotVisit, trip: Trip | None, horizon: Horizon, two_way: bool) -> Stay:
    vehicle, charger = visit.vehicle, visit.charger
    if charger and charger.id in horizon.out_of_service:
        charger = None
    end = visit.unplug
    target_kwh = goal_kwh = margin_s = caution_s = 0.0
    if trip is not None:
        target_kwh, goal_kwh = vehicle.target_kwh(trip), vehicle.goal_kwh(trip)
        margin_s = max(0.0, vehicle.departure_margin_minutes * 60 - (visit.departure - visit.unplug))
    elif horizon.ends_run and visit.arrival < horizon.end:
        goal_kwh = min(vehicle.initial_kwh, vehicle.ceiling_kwh)
        end = min(end, horizon.end)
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

"""The vehicles: who stands where, with how much energy, and when each is due to leave or return."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from math import inf

from controller.forecast.trips import TripForecast
from controller.live.depot.devices import Link
from controller.live.depot.overrides import Overrides
from controller.live.depot.stays import LiveStay
from controller.live.depot.unmanaged import Unmanaged
from controller.live.events import ChargerState, Schedule
from controller.planner.stores import Itinerary
from controller.site import MAX_DEVICES, Site
from controller.site.equipment import VehicleType
from controller.targets import with_targets
from controller.timebase import HOUR_S, INTERVAL_S
from controller.trips import Trip

SAME_TRIP_S = 6 * HOUR_S
"""A departure time from the charger that lies this close to a scheduled one means that trip."""


class Fleet:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.stays: dict[str, LiveStay] = {}
        """By charger."""
        self.schedules: dict[str, tuple[Trip, ...]] = {}
        self._targeted: dict[str, tuple[tuple[Trip, ...], tuple[Trip, ...]]] = {}
        self.last_left: dict[str, tuple[float, float]] = {}
        """When each vehicle last unplugged, and with how many kWh."""
        self.trip_forecast = TripForecast(site.zone)
        self.unmanaged, self.overrides = Unmanaged(), Overrides()
        self.tapers: dict[str, bool] = {}
        """For each vehicle that has shown it: whether it has a taper which the site file does not give."""
        self.on_unplug: Callable[[LiveStay, float], None] = lambda stay, now: None
        usual = Counter(vehicle.charger for vehicle in site.vehicles)
        self._owner = {vehicle.charger: vehicle.id for vehicle in site.vehicles if usual[vehicle.charger] == 1}

    def hear_schedule(self, schedule: Schedule) -> bool:
        """Tells whether it changes anything."""
        name, before = schedule.vehicle, self.schedules.get(schedule.vehicle)
        if schedule.trips is None:
            self.schedules.pop(name, None)
            self._targeted.pop(name, None)
        elif before is not None or name in self._site.vehicle_by_id or len(self.schedules) < MAX_DEVICES:
            self.schedules[name] = schedule.trips
        return before != self.schedules.get(name)

    def hear_charger(self, state: ChargerState, link: Link, now: float) -> bool:
        """Tells whether it is news that calls for a new plan."""
        stay, news = self.stays.get(state.charger), False
        if stay and (not state.plugged or state.vehicle not in (None, stay.name)):
            self._end(stay, now)
            stay, news = None, True
        if not state.plugged:
            return news
        arrived = stay is None
        stay = stay or self.begin(state.charger, state.vehicle, now)
        expected_kwh, current = stay.level.at(state.time), link.is_heard(now)
        # An old report still shows that someone is there, but its power and its state of charge have moved on.
        stay.level.update(state.time, state.power_kw * current, state.soc, link.refuses)
        stay.level.measured &= current
        if arrived and (left := self.last_left.get(stay.name)) and current:
            used_kwh = max(left[1] - stay.level.energy_kwh, 0.0)
            self.trip_forecast.learn(stay.name, Trip(left[0], now, used_kwh))
        settled = link.has_settled or abs(state.power_kw - link.setpoint_kw) <= link.tolerance_kw
        if settled and link.setpoint_kw > 0 and state.power_kw > link.tolerance_kw:
            news |= stay.observe(link.setpoint_kw, state.power_kw)
            if stay.tapers is not None and stay.name in self._site.vehicle_by_id:
                self.tapers[stay.name] = stay.tapers
        news |= arrived
        news |= abs(stay.level.energy_kwh - expected_kwh) > 0.05 * stay.vehicle.capacity_kwh
        if state.departure is not None and state.departure != stay.departure:
            news |= stay.departure is None or abs(state.departure - stay.departure) > 60
            stay.departure = state.departure
        if state.departure_soc is not None and state.departure_soc != stay.departure_soc:
            stay.departure_soc, news = state.departure_soc, True
        return news

    def begin(self, charger_id: str, name: str | None, now: float) -> LiveStay:
        plugged = {stay.name: stay for stay in self.stays.values()}
        if name is None:
            name = self._owner.get(charger_id)
            if name is None or name in plugged:
                name = f"unknown at {charger_id}"
        elif name in plugged:
            # It has moved without its old charger saying so. Whatever stands there now is a stranger.
            old = plugged[name].charger.id
            self._end(plugged[name], now)
            self.begin(old, f"unknown at {old}", now)
        charger = self._site.charger_by_id[charger_id]
        self.overrides.plugged(name, now)
        stay = self.stays[charger_id] = LiveStay.begin(name, self._type(name), charger, now, self.tapers.get(name))
        return stay

    def _end(self, stay: LiveStay, now: float) -> None:
        self.on_unplug(stay, now)
        self.unmanaged.reckon(stay, now)
        self.overrides.unplugged(stay.name, now)
        del self.stays[stay.charger.id]
        if stay.name in self._site.vehicle_by_id or stay.name in self.schedules:
            self.last_left[stay.name] = now, stay.level.at(now)
        else:
            self.unmanaged.ahead_kwh.pop(stay.name, None)

    def shift(self, seconds: float) -> None:
        """Moves every moment that was read off the controller's own clock."""
        for stay in self.stays.values():
            stay.since, stay.level.time = stay.since + seconds, stay.level.time + seconds
            self.unmanaged.start_from(stay, stay.level.time)
        self.last_left = {name: (time + seconds, kwh) for name, (time, kwh) in self.last_left.items()}

    def _type(self, name: str) -> VehicleType:
        return self._site.vehicle_by_id.get(name, self._site.unknown_vehicle)

    def _schedule(self, name: str, now: float) -> tuple[Trip, ...] | None:
        if (told := self.schedules.get(name)) is None:
            return self.trip_forecast.expected(name, now)
        if (vehicle := self._type(name)).arrival_reserve_soc is None:
            return told
        if name not in self._targeted or self._targeted[name][0] is not told:
            self._targeted[name] = told, tuple(with_targets(self._site, vehicle, told))
        return self._targeted[name][1]

    def trips_ahead(self, stay: LiveStay, now: float) -> tuple[Trip, ...]:
        """The trip that will end this stay, and those after it. The first may be overdue."""
        return self.overrides.of(stay.name).applied(self._told(stay, now))

    def trips_as_told(self, name: str, now: float) -> tuple[Trip, ...]:
        """A vehicle's coming trips, if no operator had changed them."""
        if stay := next((each for each in self.stays.values() if each.name == name), None):
            return self._told(stay, now)
        return tuple(trip for trip in self._schedule(name, now) or () if trip.departure > now)

    def hurry_kwh(self, stay: LiveStay, trips: tuple[Trip, ...]) -> float:
        """What "charge now" charges to, or zero if it has not been asked for."""
        if not self.overrides.of(stay.name).charge_now:
            return 0.0
        return stay.vehicle.goal_kwh(trips[0]) if trips else stay.vehicle.ceiling_kwh

    def _told(self, stay: LiveStay, now: float) -> tuple[Trip, ...]:
        schedule = self._schedule(stay.name, now)
        trips = self._pending(stay, schedule, now) if schedule else ()
        departure = stay.departure
        if departure is None and schedule is None:
            departure = stay.since + self._site.control.default_stay_hours * HOUR_S
        if departure is not None:
            if trips and trips[0].departure <= departure + SAME_TRIP_S:
                trips = (replace(trips[0], departure=min(departure, trips[0].departure)), *trips[1:])
            else:
                trips = (Trip(departure, inf, 0.0),)
        if trips and stay.departure_soc is not None:
            trips = (replace(trips[0], departure_soc=stay.departure_soc), *trips[1:])
        return trips

    def _pending(self, stay: LiveStay, schedule: tuple[Trip, ...], now: float) -> tuple[Trip, ...]:
        index = bisect_right(schedule, now, key=lambda trip: trip.departure)
        if index and now < (trip := schedule[index - 1]).arrival:
            # It should be on the road. It is either back early, or has not gone yet.
            left_at = self.last_left.get(stay.name, (-inf, 0.0))[0]
            earlier = schedule[index - 2].departure if index > 1 else -inf
            halfway = max((earlier + trip.departure) / 2, trip.departure - SAME_TRIP_S)
            if not (stay.since > trip.departure and left_at > halfway):
                index -= 1
        return schedule[index:]

    def itineraries(self, now: float, links: dict[str, Link]) -> list[Itinerary]:
        """What to plan for: each vehicle that is plugged in, and each that a schedule expects."""
        itineraries = []
        for stay in self.stays.values():
            energy_kwh, trips = stay.level.at(now), self.trips_ahead(stay, now)
            overdue = bool(trips) and trips[0].departure <= now
            if overdue:
                needs_s = stay.curve.hours(energy_kwh, stay.vehicle.goal_kwh(trips[0])) * HOUR_S
                trips = (replace(trips[0], departure=now + needs_s + INTERVAL_S), *trips[1:])
            link = links[stay.charger.id]
            may_discharge, direction = (
                stay.level.measured and link.may_discharge(now) and not overdue,
                link.direction(now),
            )
            hurry_kwh = self.hurry_kwh(stay, trips)
            may_discharge &= not hurry_kwh
            doubt_s = stay.doubt_s(energy_kwh, stay.vehicle.goal_kwh(trips[0])) if trips else 0.0
            itineraries.append(
                Itinerary(
                    stay.name,
                    stay.vehicle,
                    now,
                    energy_kwh,
                    trips,
                    stay.charger,
                    may_discharge,
                    direction,
                    doubt_s,
                    hurry_kwh,
                )
            )
        plugged = {stay.name for stay in self.stays.values()}
        absent = (self.schedules.keys() | self.trip_forecast.seen.keys()) - plugged
        away = (self._expected(name, self._schedule(name, now) or (), now) for name in absent)
        return sorted([*itineraries, *filter(None, away)], key=lambda itinerary: itinerary.id)

    def _expected(self, name: str, schedule: tuple[Trip, ...], now: float) -> Itinerary | None:
        vehicle, index = self._type(name), bisect_right(schedule, now, key=lambda trip: trip.departure)
        left_at, energy_kwh = self.last_left.get(name, (-inf, vehicle.floor_kwh))
        arrival = -inf
        if index:
            trip = schedule[index - 1]
            arrival = trip.arrival
            if left_at < trip.departure - SAME_TRIP_S:
                energy_kwh = vehicle.goal_kwh(trip)
            if left_at <= trip.arrival:
                energy_kwh = max(energy_kwh - trip.energy_kwh, vehicle.floor_kwh)
        if arrival <= now and index == len(schedule):
            return None
        # One that should be here and is not may come at any moment, but nothing is asked of it.
        home_from = arrival if arrival > now else now + INTERVAL_S
        override, trips = self.overrides.of(name), schedule[index:]
        if override.trip is None or override.trip.departure > now:
            trips = override.applied(trips)
        return Itinerary(name, vehicle, home_from, energy_kwh, trips, may_discharge_now=arrival > now)

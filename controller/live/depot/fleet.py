"""The vehicles: who stands where, with how much energy, and when each is due to leave or return."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf

from voltyard.controller.departure_targets import with_targets
from voltyard.controller.forecast.trips import TripForecast
from voltyard.controller.live.depot.baseline import UncontrolledBaseline
from voltyard.controller.live.depot.devices import OUT_OF_SERVICE, Device
from voltyard.controller.live.depot.overrides import Overrides
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.events import ChargerState, Schedule
from voltyard.controller.planner.stores import Itinerary
from voltyard.controller.site import MAX_DEVICES, Site
from voltyard.controller.site.equipment import VehicleType
from voltyard.controller.timebase import HOUR_S, INTERVAL_S
from voltyard.controller.trips import Trip

SAME_TRIP_S = 6 * HOUR_S
"""A departure time from the charger that lies this close to a scheduled one means that trip."""
DEPARTURE_JITTER_S = 60
"""A reported departure that moves by less than this needs no new plan."""
REPLAN_SOC = 0.05
"""A state of charge this far from the estimated one calls for a new plan."""


class Fleet:
    def __init__(self, site: Site, devices: Mapping[str, Device]) -> None:
        self._site, self._devices = site, devices
        self.stays: dict[str, LiveStay] = {}
        """By charger."""
        self.schedules: dict[str, tuple[Trip, ...]] = {}
        self._targeted: dict[str, tuple[tuple[Trip, ...], tuple[Trip, ...]]] = {}
        self.disputed_names: set[str] = set()
        """The names that more than one charger reports."""
        self.last_left: dict[str, tuple[float, float]] = {}
        """When each vehicle last unplugged, and with how many kWh."""
        self.trip_forecast = TripForecast(site.zone)
        self.baseline, self.overrides = UncontrolledBaseline(), Overrides()
        self.tapers: dict[str, bool] = {}
        """For each vehicle that has shown it: whether it has a taper which the site file does not give."""
        self.own_limits_kw: dict[str, float | None] = {}
        """For each vehicle that has shown it: the most that it takes, if that is less than the site file says."""
        self.on_unplug: Callable[[LiveStay, float], None] = lambda stay, now: None
        usual = Counter(vehicle.charger for vehicle in site.vehicles)
        self._owner = {vehicle.charger: vehicle.id for vehicle in site.vehicles if usual[vehicle.charger] == 1}

    def handle_schedule(self, schedule: Schedule) -> bool:
        """Returns whether it changes anything."""
        name, before = schedule.vehicle, self.schedules.get(schedule.vehicle)
        if schedule.trips is None:
            self.schedules.pop(name, None)
            self._targeted.pop(name, None)
        elif before is not None or name in self._site.vehicle_by_id or len(self.schedules) < MAX_DEVICES:
            self.schedules[name] = schedule.trips
        return before != self.schedules.get(name)

    def handle_charger_state(self, state: ChargerState, device: Device, now: float) -> bool:
        """Updates the charger's stay, and returns whether that calls for a new plan. `device` has the state already."""
        stay, needs_replan = self.stays.get(state.charger), False
        if stay and not state.plugged and device.availability in OUT_OF_SERVICE and device.is_reporting(now):
            # A fault ends the charger's session, but the vehicle most likely still stands there.
            stay.level.set_power(now, 0.0)
            return False
        if stay and not (state.plugged and self._is_same_vehicle(stay, state.vehicle)):
            self._end(stay, now)
            stay, needs_replan = None, True
        if not state.plugged:
            return needs_replan
        if stay is None:
            stay, needs_replan = self._arrive(state, now), True
            self._update_energy(stay, state, device, now)
            self._learn_trip(stay, now)
        else:
            self._confirm_duplicates(stay, state.vehicle)
            needs_replan |= self._update_energy(stay, state, device, now)
        needs_replan |= self._learn_behaviour(stay, state, device, now)
        return self._update_departure(stay, state) or needs_replan

    def end_stays_left_behind(self, now: float) -> bool:
        """Ends each stay that a fault has kept open, once its departure is past. Returns whether there was any."""
        unconfirmed = [stay for name, stay in self.stays.items() if not self._devices[name].plugged]
        gone = [stay for stay in unconfirmed if (trips := self.trips_ahead(stay, now)) and trips[0].departure <= now]
        for stay in gone:
            self._end(stay, now)
        return bool(gone)

    def stay_of(self, name: str) -> LiveStay | None:
        return next((stay for stay in self.stays.values() if stay.name == name), None)

    def begin(self, charger_id: str, name: str, now: float, reported_as: str | None = None) -> LiveStay:
        """Opens a stay. `reported_as` is the name that its charger gives, if that belongs to another stay."""
        charger, vehicle = self._site.charger_by_id[charger_id], self._type(name)
        if reported_as is not None:
            self.disputed_names.add(reported_as)
            vehicle = vehicle if name in self._site.vehicle_by_id else self._type(reported_as)
        self.overrides.plugged(name, now)
        stay = self.stays[charger_id] = LiveStay.begin(name, vehicle, charger, now, self.tapers.get(name))
        stay.reported_as = reported_as
        if name in self.own_limits_kw:
            stay.recall(self.own_limits_kw[name])
        return stay

    def _is_same_vehicle(self, stay: LiveStay, name: str | None) -> bool:
        if name is not None and name == stay.reported_as:
            # It takes the name that it reports as soon as the other charger turns out to have been merely late.
            return stay.is_duplicate or self.stay_of(name) is not None
        return name in (None, stay.name)

    def _arrive(self, state: ChargerState, now: float) -> LiveStay:
        """Begins a stay, and settles which vehicle it is if another charger reports the same one."""
        name = state.vehicle
        if name is None:
            return self._begin_unnamed(state.charger, now)
        holder = self.stay_of(name)
        if holder is None:
            return self.begin(state.charger, name, now)
        # Its usual bay is believed first. Otherwise, a vehicle that is drawing power has not moved.
        is_at_home, holder_is_at_home = (self._owner.get(each) == name for each in (state.charger, holder.charger.id))
        if not is_at_home and (holder_is_at_home or holder.level.power_kw) and self._devices[holder.charger.id].plugged:
            return self._begin_unnamed(state.charger, now, reported_as=name)
        self._end(holder, now)
        stay = self.begin(state.charger, name, now)
        if self._devices[holder.charger.id].plugged:
            # It may have moved without its old charger saying so. Whatever stands there now is an unknown vehicle.
            self._begin_unnamed(holder.charger.id, now, reported_as=name)
        return stay

    def _begin_unnamed(self, charger_id: str, now: float, reported_as: str | None = None) -> LiveStay:
        """Begins a stay for the vehicle whose usual charger this is, or else for an unknown one."""
        owner = self._owner.get(charger_id)
        is_owner_free = owner is not None and self.stay_of(owner) is None
        return self.begin(
            charger_id, owner if owner and is_owner_free else f"unknown at {charger_id}", now, reported_as
        )

    def _confirm_duplicates(self, stay: LiveStay, name: str | None) -> None:
        """Takes a further report of a name as proof, if another charger has reported that name since this one did."""
        if name is not None and name == stay.reported_as:
            holder = self.stay_of(name)
            stay.is_duplicate |= holder is not None and (holder.since >= stay.since or holder.level.time > stay.since)

    def _update_energy(self, stay: LiveStay, state: ChargerState, device: Device, now: float) -> bool:
        """Returns whether the energy is far from what was expected, or is trusted differently."""
        level, is_current = stay.level, device.is_reporting(now)
        was_unmoved = level.is_unmoved_by_discharge
        # An old report still shows that someone is there, but its power and its state of charge have moved on.
        level.set_power(device.reported_at, device.battery_kw if is_current else 0.0)
        expected_kwh, was_measured = level.energy_kwh, level.measured
        is_under_test = device.setpoint_kw > device.idle_kw and level.is_under_full_test(now)
        if is_under_test and state.power_kw > max(device.setpoint_kw / 2, device.response.tolerance_kw):
            level.reject_full_claim()
        if state.soc is not None:
            level.handle_soc(state.soc, device.refuses)
        level.measured &= is_current
        if state.power_source != "setpoint" or (state.soc is not None and level.measured):
            stay.confirmed_kwh = level.energy_kwh
        is_far = abs(level.energy_kwh - expected_kwh) > REPLAN_SOC * stay.vehicle.capacity_kwh
        return is_far or level.measured != was_measured or level.is_unmoved_by_discharge != was_unmoved

    def _learn_trip(self, stay: LiveStay, now: float) -> None:
        if (left := self.last_left.get(stay.name)) and now - stay.level.time <= stay.charger.timeout_s:
            left_at, left_with_kwh = left
            self.trip_forecast.learn(stay.name, Trip(left_at, now, max(left_with_kwh - stay.level.energy_kwh, 0.0)))

    def _learn_behaviour(self, stay: LiveStay, state: ChargerState, device: Device, now: float) -> bool:
        """Learns the vehicle's phases, taper and power limit, and returns whether plans should change."""
        needs_replan = state.current_a is not None and stay.observe_currents(state.current_a)
        device.set_phases(stay.fewer_phases, now)
        response = device.response
        is_charging = device.is_steered and min(device.setpoint_kw, state.power_kw) > response.tolerance_kw
        if response.shows_what_it_takes and is_charging and state.power_source == "meter":
            needs_replan |= stay.observe_power(device.setpoint_kw, state.power_kw)
            if stay.tapers is not None and stay.name in self._site.vehicle_by_id:
                self.tapers[stay.name] = stay.tapers
        if needs_replan and stay.name in self._site.vehicle_by_id:
            self.own_limits_kw[stay.name] = stay.own_limit_kw
        return needs_replan

    @staticmethod
    def _update_departure(stay: LiveStay, state: ChargerState) -> bool:
        needs_replan = False
        if state.departure is not None and state.departure != stay.departure:
            needs_replan = stay.departure is None or abs(state.departure - stay.departure) > DEPARTURE_JITTER_S
            stay.departure = state.departure
        if state.departure_soc is not None and state.departure_soc != stay.departure_soc:
            stay.departure_soc, needs_replan = state.departure_soc, True
        return needs_replan

    def _end(self, stay: LiveStay, now: float) -> None:
        self.on_unplug(stay, now)
        self.baseline.advance(stay, now)
        self.overrides.unplugged(stay.name, now)
        del self.stays[stay.charger.id]
        if stay.reported_as is not None:
            self.disputed_names = {each.reported_as for each in self.stays.values() if each.reported_as}
        if stay.name in self._site.vehicle_by_id or stay.name in self.schedules:
            self.last_left[stay.name] = now, stay.level.at(now)
        else:
            self.baseline.ahead_kwh.pop(stay.name, None)

    def shift(self, seconds: float) -> None:
        """Moves every moment that was read off the controller's own clock."""
        for stay in self.stays.values():
            stay.since, stay.level.time = stay.since + seconds, stay.level.time + seconds
            self.baseline.start_from(stay, stay.level.time)
        self.last_left = {name: (time + seconds, kwh) for name, (time, kwh) in self.last_left.items()}

    def _type(self, name: str) -> VehicleType:
        return self._site.vehicle_by_id.get(name, self._site.unknown_vehicle)

    def _schedule(self, name: str, now: float) -> tuple[Trip, ...] | None:
        """Returns a vehicle's trips as the dispatcher sent them, or else as forecast. None if neither is known."""
        if (told := self.schedules.get(name)) is None:
            return self.trip_forecast.expected(name, now)
        if (vehicle := self._type(name)).arrival_reserve_soc is None:
            return told
        if name not in self._targeted or self._targeted[name][0] is not told:
            self._targeted[name] = told, tuple(with_targets(self._site, vehicle, told))
        return self._targeted[name][1]

    def trips_ahead(self, stay: LiveStay, now: float) -> tuple[Trip, ...]:
        """Returns the trip that will end this stay, and those after it. The first may be overdue."""
        return self.overrides.of(stay.name).applied(self._trips_without_override(stay, now))

    def trips_without_override(self, name: str, now: float) -> tuple[Trip, ...]:
        """Returns a vehicle's coming trips as they would be without an operator's override."""
        if stay := self.stay_of(name):
            return self._trips_without_override(stay, now)
        return tuple(trip for trip in self._schedule(name, now) or () if trip.departure > now)

    def charge_now_kwh(self, stay: LiveStay, trips: tuple[Trip, ...]) -> float:
        """Returns the energy that "charge now" charges to, or zero if nobody has asked for that."""
        if not self.overrides.of(stay.name).charge_now:
            return 0.0
        return stay.vehicle.goal_kwh(trips[0]) if trips else stay.vehicle.ceiling_kwh

    def _trips_without_override(self, stay: LiveStay, now: float) -> tuple[Trip, ...]:
        """Returns a stay's coming trips by the schedule and by what its charger reports, without overrides."""
        schedule = self._schedule(stay.name, now)
        trips = self._pending(stay, schedule, now) if schedule else ()
        departure = self._unscheduled_departure(stay, schedule, trips, now)
        if departure is not None:
            if trips and trips[0].departure <= departure + SAME_TRIP_S:
                trips = (replace(trips[0], departure=min(departure, trips[0].departure)), *trips[1:])
            else:
                trips = (Trip(departure, inf, 0.0),)
        if trips and stay.departure_soc is not None:
            trips = (replace(trips[0], departure_soc=stay.departure_soc), *trips[1:])
        return trips

    def _unscheduled_departure(
        self, stay: LiveStay, schedule: tuple[Trip, ...] | None, trips: tuple[Trip, ...], now: float
    ) -> float | None:
        """Returns a departure that comes from elsewhere than the vehicle's own schedule, if there is one."""
        if stay.departure is not None:
            return stay.departure
        default = stay.since + self._site.control.default_stay_hours * HOUR_S if schedule is None else None
        if stay.reported_as is None:
            return default
        # It may be the vehicle that it says it is, so it is ready for that one's trip too.
        other_schedule = self._schedule(stay.reported_as, now) or ()
        theirs = [trip.departure for trip in other_schedule if trip.departure > stay.since]
        own = [default] if default is not None else [trip.departure for trip in trips[:1]]
        return min(theirs[:1] + own, default=None)

    def _pending(self, stay: LiveStay, schedule: tuple[Trip, ...], now: float) -> tuple[Trip, ...]:
        """Returns the scheduled trips that a plugged-in vehicle has yet to make."""
        index = bisect_right(schedule, now, key=lambda trip: trip.departure)
        if index == 0 or now >= schedule[index - 1].arrival:
            return schedule[index:]
        # It should be on the road. It is either back early, or has not gone yet.
        trip = schedule[index - 1]
        left_at = self.last_left.get(stay.name, (-inf, 0.0))[0]
        earlier = schedule[index - 2].departure if index > 1 else -inf
        halfway = max((earlier + trip.departure) / 2, trip.departure - SAME_TRIP_S)
        is_back_early = stay.since > trip.departure and left_at > halfway
        return schedule[index:] if is_back_early else schedule[index - 1 :]

    def departure_is_guess(self, name: str) -> bool:
        """Returns whether nobody has said when this vehicle leaves next."""
        stay = self.stay_of(name)
        is_reported_by_charger = stay is not None and stay.departure is not None
        return not (is_reported_by_charger or name in self.schedules or self.overrides.of(name).trip)

    def may_discharge(self, stay: LiveStay) -> bool:
        """Returns whether enough is known of a vehicle and its charger to discharge it."""
        is_disputed = stay.reported_as is not None or stay.name in self.disputed_names
        is_level_known = stay.level.measured and not stay.level.is_unmoved_by_discharge
        return is_level_known and self._devices[stay.charger.id].may_discharge and not is_disputed

    def itineraries(self, now: float) -> list[Itinerary]:
        """Returns what to plan for: each vehicle that is plugged in, and each that a schedule expects."""
        present = [self._present(stay, now) for stay in self.stays.values()]
        absent = (self.schedules.keys() | self.trip_forecast.seen.keys()) - {each.id for each in present}
        away = (self._expected(name, self._schedule(name, now) or (), now) for name in absent)
        return sorted([*present, *filter(None, away)], key=lambda itinerary: itinerary.id)

    def _present(self, stay: LiveStay, now: float) -> Itinerary:
        energy_kwh, trips = stay.level.at(now), self.trips_ahead(stay, now)
        is_overdue = bool(trips) and trips[0].departure <= now
        if is_overdue:
            needs_s = stay.curve.hours(energy_kwh, stay.vehicle.goal_kwh(trips[0])) * HOUR_S
            trips = (replace(trips[0], departure=now + needs_s + INTERVAL_S), *trips[1:])
        charge_now_kwh = self.charge_now_kwh(stay, trips)
        return Itinerary(
            id=stay.name,
            vehicle=stay.vehicle,
            home_from=now,
            energy_kwh=energy_kwh,
            trips=trips,
            charger=stay.charger,
            may_discharge_now=self.may_discharge(stay) and not (is_overdue or charge_now_kwh),
            direction=self._devices[stay.charger.id].direction(now),
            taper_allowance_s=stay.taper_allowance_s(energy_kwh, stay.vehicle.goal_kwh(trips[0])) if trips else 0.0,
            charge_now_kwh=charge_now_kwh,
        )

    def _expected(self, name: str, schedule: tuple[Trip, ...], now: float) -> Itinerary | None:
        """Returns what to plan for a vehicle that is away, or None if it has no trip or arrival ahead."""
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

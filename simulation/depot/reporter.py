"""The events that the simulated depot sends to the controller: readings, states, schedules and spot prices."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from math import inf
from typing import NamedTuple

from voltyard.controller.live.events import (
    BatteryState,
    ChargerState,
    Currents,
    Event,
    MeterReading,
    Prices,
    Schedule,
    circuit_meter,
)
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, day_start, local_day
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.equipment import SimulatedBattery, SimulatedBay, SimulatedTruck
from voltyard.simulation.depot.wiring import BALANCED, add_phases, is_ac_charger, phases_drawn, scale_phases

HEARTBEAT_S = 300
"""An outlet reports each change, and this often when nothing changes."""
SCHEDULE_DAYS = 7
"""Schedules are published each midnight, and reach this far ahead."""

Report = MeterReading | ChargerState | BatteryState
"""An event that a device sends."""


class _LastReport(NamedTuple):
    battery: SimulatedBattery | None
    power_kw: float
    time: float


_NEVER_REPORTED = _LastReport(None, 0.0, -inf)


class DepotReporter:
    """Reports the depot's state exactly and without delay."""

    def __init__(self, depot: SimulatedDepot) -> None:
        self._depot = depot
        self._last_reports: dict[str, _LastReport] = {}
        self._unplug_reports: list[Report] = []
        self._schedules_due_at = -inf
        self._prices_due_at = -inf
        self._metered_circuits = [circuit.id for circuit in depot.site.circuits if circuit.meter]
        self._with_currents = depot.wiring.has_phase_limits
        depot.yard.on_unplug = self._record_unplug

    def resend_all(self) -> None:
        """Makes the next call of `events` report everything, as after a lost connection."""
        self._last_reports.clear()
        self._schedules_due_at = -inf
        self._prices_due_at = -inf

    def _record_unplug(self, bay: SimulatedBay) -> None:
        """Queues a report, so that the unplugging shows even if another truck takes the charger at once."""
        self._unplug_reports.append(ChargerState(bay.outlet.id, self._depot.now, plugged=False, power_kw=0.0))
        self._last_reports[bay.outlet.id] = _LastReport(None, 0.0, self._depot.now)

    def events(self) -> Iterator[Event]:
        """Yields the events that are due. The grid meter comes last, so that it is set against the newest states."""
        yield from self._schedules_and_prices()
        yield from self._outlet_states()
        yield from self._meter_readings()

    def _schedules_and_prices(self) -> Iterator[Schedule | Prices]:
        depot, now = self._depot, self._depot.now
        if now >= self._schedules_due_at:
            yield from self._schedules()
        if now >= self._prices_due_at and depot.site.tariff.uses_spot:
            yield self._prices()

    def _outlet_states(self) -> Iterator[Report]:
        depot, now = self._depot, self._depot.now
        yield from self._unplug_reports
        self._unplug_reports = []
        for name, bay in depot.bays.items():
            battery, power_kw, reported_at = self._last_reports.get(name, _NEVER_REPORTED)
            has_changed = bay.battery is not battery or bay.power_kw != power_kw
            if has_changed or now >= reported_at + HEARTBEAT_S:
                self._last_reports[name] = _LastReport(bay.battery, bay.power_kw, now)
                yield self._outlet_state(name, bay)

    def _meter_readings(self) -> Iterator[MeterReading]:
        depot, now = self._depot, self._depot.now
        yield MeterReading("building", now, depot.building_kw)
        if depot.site.pv.peak_kw or "pv" in depot.history.series:
            yield MeterReading("pv", now, depot.pv_kw)
        for circuit in self._metered_circuits:
            power_kw = sum(depot.bays[name].power_kw for name in depot.wiring.behind[circuit])
            yield MeterReading(circuit_meter(circuit), now, power_kw, self._currents(circuit, 0.0))
        yield MeterReading("grid", now, depot.grid_kw, self._currents(None, depot.building_kw - depot.pv_kw))

    def _currents(self, circuit: str | None, other_kw: float) -> Currents | None:
        """Returns the currents through a fuse. `other_kw`, the load besides the outlets, is balanced."""
        if not self._with_currents:
            return None
        bays, wiring = self._depot.bays, self._depot.wiring
        power_kw = {name: bay.power_kw for name, bay in bays.items()}
        phases = {
            name: phases_drawn(bay.outlet, bay.battery.pack if bay.battery else None) for name, bay in bays.items()
        }
        outlets_kw = wiring.outlets_kw(circuit, power_kw, phases)
        return wiring.currents(add_phases(outlets_kw, scale_phases(other_kw, BALANCED)))

    def _outlet_state(self, name: str, bay: SimulatedBay) -> Report:
        now, battery = self._depot.now, bay.battery
        if battery is None:
            return ChargerState(name, now, plugged=False, power_kw=0.0)
        soc = min(max(battery.energy_kwh / battery.pack.capacity_kwh, 0.0), 1.0)
        if not isinstance(battery, SimulatedTruck):
            return BatteryState(name, now, bay.power_kw, soc)
        current_a = None
        if self._with_currents and is_ac_charger(bay.outlet):
            current_a = self._depot.wiring.terminal_currents(bay.power_kw, phases_drawn(bay.outlet, battery.pack))
        return ChargerState(
            name, now, plugged=True, power_kw=bay.power_kw, vehicle=battery.pack.id, soc=soc, current_a=current_a
        )

    def _schedules(self) -> Iterator[Schedule]:
        """Yields each vehicle's coming trips, after the last one that it has begun."""
        depot, now = self._depot, self._depot.now
        self._schedules_due_at = day_start(local_day(now, depot.site.zone) + timedelta(days=1), depot.site.zone)
        horizon = min(now + SCHEDULE_DAYS * DAY_S, depot.end)
        for vehicle in depot.site.vehicles:
            trips = depot.history.trips.get(vehicle.id, ())
            upcoming = bisect_left(trips, now, key=lambda trip: trip.departure)
            beyond = bisect_left(trips, horizon, key=lambda trip: trip.departure)
            yield Schedule(vehicle.id, tuple(trips[max(upcoming - 1, 0) : beyond]))

    def _prices(self) -> Prices:
        span = published_span(self._depot.site, self._depot.now)
        self._prices_due_at = span.next_auction_at
        return Prices(self._depot.history.series["prices"].between(span.since, span.until))


class PublishedSpan(NamedTuple):
    since: float
    until: float
    next_auction_at: float


def published_span(site: Site, now: float) -> PublishedSpan:
    """Returns the span for which day-ahead prices are known: today, and also tomorrow after today's auction."""
    today = local_day(now, site.zone)
    auction_time = time(site.tariff.prices_published_at)
    is_after_auction = now >= datetime.combine(today, auction_time, site.zone).timestamp()
    last_day = today + timedelta(days=1) if is_after_auction else today
    return PublishedSpan(
        since=day_start(today, site.zone),
        until=day_start(last_day + timedelta(days=1), site.zone),
        next_auction_at=datetime.combine(last_day, auction_time, site.zone).timestamp(),
    )

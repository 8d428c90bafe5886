"""What the simulated depot's devices, its dispatcher and the power exchange tell the controller, and when."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from math import inf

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
from voltyard.simulation.depot.equipment import Bay, Cells, Truck
from voltyard.simulation.depot.wiring import BALANCED, added, is_ac_post, phases_drawn, spread

HEARTBEAT_S = 300
"""A device reports each change, and this often without one."""
SCHEDULE_DAYS = 7

Report = MeterReading | ChargerState | BatteryState


class Reporter:
    def __init__(self, depot: SimulatedDepot) -> None:
        self._depot = depot
        self._told: dict[str, tuple[Cells | None, float, float]] = {}
        self._unplugged: list[Report] = []
        self._schedule_due = self._prices_due = -inf
        self._metered_circuits = [circuit.id for circuit in depot.site.circuits if circuit.meter]
        self._with_currents = depot.wiring.has_phase_limits
        depot.yard.on_unplug = self._note_unplug

    def repeat(self) -> None:
        """The next report holds everything, as after a lost connection."""
        self._told.clear()
        self._schedule_due = self._prices_due = -inf

    def _note_unplug(self, bay: Bay) -> None:
        self._unplugged.append(ChargerState(bay.outlet.id, self._depot.now, plugged=False, power_kw=0.0))
        self._told[bay.outlet.id] = None, 0.0, self._depot.now

    def events(self) -> Iterator[Event]:
        """All that is due now. The grid meter comes last, so that it is read against the newest states."""
        yield from self._news()
        yield from self._states()
        yield from self._readings()

    def _news(self) -> Iterator[Schedule | Prices]:
        depot, now = self._depot, self._depot.now
        if now >= self._schedule_due:
            yield from self._schedules()
        if now >= self._prices_due and depot.site.tariff.uses_spot:
            yield self._prices()

    def _states(self) -> Iterator[Report]:
        depot, now = self._depot, self._depot.now
        yield from self._unplugged
        self._unplugged = []
        for name, bay in depot.bays.items():
            cells, power_kw, told_at = self._told.get(name, (None, 0.0, -inf))
            if bay.cells is not cells or bay.power_kw != power_kw or now >= told_at + HEARTBEAT_S:
                self._told[name] = bay.cells, bay.power_kw, now
                yield self._state(name, bay)

    def _readings(self) -> Iterator[MeterReading]:
        depot, now = self._depot, self._depot.now
        yield MeterReading("building", now, depot.building_kw)
        if depot.site.pv.peak_kw or "pv" in depot.history.series:
            yield MeterReading("pv", now, depot.pv_kw)
        for circuit in self._metered_circuits:
            power_kw = sum(depot.bays[name].power_kw for name in depot.wiring.behind[circuit])
            yield MeterReading(circuit_meter(circuit), now, power_kw, self._currents(circuit, 0.0))
        yield MeterReading("grid", now, depot.grid_kw, self._currents(None, depot.building_kw - depot.pv_kw))

    def _currents(self, circuit: str | None, other_kw: float) -> Currents | None:
        """Returns the currents through a fuse. Whatever is no outlet loads the three phases alike."""
        if not self._with_currents:
            return None
        bays, wiring = self._depot.bays, self._depot.wiring
        power_kw = {name: bay.power_kw for name, bay in bays.items()}
        phases = {name: phases_drawn(bay.outlet, bay.cells.pack if bay.cells else None) for name, bay in bays.items()}
        return wiring.currents(added(wiring.outlets_kw(circuit, power_kw, phases), spread(other_kw, BALANCED)))

    def _state(self, name: str, bay: Bay) -> Report:
        now, cells = self._depot.now, bay.cells
        if cells is None:
            return ChargerState(name, now, plugged=False, power_kw=0.0)
        soc = min(max(cells.energy_kwh / cells.pack.capacity_kwh, 0.0), 1.0)
        if isinstance(cells, Truck):
            current_a = None
            if self._with_currents and is_ac_post(bay.outlet):
                current_a = self._depot.wiring.terminal_currents(bay.power_kw, phases_drawn(bay.outlet, cells.pack))
            return ChargerState(name, now, True, bay.power_kw, cells.pack.id, soc, current_a=current_a)
        return BatteryState(name, now, bay.power_kw, soc)

    def _schedules(self) -> Iterator[Schedule]:
        depot, now = self._depot, self._depot.now
        self._schedule_due = day_start(local_day(now, depot.site.zone) + timedelta(1), depot.site.zone)
        for vehicle in depot.site.vehicles:
            trips, horizon = depot.history.trips.get(vehicle.id, ()), min(now + SCHEDULE_DAYS * DAY_S, depot.end)
            since, until = (bisect_left(trips, moment, key=lambda trip: trip.departure) for moment in (now, horizon))
            yield Schedule(vehicle.id, tuple(trips[max(since - 1, 0) : until]))

    def _prices(self) -> Prices:
        since, until, self._prices_due = published_span(self._depot.site, self._depot.now)
        return Prices(self._depot.history.series["prices"].between(since, until))


def published_span(site: Site, now: float) -> tuple[float, float, float]:
    """From when and until when prices are known: today's, and tomorrow's after the auction. Then the next auction."""
    today, hour = local_day(now, site.zone), time(site.tariff.prices_published_at)
    auction_day = today + timedelta(now >= datetime.combine(today, hour, site.zone).timestamp())
    auction_at = datetime.combine(auction_day, hour, site.zone).timestamp()
    return day_start(today, site.zone), day_start(auction_day + timedelta(1), site.zone), auction_at

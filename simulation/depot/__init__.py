"""The simulated depot: a building, PV, chargers, trucks and stationary batteries that follow commands.

It shares no physics with the planner, so that a mistake in the planner's model cannot hide in a replay.
"""

from math import inf

import numpy as np

from voltyard.controller.commands import Command, PvLimit, Reason
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S, interval_of
from voltyard.simulation.depot.equipment import SimulatedBattery, SimulatedBay
from voltyard.simulation.depot.wiring import Wiring
from voltyard.simulation.depot.yard import SimulatedYard
from voltyard.simulation.flows import Flows

SHORTEST_STEP_S = 1e-3
"""A step lasts at least this long, so that time moves on when a battery is within rounding of full or empty."""


class SimulatedDepot:
    """A discrete-event simulation of a site over its history, from `start` to `end`.

    `settle` sets all powers for the present, and `advance` integrates them. Powers are constant between events, so
    the energies do not depend on the steps in which the caller advances.
    """

    def __init__(self, site: Site, history: History, start: float, end: float, *, uncontrolled: bool = False) -> None:
        """With `uncontrolled`, chargers give full power until a vehicle is full, and stationary batteries rest."""
        self.site = site
        self.history = history
        self.now = start
        self.end = end
        self.first = interval_of(start)
        self.wiring = Wiring(site)
        count = interval_of(end) - self.first
        self._building_kw = history.means(site, "building", self.first, count)
        self._sun_kw = history.means(site, "pv", self.first, count)
        self._pv_limit = PvLimit(time=-inf, power_kw=inf, valid_until=-inf, fallback_kw=inf, reason=Reason.PLAN)

        self.chargers = {
            each.id: SimulatedBay(each, fallback_kw=each.max_charge_kw if uncontrolled else each.fallback_kw)
            for each in site.chargers
        }
        self.batteries: dict[str, SimulatedBay] = {}
        for row, each in enumerate(site.batteries, start=len(site.vehicles)):
            battery = SimulatedBattery(each, row, energy_kwh=each.initial_kwh, limit_kwh=each.capacity_kwh)
            self.batteries[each.id] = SimulatedBay(each, fallback_kw=0.0, battery=battery)
        self.bays = self.chargers | self.batteries
        self.yard = SimulatedYard(site, history.trips, self.chargers, (start, end), stop_at_max_soc=uncontrolled)
        self._all_batteries = [*self.yard.trucks, *(bay.battery for bay in self.batteries.values() if bay.battery)]

        self._power_kw = np.zeros((len(self._all_batteries), count))
        self._energy_kwh = np.zeros((len(self._all_batteries), count))
        self._curtailed_kw = np.zeros(count)
        self._interval_kwh = [0.0] * len(self._all_batteries)
        """The AC energy that each battery has taken so far in the current interval."""
        self._running: list[tuple[SimulatedBattery, float]] = []
        """The batteries that are charging or discharging, each with its power in kW."""
        self.next_event_at = start
        self.settle()

    @property
    def _column(self) -> int:
        """The index of the current interval in the arrays."""
        return min(interval_of(self.now) - self.first, len(self._building_kw) - 1)

    @property
    def building_kw(self) -> float:
        return float(self._building_kw[self._column])

    @property
    def sun_kw(self) -> float:
        """The power that the PV would give with no limit."""
        return float(self._sun_kw[self._column])

    @property
    def pv_limit_kw(self) -> float:
        """The limit that the inverter holds: its last command's, or that command's fallback once the lease is over."""
        command, pv = self._pv_limit, self.site.pv
        limit_kw = command.power_kw if self.now < command.valid_until else command.fallback_kw
        return limit_kw if pv.curtailable and limit_kw < pv.peak_kw else inf

    @property
    def pv_kw(self) -> float:
        """The PV's output after curtailment."""
        return min(self.sun_kw, self.pv_limit_kw)

    @property
    def grid_kw(self) -> float:
        return self.building_kw - self.pv_kw + sum(power_kw for _, power_kw in self._running)

    def handle_command(self, command: Command) -> None:
        """Stores a command, which takes effect at the next `settle`. One older than that in force is ignored."""
        if isinstance(command, PvLimit):
            if command.time >= self._pv_limit.time:
                self._pv_limit = command
        elif (bay := self.bays.get(command.outlet)) and command.time >= bay.commanded_at:
            bay.accept(command)

    def settle(self) -> None:
        """Moves the trucks that are due, sets every power from now on, and finds the time of the next event."""
        now = self.now
        if now < self.end:
            self.yard.move(now)
        next_at = min((interval_of(now) + 1) * INTERVAL_S, self.yard.next_move_at)
        if now < self._pv_limit.valid_until:
            next_at = min(next_at, self._pv_limit.valid_until)
        self._running = []
        for bay in self.bays.values():
            if bay.battery is None:
                continue
            self._set_power(bay)
            if now < bay.valid_until < next_at:
                next_at = bay.valid_until
            if bay.power_kw and not bay.is_on_standby:
                self._running.append((bay.battery, bay.power_kw))
                next_at = min(next_at, now + max(bay.battery.steady_s(bay.power_kw), SHORTEST_STEP_S))
        self.next_event_at = next_at

    def _set_power(self, bay: SimulatedBay) -> None:
        bay.run_at(bay.offered_kw(self.now))

    def advance(self, until: float) -> None:
        """Runs from event to event up to `until`, or to the end of the simulation if that is sooner."""
        while self.now < min(until, self.end):
            step_end = min(until, self.next_event_at)
            column = self._column
            hours = (step_end - self.now) / HOUR_S
            for battery, power_kw in self._running:
                battery.absorb(power_kw * hours)
                self._interval_kwh[battery.row] += power_kw * hours
            self._curtailed_kw[column] += (self._sun_kw[column] - self.pv_kw) * hours / INTERVAL_H
            self.now = step_end
            if step_end % INTERVAL_S == 0:
                self._close_interval(column)
            self.settle()

    def _close_interval(self, column: int) -> None:
        self._power_kw[:, column] = np.array(self._interval_kwh) / INTERVAL_H
        self._energy_kwh[:, column] = [battery.energy_kwh for battery in self._all_batteries]
        self._interval_kwh = [0.0] * len(self._all_batteries)

    def flows(self) -> Flows:
        """Returns the flows of the intervals that are complete."""
        done = slice(0, interval_of(self.now) - self.first)
        return Flows(
            first=self.first,
            building_kw=self._building_kw[done],
            pv_kw=self._sun_kw[done],
            curtailed_kw=self._curtailed_kw[done],
            power_kw=self._power_kw[:, done],
            energy_kwh=self._energy_kwh[:, done],
            departures=tuple(each for each in self.yard.departures if each.time < interval_of(self.now) * INTERVAL_S),
        )

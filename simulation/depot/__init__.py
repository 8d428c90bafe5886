"""The simulated depot. Its physics are its own: it shares none with the planner."""

from math import inf

import numpy as np

from voltyard.controller.commands import Command, PvLimit, Reason
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S, interval_of
from voltyard.simulation.depot.equipment import Bay, Cells
from voltyard.simulation.depot.wiring import Wiring
from voltyard.simulation.depot.yard import Yard
from voltyard.simulation.flows import Flows


class SimulatedDepot:
    """Powers are constant between events, so a step of any length gives the same energies."""

    def __init__(self, site: Site, history: History, start: float, end: float, *, uncontrolled: bool = False) -> None:
        """`uncontrolled` chargers give full power until a vehicle is full, and stationary batteries rest."""
        self.site, self.history, self.now, self.end = site, history, start, end
        self.first, self.wiring = interval_of(start), Wiring(site)
        count = interval_of(end) - self.first
        self._building_kw, self._sun_kw = (history.means(site, kind, self.first, count) for kind in ("building", "pv"))
        self._pv_limit = PvLimit(-inf, inf, -inf, inf, Reason.PLAN)

        self.chargers = {
            each.id: Bay(each, each.max_charge_kw if uncontrolled else each.fallback_kw) for each in site.chargers
        }
        self.batteries = {
            each.id: Bay(each, 0.0, Cells(each, row, each.initial_kwh, each.capacity_kwh))
            for row, each in enumerate(site.batteries, len(site.vehicles))
        }
        self.bays = self.chargers | self.batteries
        self.yard = Yard(site, history.trips, self.chargers, (start, end), stop_at_max_soc=uncontrolled)
        self._cells = [*self.yard.trucks, *(bay.cells for bay in self.batteries.values() if bay.cells)]

        self._power_kw, self._energy_kwh = np.zeros((2, len(self._cells), count))
        self._curtailed_kw = np.zeros(count)
        self._moved_kwh = [0.0] * len(self._cells)
        self._running: list[tuple[Cells, float]] = []
        self.next_event_at = start
        self.settle()

    @property
    def _at(self) -> int:
        return min(interval_of(self.now) - self.first, len(self._building_kw) - 1)

    @property
    def building_kw(self) -> float:
        return float(self._building_kw[self._at])

    @property
    def sun_kw(self) -> float:
        """What the PV would give with no limit."""
        return float(self._sun_kw[self._at])

    @property
    def pv_limit_kw(self) -> float:
        """The limit that the inverter holds: the last one that it was given, or that one's fallback once it lapses."""
        command, pv = self._pv_limit, self.site.pv
        limit_kw = command.power_kw if self.now < command.valid_until else command.fallback_kw
        return limit_kw if pv.curtailable and limit_kw < pv.peak_kw else inf

    @property
    def pv_kw(self) -> float:
        """After curtailment."""
        return min(self.sun_kw, self.pv_limit_kw)

    @property
    def grid_kw(self) -> float:
        return self.building_kw - self.pv_kw + sum(power_kw for _, power_kw in self._running)

    def obey(self, command: Command) -> None:
        """Takes effect at the next `settle`. A command that is older than the one in force is ignored."""
        if isinstance(command, PvLimit):
            self._pv_limit = command if command.time >= self._pv_limit.time else self._pv_limit
        elif (bay := self.bays.get(command.outlet)) and command.time >= bay.commanded_at:
            bay.commanded_at, bay.valid_until = command.time, command.valid_until
            bay.setpoint_kw, bay.fallback_kw = command.power_kw, command.fallback_kw
            bay.setpoint_phases, bay.reason = command.phases, command.reason

    def settle(self) -> None:
        """Moves the trucks that are due, and sets every power for the time from now on."""
        now = self.now
        if now < self.end:
            self.yard.move(now)
        next_at = min((interval_of(now) + 1) * INTERVAL_S, self.yard.next_move_at)
        if now < self._pv_limit.valid_until:
            next_at = min(next_at, self._pv_limit.valid_until)
        self._running = []
        for bay in self.bays.values():
            if bay.cells is None:
                continue
            self._drive(bay)
            if now < bay.valid_until < next_at:
                next_at = bay.valid_until
            if bay.power_kw and not bay.is_on_standby:
                self._running.append((bay.cells, bay.power_kw))
                next_at = min(next_at, now + max(bay.cells.steady_s(bay.power_kw), 1e-3))
        self.next_event_at = next_at

    def _drive(self, bay: Bay) -> None:
        bay.run_at(bay.offered_kw(self.now))

    def advance(self, until: float) -> None:
        while self.now < min(until, self.end):
            step_end, at = min(until, self.next_event_at), self._at
            hours = (step_end - self.now) / HOUR_S
            for cells, power_kw in self._running:
                cells.absorb(power_kw * hours)
                self._moved_kwh[cells.row] += power_kw * hours
            self._curtailed_kw[at] += (self._sun_kw[at] - self.pv_kw) * hours / INTERVAL_H
            self.now = step_end
            if step_end % INTERVAL_S == 0:
                self._power_kw[:, at] = np.array(self._moved_kwh) / INTERVAL_H
                self._energy_kwh[:, at] = [cells.energy_kwh for cells in self._cells]
                self._moved_kwh = [0.0] * len(self._cells)
            self.settle()

    def flows(self) -> Flows:
        """Of the intervals that are complete."""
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

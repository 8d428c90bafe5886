"""The simulated depot with imperfect devices, and with the faults that change what really flows."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from voltyard.controller.commands import Command, PvLimit, Reason, Setpoint
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Vehicle
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, interval_of
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.equipment import SimulatedBay, SimulatedTruck
from voltyard.simulation.faults.drive import OutletDrive, SimulatedInverter
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.other_load import FLUCTUATION_S, SimulatedOtherLoad
from voltyard.simulation.faults.scenario import Fault
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import DeviceTraits
from voltyard.simulation.faults.true_state import PluggedBattery, TrueState
from voltyard.simulation.flows import Flows

SIGNIFICANT_KW = 1.0
"""Among exact devices, a power must change by more than this to count as having moved."""
SIGNIFICANT_SHARE = 0.005
"""Among imperfect devices, it must change by more than this share of the import limit."""
LOOK_BACK_S = 60
"""True states are kept this long beyond the longest lag of a fault, for reports that are periodic or late."""


class _DelayedCommand(NamedTuple):
    """A command that is waiting out its device's dead time."""

    effective_at: float
    number: int
    """Keeps commands that take effect together in the order in which they were sent."""
    command: Command


class FaultyDepot(SimulatedDepot):
    """A simulated depot that plays a fault scenario.

    `history` keeps the trips as they were announced. A late or early trip changes only in the simulated truck.
    """

    def __init__(
        self,
        site: Site,
        history: History,
        start: float,
        end: float,
        timeline: FaultTimeline,
        *,
        uncontrolled: bool = False,
    ) -> None:
        scenario = timeline.scenario
        self.timeline = timeline
        self.traits = DeviceTraits(site, scenario, has_pv=site.pv.peak_kw > 0 or "pv" in history.series)
        self.on_settle: Callable[[], None] = lambda: None
        self.drives: dict[str, OutletDrive] = {}
        self.significant_kw = SIGNIFICANT_SHARE * site.grid.import_limit_kw if scenario.imperfect else SIGNIFICANT_KW
        self.moved_at = start
        """When a power last changed by more than `significant_kw`."""
        self._powers_when_moved_kw: list[float] = []
        self._uncontrolled = uncontrolled
        self._inverter = SimulatedInverter(self.traits.inverter, timeline)
        self._other_load = SimulatedOtherLoad(site, timeline, self.traits.random("the building"))
        self._delayed: list[_DelayedCommand] = []
        self._command_numbers = count()
        self._undelivered: dict[str, Setpoint] = {}
        """The last setpoint for each charger that is offline."""
        self._recent_states: deque[TrueState] = deque()
        lags_s = [fault.by_s for fault in scenario.faults if fault.kind is FaultKind.METER_LAGS]
        self._look_back_s = LOOK_BACK_S + scenario.meter_period_s + max(lags_s, default=0)
        self._extra_load_kw = np.zeros(interval_of(end) - interval_of(start))
        """Each interval's mean load beyond the building's history."""
        super().__init__(site, history, start, end, uncontrolled=uncontrolled)

    @property
    def building_kw(self) -> float:
        return self._other_load.total_kw

    @property
    def pv_kw(self) -> float:
        return self._inverter.output_kw

    @property
    def grid_kw(self) -> float:
        return self.building_kw - self.pv_kw + sum(bay.power_kw for bay in self.bays.values())

    @property
    def true_state(self) -> TrueState:
        return self._recent_states[-1]

    def true_state_at(self, time: float) -> TrueState:
        """Returns the true state at a recent time. The oldest that is kept stands in for any time before it."""
        for state in reversed(self._recent_states):
            if state.time <= time:
                return state
        return self._recent_states[0]

    def handle_command(self, command: Command) -> None:
        """Queues a command for the end of its device's dead time, unless a fault keeps it from arriving."""
        if self.timeline.is_cut_off:
            return
        if isinstance(command, PvLimit):
            response = self.traits.inverter
        elif command.outlet not in self.bays:
            return
        elif command.outlet in self.chargers and self.timeline.active(FaultKind.CHARGER_OFFLINE, command.outlet):
            self._undelivered[command.outlet] = command
            return
        else:
            response = self.traits.responses[command.outlet]
        effective_at = self.now + response.dead_time_s
        if self._only_renews_lease(command, effective_at):
            super().handle_command(command)
            return
        heappush(self._delayed, _DelayedCommand(effective_at, next(self._command_numbers), command))
        if effective_at > self.now:
            self.next_event_at = min(self.next_event_at, effective_at)

    def _only_renews_lease(self, command: Command, effective_at: float) -> bool:
        """Returns whether the command will change no power, so that its dead time needs no event of its own."""
        for _, _, earlier in self._delayed:
            is_for_same_device = getattr(earlier, "outlet", None) == getattr(command, "outlet", None)
            if is_for_same_device and earlier.power_kw != command.power_kw:
                return False
        if isinstance(command, PvLimit):
            power_kw, valid_until = self._pv_limit.power_kw, self._pv_limit.valid_until
        else:
            bay = self.bays[command.outlet]
            if command.phases != bay.setpoint_phases:
                return False
            power_kw, valid_until = bay.setpoint_kw, bay.valid_until
        return command.power_kw == power_kw and effective_at < valid_until <= command.valid_until

    def settle(self) -> None:
        now, timeline = self.now, self.timeline
        if not self._recent_states:
            self._set_up_devices()
        if now >= timeline.next_edge_at:
            self._update_faults()
        while self._delayed and self._delayed[0].effective_at <= now:
            super().handle_command(heappop(self._delayed).command)
        super().settle()
        # The base class sets the power only of bays with a battery, but a drive must also see its truck leave.
        for name, drive in self.drives.items():
            if self.bays[name].battery is None:
                drive.run(now)
        self._other_load.update(super().building_kw, now)
        sun_kw = 0.0 if timeline.active(FaultKind.POWER_CUT) else self.sun_kw
        self._inverter.run(sun_kw, self.pv_limit_kw, now)
        self.next_event_at = min(
            self.next_event_at,
            timeline.next_edge_at,
            self._delayed[0].effective_at if self._delayed else inf,
            (now // FLUCTUATION_S + 1) * FLUCTUATION_S if timeline.scenario.imperfect else inf,
            self._inverter.ramp.next_step_at,
            *[drive.ramp.next_step_at for drive in self.drives.values()],
        )
        self._record(self._current_state(sun_kw))
        self.on_settle()

    def _set_up_devices(self) -> None:
        """Runs in the first `settle`, since the base class's constructor makes the bays and then settles at once."""
        for name, bay in self.bays.items():
            response = self.traits.responses[name]
            self.drives[name] = OutletDrive(bay, response, self.timeline, limits_amps=not self._uncontrolled)
        if self.timeline.scenario.imperfect and not self._uncontrolled:
            # The installer has set the fallback in the inverter itself, as in the chargers.
            self._pv_limit = replace(self._pv_limit, fallback_kw=self.site.pv_fallback_kw, reason=Reason.NO_METER)
            self._inverter.ramp.level_kw = self.pv_limit_kw

    def _set_power(self, bay: SimulatedBay) -> None:
        self.drives[bay.outlet.id].run(self.now)

    def _current_state(self, sun_kw: float) -> TrueState:
        now = self.now
        state = TrueState(
            time=now,
            grid_kw=self.grid_kw,
            power_kw={},
            offered_kw={},
            trucks={},
            plugged={},
            phases={},
            building_kw=self.building_kw,
            other_kw=self._other_load.phases_kw,
            sun_kw=sun_kw,
            pv_kw=self.pv_kw,
        )
        for name, bay in self.bays.items():
            drive, battery = self.drives[name], bay.battery
            state.power_kw[name] = bay.power_kw
            state.offered_kw[name] = bay.offered_kw(now)
            state.phases[name] = drive.phases
            if battery is None:
                continue
            state.plugged[name] = PluggedBattery(
                pack=battery.pack,
                energy_kwh=battery.energy_kwh,
                battery_kw=0.0 if bay.is_on_standby else bay.power_kw,
                ramp_level_kw=drive.ramp.level_kw,
                most_kw=drive.most_kw,
                reason=bay.reason if now < bay.valid_until else None,
            )
            if isinstance(battery, SimulatedTruck):
                state.trucks[name] = battery.pack.id
        return state

    def _record(self, state: TrueState) -> None:
        """Keeps the state for as long as a report may need it, and updates `moved_at`."""
        recent = self._recent_states
        recent.append(state)
        while len(recent) > 1 and recent[1].time <= state.time - self._look_back_s:
            recent.popleft()
        powers_kw = [state.grid_kw, state.pv_kw, *state.power_kw.values()]
        changes_kw = [abs(new - old) for new, old in zip(powers_kw, self._powers_when_moved_kw, strict=False)]
        if max(changes_kw, default=inf) > self.significant_kw:
            self.moved_at = state.time
            self._powers_when_moved_kw = powers_kw

    def _update_faults(self) -> None:
        """Applies the faults that begin or end now."""
        begun = self.timeline.advance_to(self.now)
        if self.timeline.active(FaultKind.POWER_CUT):
            self._drop_all_commands()
        # A charger that is back online gets the last setpoint that was meant for it, as it would from a gateway.
        undelivered, self._undelivered = self._undelivered, {}
        for setpoint in undelivered.values():
            self.handle_command(setpoint)
        for truck, vehicle in zip(self.yard.trucks, self.site.vehicles, strict=True):
            truck.pack = self._with_faults(vehicle)
            for fault in begun:
                if fault.kind in (FaultKind.TRUCK_LATE, FaultKind.TRUCK_EARLY) and fault.device in (None, vehicle.id):
                    self._shift_trip(truck, fault)
        for drive in self.drives.values():
            drive.update_faults()

    def _drop_all_commands(self) -> None:
        self._delayed.clear()
        self._undelivered.clear()
        self._pv_limit = replace(self._pv_limit, valid_until=-inf)
        for bay in self.bays.values():
            bay.valid_until = -inf

    def _with_faults(self, vehicle: Vehicle) -> Vehicle:
        """Returns the vehicle as it really behaves under the active faults."""
        changes: dict[str, object] = {}
        if taper := self.timeline.active(FaultKind.TRUCK_TAPERS, vehicle.id):
            changes |= {"taper_soc": taper.taper_soc, "taper_end_share": taper.taper_end_share}
        if other_bay := self.timeline.active(FaultKind.TRUCK_OTHER_BAY, vehicle.id):
            changes["charger"] = other_bay.charger
        if self.timeline.active(FaultKind.TRUCK_ONE_PHASE, vehicle.id):
            changes["phases"] = 1
        return vehicle.model_copy(update=changes)

    def _shift_trip(self, truck: SimulatedTruck, fault: Fault) -> None:
        """Delays the truck's next arrival, or brings its next departure forward."""
        trips = truck.trips
        if fault.kind is FaultKind.TRUCK_LATE and truck.back_at is not None and truck.back_at > self.now:
            truck.back_at += fault.by_s
        elif trips and fault.kind is FaultKind.TRUCK_LATE:
            trips[0] = replace(trips[0], arrival=trips[0].arrival + fault.by_s)
        elif trips:
            trips[0] = replace(trips[0], departure=max(trips[0].departure - fault.by_s, self.now))
        self.yard.next_move_at = self.now

    def advance(self, until: float) -> None:
        while self.now < min(until, self.end):
            step_end = min(until, self.next_event_at)
            seconds = step_end - self.now
            extra_kw = self.building_kw - super().building_kw
            for name, bay in self.bays.items():
                self.drives[name].register_kwh += bay.power_kw * seconds / HOUR_S
                if bay.is_on_standby:
                    extra_kw += bay.power_kw
            if extra_kw:
                self._extra_load_kw[self._column] += extra_kw * seconds / INTERVAL_S
            super().advance(step_end)

    def flows(self) -> Flows:
        """Returns the flows so far. What outlets draw on standby reaches no battery, so it counts as building load."""
        flows = super().flows()
        return replace(flows, building_kw=flows.building_kw + self._extra_load_kw[: flows.count])

"""The simulated depot with imperfect devices, and with the faults that change what really flows."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from voltyard.controller.commands import Command, PvLimit, Reason, Setpoint
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, interval_of
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.equipment import Bay, Truck
from voltyard.simulation.faults.drive import Drive, Inverter
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.moment import Moment, Plugged
from voltyard.simulation.faults.other_load import WOBBLE_S, OtherLoad
from voltyard.simulation.faults.scenario import Fault
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import Traits
from voltyard.simulation.flows import Flows

NOTICE_KW, NOTICE_SHARE = 1.0, 0.005
"""A smaller change is no movement: 1 kW among exact devices, and this share of the import limit among noisy ones."""
LOOK_BACK_S = 60
"""Moments are kept this long beyond the longest lag of a fault, for reports that are periodic or late."""


class FaultyDepot(SimulatedDepot):
    """`history` stays what was announced. Only the trucks know that they are late or early."""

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
        self.timeline, self._uncontrolled = timeline, uncontrolled
        self.traits = Traits(site, scenario, has_pv=site.pv.peak_kw > 0 or "pv" in history.series)
        self.on_settle: Callable[[], None] = lambda: None
        self.drives: dict[str, Drive] = {}
        self.notice_kw = NOTICE_SHARE * site.grid.import_limit_kw if scenario.imperfect else NOTICE_KW
        self.moved_at = start
        """When a power last changed by more than `notice_kw`."""
        self._noticed_kw: list[float] = []
        self._inverter = Inverter(self.traits.inverter, timeline)
        self._other = OtherLoad(site, timeline, self.traits.random("the building"))
        self._under_way: list[tuple[float, int, Command]] = []
        self._numbers = count()
        self._undelivered: dict[str, Setpoint] = {}
        self._recent: deque[Moment] = deque()
        lags_s = [fault.by_s for fault in scenario.faults if fault.kind is FaultKind.METER_LAGS]
        self._look_back_s = LOOK_BACK_S + scenario.meter_period_s + max(lags_s, default=0)
        self._added_kw = np.zeros(interval_of(end) - interval_of(start))
        super().__init__(site, history, start, end, uncontrolled=uncontrolled)

    @property
    def building_kw(self) -> float:
        return self._other.total_kw

    @property
    def pv_kw(self) -> float:
        return self._inverter.output_kw

    @property
    def grid_kw(self) -> float:
        return self.building_kw - self.pv_kw + sum(bay.power_kw for bay in self.bays.values())

    @property
    def moment(self) -> Moment:
        return self._recent[-1]

    def moment_at(self, time: float) -> Moment:
        """Returns the truth at a recent time. The oldest that is kept stands in for any before it."""
        for moment in reversed(self._recent):
            if moment.time <= time:
                return moment
        return self._recent[0]

    def obey(self, command: Command) -> None:
        if self.timeline.is_cut_off:
            return
        if isinstance(command, PvLimit):
            response = self.traits.inverter
        elif command.outlet not in self.bays:
            return
        elif command.outlet in self.chargers and self.timeline.on(FaultKind.CHARGER_OFFLINE, command.outlet):
            self._undelivered[command.outlet] = command
            return
        else:
            response = self.traits.responses[command.outlet]
        lands_at = self.now + response.dead_time_s
        if self._only_renews(command, lands_at):
            super().obey(command)
            return
        heappush(self._under_way, (lands_at, next(self._numbers), command))
        if lands_at > self.now:
            self.next_event_at = min(self.next_event_at, lands_at)

    def _only_renews(self, command: Command, lands_at: float) -> bool:
        """Returns whether the command changes no power when it lands, so that its landing need not be played."""
        for _, _, earlier in self._under_way:
            is_for_the_same = getattr(earlier, "outlet", None) == getattr(command, "outlet", None)
            if is_for_the_same and earlier.power_kw != command.power_kw:
                return False
        if isinstance(command, PvLimit):
            power_kw, valid_until = self._pv_limit.power_kw, self._pv_limit.valid_until
        else:
            bay = self.bays[command.outlet]
            if command.phases != bay.setpoint_phases:
                return False
            power_kw, valid_until = bay.setpoint_kw, bay.valid_until
        return command.power_kw == power_kw and lands_at < valid_until <= command.valid_until

    def settle(self) -> None:
        now, timeline = self.now, self.timeline
        if not self._recent:
            self._switch_on()
        if now >= timeline.next_edge_at:
            self._turn()
        while self._under_way and self._under_way[0][0] <= now:
            super().obey(heappop(self._under_way)[2])
        super().settle()
        for name, drive in self.drives.items():
            if self.bays[name].cells is None:
                drive.run(now)
        self._other.update(super().building_kw, now)
        sun_kw = 0.0 if timeline.on(FaultKind.POWER_CUT) else self.sun_kw
        self._inverter.run(sun_kw, self.pv_limit_kw, now)
        self.next_event_at = min(
            self.next_event_at,
            timeline.next_edge_at,
            self._under_way[0][0] if self._under_way else inf,
            (now // WOBBLE_S + 1) * WOBBLE_S if timeline.scenario.imperfect else inf,
            self._inverter.ramp.next_step_at,
            *[drive.ramp.next_step_at for drive in self.drives.values()],
        )
        self._note_moment(sun_kw)
        self.on_settle()

    def _switch_on(self) -> None:
        for name, bay in self.bays.items():
            self.drives[name] = Drive(
                bay, self.traits.responses[name], self.timeline, limits_amps=not self._uncontrolled
            )
        if self.timeline.scenario.imperfect and not self._uncontrolled:
            # The installer has set the inverter's fallback, as the chargers'.
            self._pv_limit = PvLimit(-inf, inf, -inf, self.site.pv_fallback_kw, Reason.NO_METER)
            self._inverter.ramp.level_kw = self.pv_limit_kw

    def _drive(self, bay: Bay) -> None:
        self.drives[bay.outlet.id].run(self.now)

    def _note_moment(self, sun_kw: float) -> None:
        now, recent = self.now, self._recent
        moment = Moment(
            time=now,
            grid_kw=self.grid_kw,
            power_kw={},
            offered_kw={},
            trucks={},
            plugged={},
            phases={},
            building_kw=self.building_kw,
            other_kw=self._other.phases_kw,
            sun_kw=sun_kw,
            pv_kw=self.pv_kw,
        )
        for name, bay in self.bays.items():
            drive, cells = self.drives[name], bay.cells
            moment.power_kw[name] = bay.power_kw
            moment.offered_kw[name] = bay.offered_kw(now)
            moment.phases[name] = drive.phases
            if cells is None:
                continue
            battery_kw = 0.0 if bay.is_on_standby else bay.power_kw
            reason = bay.reason if now < bay.valid_until else None
            moment.plugged[name] = Plugged(
                cells.pack, cells.energy_kwh, battery_kw, drive.ramp.level_kw, drive.most_kw, reason
            )
            if isinstance(cells, Truck):
                moment.trucks[name] = cells.pack.id
        recent.append(moment)
        while len(recent) > 1 and recent[1].time <= now - self._look_back_s:
            recent.popleft()
        powers_kw = [moment.grid_kw, moment.pv_kw, *moment.power_kw.values()]
        changes_kw = [abs(new - old) for new, old in zip(powers_kw, self._noticed_kw, strict=False)]
        if max(changes_kw, default=inf) > self.notice_kw:
            self.moved_at, self._noticed_kw = now, powers_kw

    def _turn(self) -> None:
        timeline = self.timeline
        begun = timeline.turn_to(self.now)
        if timeline.on(FaultKind.POWER_CUT):
            self._under_way.clear()
            self._undelivered.clear()
            self._pv_limit = replace(self._pv_limit, valid_until=-inf)
            for bay in self.bays.values():
                bay.valid_until = -inf
        # A charger that is back online gets the last setpoint that was meant for it, as from a gateway.
        undelivered, self._undelivered = self._undelivered, {}
        for setpoint in undelivered.values():
            self.obey(setpoint)
        for truck, listed in zip(self.yard.trucks, self.site.vehicles, strict=True):
            truth: dict[str, object] = {}
            if taper := timeline.on(FaultKind.TRUCK_TAPERS, listed.id):
                truth |= {"taper_soc": taper.taper_soc, "taper_end_share": taper.taper_end_share}
            if astray := timeline.on(FaultKind.TRUCK_OTHER_BAY, listed.id):
                truth["charger"] = astray.charger
            if timeline.on(FaultKind.TRUCK_ONE_PHASE, listed.id):
                truth["phases"] = 1
            truck.pack = listed.model_copy(update=truth)
            for fault in begun:
                if fault.kind in (FaultKind.TRUCK_LATE, FaultKind.TRUCK_EARLY) and fault.device in (None, listed.id):
                    self._move_trip(truck, fault)
        for drive in self.drives.values():
            drive.read_faults()

    def _move_trip(self, truck: Truck, fault: Fault) -> None:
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
            seconds, added_kw = step_end - self.now, self.building_kw - super().building_kw
            for name, bay in self.bays.items():
                self.drives[name].register_kwh += bay.power_kw * seconds / HOUR_S
                if bay.is_on_standby:
                    added_kw += bay.power_kw
            if added_kw:
                self._added_kw[self._at] += added_kw * seconds / INTERVAL_S
            super().advance(step_end)

    def flows(self) -> Flows:
        """What outlets draw on standby reaches no battery, so it is booked with the building."""
        flows = super().flows()
        return replace(flows, building_kw=flows.building_kw + self._added_kw[: flows.count])

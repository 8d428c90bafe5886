"""What meters and outlets measure, and when they tell it. Faults in what they say come afterwards."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, inf

from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading
from voltyard.simulation.depot.reporter import HEARTBEAT_S
from voltyard.simulation.depot.wiring import BALANCED, added, is_ac_post, spread
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.moment import Moment
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import Reporting

READINGS_AFTER = 3
"""Once a meter has shown the last movement, so many more of its readings are played."""
FULL_SOC = 1e-6
"""A state of charge this little below a step counts as that step, so that a full battery reports 100 %."""


def forced_period_s(timeline: FaultTimeline, device: str) -> int:
    """Returns the period that a fault forces on a device's reports, or 0."""
    fault = timeline.on(FaultKind.SLOW_REPORTS, device) or timeline.on(FaultKind.COARSE_REGISTER, device)
    return fault.period_s if fault else 0


def meter_period_s(timeline: FaultTimeline, meter: str, reporting: Reporting) -> int:
    slow = timeline.on(FaultKind.SLOW_REPORTS, meter)
    return slow.period_s if slow else reporting.period_s


def meter_lag_s(timeline: FaultTimeline, meter: str, reporting: Reporting) -> int:
    lags = timeline.on(FaultKind.METER_LAGS, meter)
    return reporting.lag_s + (lags.by_s if lags else 0)


def last_tick(time: float, period_s: int, phase_s: int) -> float:
    return (time - phase_s) // period_s * period_s + phase_s


class Meters:
    """Each has its own period and phase. It stamps a reading when it sends it, but the value is `lag_s` old."""

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot, self._timeline = depot, depot.timeline
        self._random = depot.traits.random("noise")
        self._told_at = dict.fromkeys(depot.traits.meters, -inf)

    def next_due_at(self, watch_until: float) -> float:
        """Returns when the next reading comes that must not be skipped. None is skipped before `watch_until`."""
        depot, timeline, due_at = self._depot, self._timeline, inf
        for name, reporting in depot.traits.meters.items():
            period_s = meter_period_s(timeline, name, reporting)
            tick = last_tick(depot.now, period_s, reporting.phase_s) + period_s
            shown_until = depot.moved_at + meter_lag_s(timeline, name, reporting) + (READINGS_AFTER + 1) * period_s
            if tick < max(shown_until, watch_until + period_s) or period_s != reporting.period_s:
                due_at = min(due_at, tick)
        return due_at

    def readings(self) -> Iterator[MeterReading]:
        """Yields the newest reading of each meter that has one which is not yet told."""
        depot = self._depot
        for name, reporting in depot.traits.meters.items():
            period_s = meter_period_s(self._timeline, name, reporting)
            tick = last_tick(depot.now, period_s, reporting.phase_s)
            if tick > self._told_at[name]:
                self._told_at[name] = tick
                # Among exact devices a reading is taken now, so that it agrees with the outlets' reports.
                yield self._reading(name, reporting, tick if self._timeline.scenario.imperfect else depot.now)

    def _reading(self, name: str, reporting: Reporting, time: float) -> MeterReading:
        wiring = self._depot.wiring
        moment = self._depot.moment_at(time - meter_lag_s(self._timeline, name, reporting))
        circuit = name.partition("/")[2] or None
        phases_kw = None
        if name == "building":
            power_kw = moment.building_kw
        elif name == "pv":
            power_kw = moment.pv_kw
        else:
            power_kw = moment.flow_kw(wiring, circuit)
            phases_kw = moment.phases_kw(wiring, circuit) if wiring.has_phase_limits else None
        noise_kw = self._random.uniform(-1, 1) * reporting.noise_kw if power_kw else 0.0
        current_a = None
        if phases_kw is not None:
            first, second, third = wiring.currents(added(phases_kw, spread(noise_kw, BALANCED)))
            current_a = (first, second, third) if reporting.signs_currents else (abs(first), abs(second), abs(third))
        return MeterReading(name, time + reporting.clock_offset_s, power_kw + noise_kw, current_a)


class PeriodicOutlets:
    """Imperfect outlets. Each samples at its own period, and the sample arrives `lag_s` later with its own time.

    A truck that comes or goes is reported without waiting for the period.
    """

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot, self._timeline = depot, depot.timeline
        self._posts = {name for name, bay in depot.bays.items() if is_ac_post(bay.outlet)}
        self._sampled_at: dict[str, float] = {}
        self._told: dict[str, tuple[float, ChargerState | BatteryState]] = {}
        self._told_truth: dict[str, tuple[str | None, float]] = {}
        self._watch_until = dict.fromkeys(depot.bays, -inf)

    def repeat(self, name: str) -> None:
        """The outlet reports at the next chance, whether or not anything has changed."""
        self._sampled_at.pop(name, None)
        self._told.pop(name, None)

    def watch(self, name: str, until: float) -> None:
        """None of the outlet's samples is skipped up to the first one after `until`."""
        self._watch_until[name] = until

    @property
    def next_due_at(self) -> float:
        depot, moment, due_at = self._depot, self._depot.moment, inf
        for name, reporting in depot.traits.outlets.items():
            forced_s = forced_period_s(self._timeline, name)
            truck, power_kw = self._told_truth.get(name, (None, 0.0))
            has_moved = abs(moment.power_kw[name] - power_kw) > depot.notice_kw / 2
            if truck != moment.trucks.get(name) and not forced_s:
                return depot.now + 1
            if has_moved or forced_s or self._sampled_at.get(name, -inf) < self._watch_until[name]:
                period_s = forced_s or reporting.period_s
                tick = last_tick(depot.now - reporting.lag_s, period_s, reporting.phase_s) + period_s
                due_at = min(due_at, tick + reporting.lag_s)
        return due_at

    def states(self) -> Iterator[ChargerState | BatteryState]:
        depot = self._depot
        for name, reporting in depot.traits.outlets.items():
            forced_s, newest = forced_period_s(self._timeline, name), depot.now - reporting.lag_s
            time = last_tick(newest, forced_s or reporting.period_s, reporting.phase_s)
            truck, _ = self._told_truth.get(name, (None, 0.0))
            has_other_truck = not forced_s and depot.moment_at(newest).trucks.get(name) != truck
            before = self._sampled_at.get(name, -inf)
            if has_other_truck or before == -inf:
                time = newest
            elif time <= before:
                continue
            moment = depot.moment_at(time)
            self._sampled_at[name] = time
            self._told_truth[name] = moment.trucks.get(name), moment.power_kw[name]
            if truck is not None and moment.trucks.get(name) not in (None, truck):
                yield ChargerState(name, time + reporting.clock_offset_s, plugged=False, power_kw=0.0)
            state = self._state(name, reporting, moment, time)
            told_at, told = self._told.get(name, (-inf, None))
            heartbeat_s = min(HEARTBEAT_S, depot.bays[name].outlet.timeout_s / 3)
            if state != told or forced_s or before < self._watch_until[name] or time >= told_at + heartbeat_s:
                self._told[name] = time, state
                yield replace(state, time=time + reporting.clock_offset_s)

    def _state(self, name: str, reporting: Reporting, moment: Moment, time: float) -> ChargerState | BatteryState:
        """Returns a state with no time in it, so that two can be compared."""
        plugged = moment.plugged.get(name)
        if plugged is None:
            return ChargerState(name, 0.0, plugged=False, power_kw=0.0, status="available")
        power_kw = round(round(moment.power_kw[name] / reporting.step_kw) * reporting.step_kw, 3)
        soc = plugged.energy_after_kwh(max(time - moment.time, 0.0)) / plugged.pack.capacity_kwh
        soc = round(floor(min(max(soc, 0.0) + FULL_SOC, 1.0) / reporting.soc_step) * reporting.soc_step, 3)
        if name not in moment.trucks:
            return BatteryState(name, 0.0, power_kw, soc)
        current_a = self._depot.wiring.terminal_currents(power_kw, moment.phases[name]) if name in self._posts else None
        return ChargerState(name, 0.0, True, power_kw, moment.trucks[name], soc, current_a=current_a, status="occupied")

"""What meters and outlets measure, and when they report it. `distortion` applies their faults afterwards."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, inf

from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading
from voltyard.simulation.depot.reporter import HEARTBEAT_S
from voltyard.simulation.depot.wiring import BALANCED, add_phases, is_ac_charger, scale_phases
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import ReportingTraits
from voltyard.simulation.faults.true_state import TrueState

READINGS_AFTER = 3
"""Once a meter has shown the last change of power, this many more of its readings are sent before any is skipped."""
SOC_ROUNDING = 1e-6
"""A state of charge this little below a step counts as that step, so that a full battery reports 100 %."""
HEARTBEATS_PER_TIMEOUT = 3
"""An outlet repeats an unchanged state at least this often within its `timeout_s`, so that it never looks silent."""


def forced_period_s(timeline: FaultTimeline, device: str) -> int:
    """Returns the period that a fault forces on a device's reports, or 0."""
    fault = timeline.active(FaultKind.SLOW_REPORTS, device) or timeline.active(FaultKind.COARSE_REGISTER, device)
    return fault.period_s if fault else 0


def meter_period_s(timeline: FaultTimeline, meter: str, reporting: ReportingTraits) -> int:
    slow = timeline.active(FaultKind.SLOW_REPORTS, meter)
    return slow.period_s if slow else reporting.period_s


def meter_lag_s(timeline: FaultTimeline, meter: str, reporting: ReportingTraits) -> int:
    lags = timeline.active(FaultKind.METER_LAGS, meter)
    return reporting.lag_s + (lags.by_s if lags else 0)


def last_tick(time: float, period_s: int, phase_s: int) -> float:
    """Returns the last sampling time at or before `time`. Samples are taken `phase_s` into each period."""
    return (time - phase_s) // period_s * period_s + phase_s


class MeterSampler:
    """Samples each meter at its own period. A reading carries the time of sending, but its value is `lag_s` old."""

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot = depot
        self._timeline = depot.timeline
        self._random = depot.traits.random("noise")
        self._reported_at = dict.fromkeys(depot.traits.meters, -inf)

    def next_due_at(self, no_skipping_until: float) -> float:
        """Returns the time of the next reading that must not be skipped."""
        depot, timeline = self._depot, self._timeline
        due_at = inf
        for name, reporting in depot.traits.meters.items():
            period_s = meter_period_s(timeline, name, reporting)
            next_tick = last_tick(depot.now, period_s, reporting.phase_s) + period_s
            settled_at = depot.moved_at + meter_lag_s(timeline, name, reporting) + (READINGS_AFTER + 1) * period_s
            is_slowed = period_s != reporting.period_s
            if next_tick < max(settled_at, no_skipping_until + period_s) or is_slowed:
                due_at = min(due_at, next_tick)
        return due_at

    def readings(self) -> Iterator[MeterReading]:
        """Yields each meter's newest reading, unless that has been reported already."""
        depot = self._depot
        for name, reporting in depot.traits.meters.items():
            period_s = meter_period_s(self._timeline, name, reporting)
            tick = last_tick(depot.now, period_s, reporting.phase_s)
            if tick > self._reported_at[name]:
                self._reported_at[name] = tick
                # Among exact devices a reading is taken now, so that it agrees with the outlets' reports.
                yield self._reading(name, reporting, tick if self._timeline.scenario.imperfect else depot.now)

    def _reading(self, name: str, reporting: ReportingTraits, time: float) -> MeterReading:
        wiring = self._depot.wiring
        truth = self._depot.true_state_at(time - meter_lag_s(self._timeline, name, reporting))
        phases_kw = None
        if name == "building":
            power_kw = truth.building_kw
        elif name == "pv":
            power_kw = truth.pv_kw
        else:
            circuit = None if name == "grid" else name.removeprefix("circuit/")
            power_kw = truth.flow_kw(wiring, circuit)
            phases_kw = truth.phases_kw(wiring, circuit) if wiring.has_phase_limits else None
        noise_kw = self._random.uniform(-1, 1) * reporting.noise_kw if power_kw else 0.0
        current_a = None
        if phases_kw is not None:
            first, second, third = wiring.currents(add_phases(phases_kw, scale_phases(noise_kw, BALANCED)))
            current_a = (first, second, third) if reporting.signs_currents else (abs(first), abs(second), abs(third))
        return MeterReading(name, time + reporting.clock_offset_s, power_kw + noise_kw, current_a)


class OutletSampler:
    """Samples each imperfect outlet at its own period. A sample arrives `lag_s` later, with the time of sampling.

    A truck that comes or goes is reported without waiting for the period.
    """

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot = depot
        self._timeline = depot.timeline
        self._ac_chargers = {name for name, bay in depot.bays.items() if is_ac_charger(bay.outlet)}
        self._sampled_at: dict[str, float] = {}
        self._last_samples: dict[str, tuple[str | None, float]] = {}
        """The true vehicle and power at each outlet's last sample."""
        self._last_reports: dict[str, tuple[float, ChargerState | BatteryState]] = {}
        self._no_skipping_until = dict.fromkeys(depot.bays, -inf)

    def resend(self, name: str) -> None:
        """Has the outlet report at the next chance, whether or not anything has changed."""
        self._sampled_at.pop(name, None)
        self._last_reports.pop(name, None)

    def skip_nothing(self, name: str, until: float) -> None:
        """Has the outlet report every sample, up to the first one after `until`."""
        self._no_skipping_until[name] = until

    @property
    def next_due_at(self) -> float:
        """The arrival time of the next sample that must not be skipped."""
        depot, truth = self._depot, self._depot.true_state
        due_at = inf
        for name, reporting in depot.traits.outlets.items():
            forced_s = forced_period_s(self._timeline, name)
            truck, power_kw = self._last_samples.get(name, (None, 0.0))
            if truck != truth.trucks.get(name) and not forced_s:
                return depot.now + 1
            has_moved = abs(truth.power_kw[name] - power_kw) > depot.significant_kw / 2
            if has_moved or forced_s or self._sampled_at.get(name, -inf) < self._no_skipping_until[name]:
                period_s = forced_s or reporting.period_s
                next_tick = last_tick(depot.now - reporting.lag_s, period_s, reporting.phase_s) + period_s
                due_at = min(due_at, next_tick + reporting.lag_s)
        return due_at

    def states(self) -> Iterator[ChargerState | BatteryState]:
        """Yields the reports that arrive now."""
        depot = self._depot
        for name, reporting in depot.traits.outlets.items():
            forced_s = forced_period_s(self._timeline, name)
            last_truck, _ = self._last_samples.get(name, (None, 0.0))
            last_sampled_at = self._sampled_at.get(name, -inf)
            newest = depot.now - reporting.lag_s
            has_other_truck = not forced_s and depot.true_state_at(newest).trucks.get(name) != last_truck
            if has_other_truck or last_sampled_at == -inf:
                time = newest
            else:
                time = last_tick(newest, forced_s or reporting.period_s, reporting.phase_s)
                if time <= last_sampled_at:
                    continue
            must_report = bool(forced_s) or last_sampled_at < self._no_skipping_until[name]
            yield from self._sample(name, reporting, time, must_report=must_report)

    def _sample(
        self, name: str, reporting: ReportingTraits, time: float, *, must_report: bool
    ) -> Iterator[ChargerState | BatteryState]:
        """Samples one outlet at `time`, and yields its state if that has changed or is due anyway."""
        truth = self._depot.true_state_at(time)
        stamp = time + reporting.clock_offset_s
        last_truck, _ = self._last_samples.get(name, (None, 0.0))
        self._sampled_at[name] = time
        self._last_samples[name] = truth.trucks.get(name), truth.power_kw[name]
        is_swapped = last_truck is not None and truth.trucks.get(name) not in (None, last_truck)
        if is_swapped:
            yield ChargerState(name, stamp, plugged=False, power_kw=0.0)
        state = self._rounded_state(name, reporting, truth, time)
        reported_at, reported = self._last_reports.get(name, (-inf, None))
        heartbeat_s = min(HEARTBEAT_S, self._depot.bays[name].outlet.timeout_s / HEARTBEATS_PER_TIMEOUT)
        if state != reported or must_report or time >= reported_at + heartbeat_s:
            self._last_reports[name] = time, state
            yield replace(state, time=stamp)

    def _rounded_state(
        self, name: str, reporting: ReportingTraits, truth: TrueState, time: float
    ) -> ChargerState | BatteryState:
        """Returns the outlet's state at its resolution. Its time is left at zero, so that two can be compared."""
        plugged = truth.plugged.get(name)
        if plugged is None:
            return ChargerState(name, 0.0, plugged=False, power_kw=0.0, status="available")
        power_kw = round(round(truth.power_kw[name] / reporting.step_kw) * reporting.step_kw, 3)
        true_soc = plugged.energy_after_kwh(max(time - truth.time, 0.0)) / plugged.pack.capacity_kwh
        soc_steps = floor(min(max(true_soc, 0.0) + SOC_ROUNDING, 1.0) / reporting.soc_step)
        soc = round(soc_steps * reporting.soc_step, 3)
        if name not in truth.trucks:
            return BatteryState(name, 0.0, power_kw, soc)
        current_a = None
        if name in self._ac_chargers:
            current_a = self._depot.wiring.terminal_currents(power_kw, truth.phases[name])
        vehicle = truth.trucks[name]
        return ChargerState(
            name, 0.0, plugged=True, power_kw=power_kw, vehicle=vehicle, soc=soc, current_a=current_a, status="occupied"
        )

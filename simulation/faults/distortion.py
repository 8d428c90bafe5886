"""The faults that change what a device reports, but not what flows."""

from dataclasses import replace
from math import floor
from random import Random
from typing import NamedTuple

from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.depot.reporter import Report
from voltyard.simulation.depot.wiring import scale_phases
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.scenario import Fault

WATTS_PER_KW = 1000


def guest_id(vehicle: str) -> str:
    """Returns the id that a vehicle reports under the fault `truck-unknown`."""
    return f"guest-{vehicle}"


def sender(report: Report) -> str:
    """Returns the name of the meter or the id of the outlet that a report comes from."""
    if isinstance(report, MeterReading):
        return report.meter
    return report.charger if isinstance(report, ChargerState) else report.battery


class _CoarseReading(NamedTuple):
    time: float
    energy_kwh: float
    power_kw: float
    """The mean power since the reading before."""


class ReportDistortion:
    """Applies the active faults to each report on its way out of a device."""

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot = depot
        self._timeline = depot.timeline
        self._random = Random(depot.timeline.scenario.seed)
        self._held_readings: dict[str, MeterReading] = {}
        """Each meter's newest reading, or its last one before it froze."""
        self._zeroed_by: dict[str, Fault] = {}
        self._held_socs: dict[str, tuple[str, float]] = {}
        """Each charger's vehicle and its newest state of charge, or the last one before that stuck."""
        self._registers: dict[str, _CoarseReading] = {}
        self._last_states: dict[str, ChargerState] = {}
        self._reported_offline: set[str] = set()

    def apply(self, report: Report) -> Report | None:
        """Returns the report as the device sends it, or None if it sends nothing."""
        sent: Report | None = report
        if isinstance(report, MeterReading):
            sent = self._meter_reading(report)
        elif not isinstance(report, BatteryState):
            sent = self._charger_state(report)
        if sent and (offset := self._timeline.active(FaultKind.CLOCK_OFFSET, sender(sent))):
            return replace(sent, time=sent.time + offset.by_s)
        return sent

    def _meter_reading(self, reading: MeterReading) -> MeterReading | None:
        timeline, name = self._timeline, reading.meter
        if name not in self._held_readings or not timeline.active(FaultKind.METER_FROZEN, name):
            self._held_readings[name] = reading
        if timeline.has_no_fault:
            return reading
        if timeline.active(FaultKind.METER_SILENT, name):
            return None
        factor, offset_kw = self._factor_and_offset(name)
        held = self._held_readings[name]
        power_kw = held.power_kw * factor + offset_kw
        if timeline.active(FaultKind.METER_IN_WATTS, name):
            power_kw *= WATTS_PER_KW
        current_a = None if held.current_a is None else scale_phases(factor, held.current_a)
        return MeterReading(name, reading.time, power_kw, current_a)

    def _factor_and_offset(self, meter: str) -> tuple[float, float]:
        """Returns the factor and the offset in kW that falsify the meter's next reading."""
        factor, offset_kw = 1.0, 0.0
        if wrong := self._timeline.active(FaultKind.METER_WRONG, meter):
            factor, offset_kw = wrong.factor, wrong.kw or 0.0
        if zero := self._timeline.active(FaultKind.METER_ZERO, meter):
            is_over = zero.once and self._zeroed_by.get(meter) is zero
            if not is_over:
                factor, offset_kw = 0.0, 0.0
                self._zeroed_by[meter] = zero
        if self._timeline.active(FaultKind.METER_WRONG_SIGN, meter):
            factor = -factor
        return factor, offset_kw

    def _charger_state(self, state: ChargerState) -> ChargerState | None:
        timeline, name = self._timeline, state.charger
        if timeline.active(FaultKind.CHARGER_OFFLINE, name):
            if name in self._reported_offline:
                return None
            # The gateway reports once that the charger has gone, with its last known state.
            self._reported_offline.add(name)
            return replace(self._last_states.get(name, state), time=state.time, setpoint_fault="offline")
        self._reported_offline.discard(name)
        state = self._with_coarse_register(self._with_vehicle_faults(state))
        if state.plugged and (card := timeline.active(FaultKind.SHARED_CARD, name)):
            state = replace(state, vehicle=card.vehicle)
        if faulted := timeline.active(FaultKind.CHARGER_FAULTED, name):
            if not faulted.plugged:
                state = ChargerState(name, state.time, plugged=False, power_kw=0.0)
            state = replace(state, power_kw=0.0, current_a=None, status=faulted.status, error=faulted.error)
        self._last_states[name] = state
        return state

    def _with_vehicle_faults(self, state: ChargerState) -> ChargerState:
        timeline, vehicle, soc = self._timeline, state.vehicle, state.soc
        if vehicle is None or soc is None:
            self._held_socs.pop(state.charger, None)
            return state
        held_vehicle, held_soc = self._held_socs.get(state.charger, (None, soc))
        if held_vehicle == vehicle and timeline.active(FaultKind.SOC_STUCK, vehicle):
            state = replace(state, soc=held_soc)
        else:
            self._held_socs[state.charger] = vehicle, soc
        if timeline.active(FaultKind.SOC_MISSING, vehicle):
            state = replace(state, soc=None)
        elif placeholder := timeline.active(FaultKind.SOC_PLACEHOLDER, vehicle):
            state = replace(state, soc=placeholder.soc)
        elif jitter := timeline.active(FaultKind.SOC_JITTER, vehicle):
            noisy_soc = soc + self._random.uniform(-1, 1) * jitter.share
            state = replace(state, soc=min(max(noisy_soc, 0), 1))
        if timeline.active(FaultKind.TRUCK_UNKNOWN, vehicle):
            state = replace(state, vehicle=guest_id(vehicle))
        return state

    def _with_coarse_register(self, state: ChargerState) -> ChargerState:
        """Returns the state with the mean power between the last two readings of a coarse energy register."""
        name, now = state.charger, self._depot.now
        coarse = self._timeline.active(FaultKind.COARSE_REGISTER, name)
        if coarse is None or not state.plugged:
            self._registers.pop(name, None)
            return state
        shown_kwh = floor(self._depot.drives[name].register_kwh / coarse.step_kwh) * coarse.step_kwh
        last = self._registers.setdefault(name, _CoarseReading(now, shown_kwh, state.power_kw))
        if now - last.time >= coarse.period_s:
            power_kw = round((shown_kwh - last.energy_kwh) * HOUR_S / (now - last.time), 3)
            self._registers[name] = _CoarseReading(now, shown_kwh, power_kw)
        return replace(state, power_kw=self._registers[name].power_kw, current_a=None, power_source="energy")

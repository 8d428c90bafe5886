"""The faults that change what a device says, but not what flows."""

from dataclasses import replace
from math import floor
from random import Random

from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.depot.reporter import Report
from voltyard.simulation.depot.wiring import spread
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.scenario import Fault


def stranger(vehicle: str) -> str:
    """The id under which a truck shows up when it is unknown."""
    return f"guest-{vehicle}"


def sender(report: Report) -> str:
    if isinstance(report, MeterReading):
        return report.meter
    return report.charger if isinstance(report, ChargerState) else report.battery


class Distortion:
    def __init__(self, depot: FaultyDepot) -> None:
        self._depot, self._timeline = depot, depot.timeline
        self._random = Random(depot.timeline.scenario.seed)
        self._sound_readings: dict[str, MeterReading] = {}
        self._zeroed_by: dict[str, Fault] = {}
        self._sound_socs: dict[str, tuple[str, float]] = {}
        self._registers: dict[str, tuple[float, float, float]] = {}
        """For each charger: when its register was last read, what it showed, and the power worked out then."""
        self._last_states: dict[str, ChargerState] = {}
        self._known_offline: set[str] = set()

    def heard(self, report: Report) -> Report | None:
        """Returns the report as the device sends it, or None if it sends nothing."""
        sent: Report | None = report
        if isinstance(report, MeterReading):
            sent = self._reading(report)
        elif not isinstance(report, BatteryState):
            sent = self._charger_state(report)
        if sent and (offset := self._timeline.on(FaultKind.CLOCK_OFFSET, sender(sent))):
            return replace(sent, time=sent.time + offset.by_s)
        return sent

    def _reading(self, reading: MeterReading) -> MeterReading | None:
        on, name = self._timeline.on, reading.meter
        if name not in self._sound_readings or not on(FaultKind.METER_FROZEN, name):
            self._sound_readings[name] = reading
        if self._timeline.is_calm:
            return reading
        if on(FaultKind.METER_SILENT, name):
            return None
        factor, offset_kw = 1.0, 0.0
        if wrong := on(FaultKind.METER_WRONG, name):
            factor, offset_kw = wrong.factor, wrong.kw or 0.0
        if (zero := on(FaultKind.METER_ZERO, name)) and not (zero.once and self._zeroed_by.get(name) is zero):
            factor, offset_kw = 0.0, 0.0
            self._zeroed_by[name] = zero
        if on(FaultKind.METER_WRONG_SIGN, name):
            factor = -factor
        sound = self._sound_readings[name]
        power_kw = (sound.power_kw * factor + offset_kw) * (1000 if on(FaultKind.METER_IN_WATTS, name) else 1)
        return MeterReading(name, reading.time, power_kw, sound.current_a and spread(factor, sound.current_a))

    def _charger_state(self, state: ChargerState) -> ChargerState | None:
        on, name = self._timeline.on, state.charger
        if on(FaultKind.CHARGER_OFFLINE, name):
            if name in self._known_offline:
                return None
            # The gateway says once that the charger has gone, with what it last knew of it.
            self._known_offline.add(name)
            return replace(self._last_states.get(name, state), time=state.time, setpoint_fault="offline")
        self._known_offline.discard(name)
        state = self._from_register(self._with_vehicle_faults(state))
        if state.plugged and (card := on(FaultKind.SHARED_CARD, name)):
            state = replace(state, vehicle=card.vehicle)
        if broken := on(FaultKind.CHARGER_FAULTED, name):
            if not broken.plugged:
                state = ChargerState(name, state.time, plugged=False, power_kw=0.0)
            state = replace(state, power_kw=0.0, current_a=None, status=broken.status, error=broken.error)
        self._last_states[name] = state
        return state

    def _with_vehicle_faults(self, state: ChargerState) -> ChargerState:
        on, vehicle, soc = self._timeline.on, state.vehicle, state.soc
        if vehicle is None or soc is None:
            self._sound_socs.pop(state.charger, None)
            return state
        last_vehicle, last_soc = self._sound_socs.get(state.charger, (None, soc))
        if last_vehicle == vehicle and on(FaultKind.SOC_STUCK, vehicle):
            state = replace(state, soc=last_soc)
        else:
            self._sound_socs[state.charger] = vehicle, soc
        if on(FaultKind.SOC_MISSING, vehicle):
            state = replace(state, soc=None)
        elif placeholder := on(FaultKind.SOC_PLACEHOLDER, vehicle):
            state = replace(state, soc=placeholder.soc)
        elif jitter := on(FaultKind.SOC_JITTER, vehicle):
            state = replace(state, soc=min(max(soc + self._random.uniform(-1, 1) * jitter.share, 0), 1))
        return replace(state, vehicle=stranger(vehicle)) if on(FaultKind.TRUCK_UNKNOWN, vehicle) else state

    def _from_register(self, state: ChargerState) -> ChargerState:
        """Returns the state with the mean power between the last two readings of a coarse energy register."""
        name, now = state.charger, self._depot.now
        coarse = self._timeline.on(FaultKind.COARSE_REGISTER, name)
        if coarse is None or not state.plugged:
            self._registers.pop(name, None)
            return state
        shown_kwh = floor(self._depot.drives[name].register_kwh / coarse.step_kwh) * coarse.step_kwh
        read_at, before_kwh, power_kw = self._registers.setdefault(name, (now, shown_kwh, state.power_kw))
        if now - read_at >= coarse.period_s:
            power_kw = round((shown_kwh - before_kwh) * HOUR_S / (now - read_at), 3)
            self._registers[name] = now, shown_kwh, power_kw
        return replace(state, power_kw=power_kw, current_a=None, power_source="energy")

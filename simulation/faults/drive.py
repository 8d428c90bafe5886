"""How an outlet and the PV inverter turn a command into power: by a ramp, with a gain error, or not at all."""

from math import copysign, inf

from voltyard.simulation.depot.equipment import ROUNDING_KW, SimulatedBattery, SimulatedBay, SimulatedTruck
from voltyard.simulation.depot.wiring import is_ac_charger, phases_drawn
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.scenario import Fault
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import ResponseTraits

RAMP_STEP_S = 1.0


class Ramp:
    """A power level that moves towards its target in steps of a second."""

    def __init__(self, level_kw: float) -> None:
        self.level_kw = level_kw
        self.next_step_at = inf
        self._moved_at = -inf

    def follow(self, target_kw: float, kw_per_s: float, now: float) -> None:
        """Takes a step towards the target if one is due. At an infinite rate it jumps there at once."""
        is_due = kw_per_s == inf or now >= self._moved_at + RAMP_STEP_S
        if self.level_kw != target_kw and is_due:
            gap_kw = target_kw - self.level_kw
            step_kw = kw_per_s * RAMP_STEP_S
            self.level_kw = target_kw if abs(gap_kw) <= step_kw else self.level_kw + copysign(step_kw, gap_kw)
            self._moved_at = now
        self.next_step_at = inf if self.level_kw == target_kw else self._moved_at + RAMP_STEP_S


def ramp_kw_per_s(response: ResponseTraits, timeline: FaultTimeline, device: str) -> float:
    """Returns the device's ramp rate, which the fault `slow-ramp` may lower."""
    slow = timeline.active(FaultKind.SLOW_RAMP, device)
    return min(response.kw_per_s, slow.kw_per_s) if slow else response.kw_per_s


def _overshoot_gain(timeline: FaultTimeline, device: str) -> float:
    fault = timeline.active(FaultKind.OVERSHOOTS, device)
    return 1 + fault.share if fault else 1.0


class SimulatedInverter:
    """The PV inverter. Its output follows the sun at once, and a limit by a ramp."""

    def __init__(self, response: ResponseTraits, timeline: FaultTimeline) -> None:
        self._response = response
        self._timeline = timeline
        self.ramp = Ramp(inf)
        self.output_kw = 0.0

    def run(self, sun_kw: float, limit_kw: float, now: float) -> None:
        """Sets the output from now on."""
        ramp, timeline = self.ramp, self._timeline
        if limit_kw < inf:
            limit_kw *= self._response.gain * _overshoot_gain(timeline, "pv")
        if min(limit_kw, ramp.level_kw) >= sun_kw:
            # Neither the old limit nor the new one curtails, so there is nothing to ramp.
            ramp.follow(limit_kw, inf, now)
        else:
            ramp.level_kw = min(ramp.level_kw, sun_kw)
            ramp.follow(limit_kw, ramp_kw_per_s(self._response, timeline, "pv"), now)
        self.output_kw = min(sun_kw, ramp.level_kw)


class OutletDrive:
    """The power electronics of one outlet, together with the battery that is connected to it."""

    def __init__(
        self, bay: SimulatedBay, response: ResponseTraits, timeline: FaultTimeline, *, limits_amps: bool
    ) -> None:
        """With `limits_amps`, an AC charger turns its setpoint into a current limit for each phase."""
        self._bay = bay
        self._response = response
        self._timeline = timeline
        self._limits_amps = limits_amps and is_ac_charger(bay.outlet)
        self._outlet_phases = phases_drawn(bay.outlet, None)
        self._offered_kw = 0.0
        self.most_kw = 0.0
        """What it would draw now if it were offered the outlet's full power."""
        self.register_kwh = 0.0
        self._begin_stay(None)

    def _begin_stay(self, battery: SimulatedBattery | None) -> None:
        self._battery = battery
        self._has_run = False
        self._is_stalled = False
        self._paused_at = inf
        self.ramp = Ramp(0.0)
        self.update_faults()

    def update_faults(self) -> None:
        """Looks up its faults, which change only when one begins or ends, or when a truck comes or goes."""
        bay, timeline, name = self._bay, self._timeline, self._bay.outlet.id
        self.phases = phases_drawn(bay.outlet, bay.battery.pack if bay.battery else None)
        self._full_offer_kw = bay.outlet.max_charge_kw * self.phases / self._outlet_phases
        self._kw_per_s = ramp_kw_per_s(self._response, timeline, name)
        self._fault_gain = _overshoot_gain(timeline, name)
        self._standby_kw = self._response.standby_kw
        self._is_dead = timeline.active(FaultKind.POWER_CUT) is not None
        self._stuck: Fault | None = None
        self._rejects_cuts = False
        self._stalls_after_s = inf
        if not isinstance(bay.battery, SimulatedTruck):
            return
        self._is_dead |= timeline.active(FaultKind.CHARGER_FAULTED, name) is not None
        self._stuck = timeline.active(FaultKind.IGNORES_SETPOINTS, name)
        self._rejects_cuts = timeline.active(FaultKind.REJECTS_CUTS, name) is not None
        if weak := timeline.active(FaultKind.DELIVERS_LESS, name):
            self._fault_gain *= 1 - weak.share
        if standby := timeline.active(FaultKind.STANDBY_DRAW, name):
            self._standby_kw = standby.kw or 0.0
        if timeline.active(FaultKind.FAULTS_AT_ZERO, name):
            self._stalls_after_s = 0
        elif sleeps := timeline.active(FaultKind.TRUCK_SLEEPS, bay.battery.pack.id):
            self._stalls_after_s = sleeps.after_s

    def run(self, now: float) -> None:
        """Sets the bay's power from now on."""
        bay, battery = self._bay, self._bay.battery
        if battery is not self._battery:
            self._begin_stay(battery)
        if battery is None or self._is_dead:
            self.ramp.follow(0.0, inf, now)
            bay.power_kw = 0.0
            bay.is_on_standby = False
            self.most_kw = 0.0
            return
        self.ramp.follow(self._target_kw(now), self._kw_per_s, now)
        # An ordinary gain error stays within the ratings. A fault's gain comes on top of them.
        level_kw, response = self.ramp.level_kw, self._response
        most_kw = battery.accepted_kw(bay.outlet, self._full_offer_kw * response.gain)
        if level_kw >= 0:
            power_kw = min(level_kw * response.gain, most_kw) * self._fault_gain
        else:
            power_kw = battery.accepted_kw(bay.outlet, level_kw * response.discharge_gain) * self._fault_gain
        self._track_pause(power_kw, now)
        if self._is_stalled:
            power_kw = most_kw = 0.0
        self.most_kw = most_kw * self._fault_gain
        bay.is_on_standby = not power_kw and self._standby_kw > 0
        bay.power_kw = power_kw or self._standby_kw

    def _target_kw(self, now: float) -> float:
        """Returns the power towards which the outlet ramps, before any gain error."""
        bay = self._bay
        offered_kw = bay.offered_kw(now)
        if self._limits_amps and bay.setpoint_phases and now < bay.valid_until:
            # The offer becomes the power that the same current would give on all of the outlet's phases.
            offered_kw *= self._outlet_phases / min(bay.setpoint_phases, self._outlet_phases)
        if self._stuck:
            offered_kw = self._offered_kw if self._stuck.kw is None else self._stuck.kw
        elif self._rejects_cuts and self._offered_kw > 0:
            offered_kw = max(offered_kw, self._offered_kw)
        self._offered_kw = offered_kw
        if abs(offered_kw) < bay.outlet.min_power_kw - ROUNDING_KW:
            return 0.0
        return offered_kw * self.phases / self._outlet_phases if self._limits_amps else offered_kw

    def _track_pause(self, power_kw: float, now: float) -> None:
        """Stalls the outlet after too long a pause, until the truck leaves or the fault ends.

        The wait before a stay's first power is not a pause.
        """
        if self._stalls_after_s == inf:
            self._is_stalled = False
        elif now - self._paused_at >= self._stalls_after_s:
            self._is_stalled = True
        if power_kw:
            self._has_run = True
            self._paused_at = inf
        elif self._has_run:
            self._paused_at = min(self._paused_at, now)

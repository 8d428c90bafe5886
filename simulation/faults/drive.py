"""How an outlet and the PV inverter turn a command into power: by a ramp, with a gain, or not at all."""

from math import copysign, inf

from voltyard.simulation.depot.equipment import Bay, Cells, Truck
from voltyard.simulation.depot.wiring import is_ac_post, phases_drawn
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import Response

RAMP_STEP_S = 1.0
ROUNDING_KW = 0.01
"""An offer this little below the least power still runs."""


class Ramp:
    """A level that moves towards its target in steps of a second."""

    def __init__(self, level_kw: float) -> None:
        self.level_kw = level_kw
        self.next_step_at = inf
        self._moved_at = -inf

    def follow(self, target_kw: float, kw_per_s: float, now: float) -> None:
        if self.level_kw != target_kw and (kw_per_s == inf or now >= self._moved_at + RAMP_STEP_S):
            gap_kw, step_kw = target_kw - self.level_kw, kw_per_s * RAMP_STEP_S
            self.level_kw = target_kw if abs(gap_kw) <= step_kw else self.level_kw + copysign(step_kw, gap_kw)
            self._moved_at = now
        self.next_step_at = inf if self.level_kw == target_kw else self._moved_at + RAMP_STEP_S


def ramp_kw_per_s(response: Response, timeline: FaultTimeline, device: str) -> float:
    slow = timeline.on(FaultKind.SLOW_RAMP, device)
    return min(response.kw_per_s, slow.kw_per_s) if slow else response.kw_per_s


def _overshoot(timeline: FaultTimeline, device: str) -> float:
    fault = timeline.on(FaultKind.OVERSHOOTS, device)
    return 1 + fault.share if fault else 1.0


class Inverter:
    def __init__(self, response: Response, timeline: FaultTimeline) -> None:
        self._response, self._timeline = response, timeline
        self.ramp = Ramp(inf)
        self.output_kw = 0.0

    def run(self, sun_kw: float, limit_kw: float, now: float) -> None:
        """Sets the output from now on. It follows the sun at once, and its limit by a ramp."""
        ramp, timeline = self.ramp, self._timeline
        if limit_kw < inf:
            limit_kw *= self._response.gain * _overshoot(timeline, "pv")
        if min(limit_kw, ramp.level_kw) >= sun_kw:
            ramp.follow(limit_kw, inf, now)
        else:
            ramp.level_kw = min(ramp.level_kw, sun_kw)
            ramp.follow(limit_kw, ramp_kw_per_s(self._response, timeline, "pv"), now)
        self.output_kw = min(sun_kw, ramp.level_kw)


class Drive:
    """An outlet, and the battery at it."""

    def __init__(self, bay: Bay, response: Response, timeline: FaultTimeline, *, limits_amps: bool) -> None:
        """With `limits_amps`, an AC post turns its setpoint into a current for each phase."""
        self._bay, self._response, self._timeline = bay, response, timeline
        self._limits_amps = limits_amps and is_ac_post(bay.outlet)
        self._own_phases = phases_drawn(bay.outlet, None)
        self._cells: Cells | None = None
        self._offered_kw = 0.0
        self._has_run = self._stalled = False
        self._paused_at = inf
        self.ramp = Ramp(0.0)
        self.most_kw = 0.0
        """What it would draw now if it were offered all that it can give."""
        self.register_kwh = 0.0
        self.read_faults()

    def read_faults(self) -> None:
        """Looks up what is wrong with it. That changes only when a fault begins or ends, or a truck comes."""
        bay, timeline, name = self._bay, self._timeline, self._bay.outlet.id
        self.phases = phases_drawn(bay.outlet, bay.cells.pack if bay.cells else None)
        self._full_offer_kw = bay.outlet.max_charge_kw * self.phases / self._own_phases
        self._kw_per_s = ramp_kw_per_s(self._response, timeline, name)
        self._fault_gain, self._standby_kw = _overshoot(timeline, name), self._response.standby_kw
        self._is_dead = timeline.on(FaultKind.POWER_CUT) is not None
        self._stuck, self._rejects_cuts, self._patience_s = None, False, inf
        if not isinstance(bay.cells, Truck):
            return
        self._is_dead |= timeline.on(FaultKind.CHARGER_FAULTED, name) is not None
        self._stuck = timeline.on(FaultKind.IGNORES_SETPOINTS, name)
        self._rejects_cuts = timeline.on(FaultKind.REJECTS_CUTS, name) is not None
        if weak := timeline.on(FaultKind.DELIVERS_LESS, name):
            self._fault_gain *= 1 - weak.share
        if heater := timeline.on(FaultKind.STANDBY_DRAW, name):
            self._standby_kw = heater.kw or 0.0
        if timeline.on(FaultKind.FAULTS_AT_ZERO, name):
            self._patience_s = 0
        elif sleeps := timeline.on(FaultKind.TRUCK_SLEEPS, bay.cells.pack.id):
            self._patience_s = sleeps.after_s

    def run(self, now: float) -> None:
        """Sets the bay's power from now on."""
        bay, cells = self._bay, self._bay.cells
        if cells is not self._cells:
            self._cells, self._has_run, self._stalled, self._paused_at = cells, False, False, inf
            self.ramp = Ramp(0.0)
            self.read_faults()
        if cells is None or self._is_dead:
            self.ramp.follow(0.0, inf, now)
            bay.power_kw, bay.is_on_standby, self.most_kw = 0.0, False, 0.0
            return
        self.ramp.follow(self._target_kw(now), self._kw_per_s, now)
        # An ordinary gain error stays within the ratings. A fault's comes on top of them.
        level_kw, response = self.ramp.level_kw, self._response
        most_kw = cells.takes_kw(bay.outlet, self._full_offer_kw * response.gain)
        if level_kw >= 0:
            power_kw = min(level_kw * response.gain, most_kw) * self._fault_gain
        else:
            power_kw = cells.takes_kw(bay.outlet, level_kw * response.discharge_gain) * self._fault_gain
        if self._stalls(power_kw, now):
            power_kw = most_kw = 0.0
        self.most_kw = most_kw * self._fault_gain
        bay.is_on_standby = not power_kw and self._standby_kw > 0
        bay.power_kw = power_kw or self._standby_kw

    def _target_kw(self, now: float) -> float:
        bay = self._bay
        offered_kw = bay.offered_kw(now)
        if self._limits_amps and bay.setpoint_phases and now < bay.valid_until:
            offered_kw *= self._own_phases / min(bay.setpoint_phases, self._own_phases)
        if self._stuck:
            offered_kw = self._offered_kw if self._stuck.kw is None else self._stuck.kw
        elif self._rejects_cuts and self._offered_kw > 0:
            offered_kw = max(offered_kw, self._offered_kw)
        self._offered_kw = offered_kw
        if abs(offered_kw) < bay.outlet.min_power_kw - ROUNDING_KW:
            return 0.0
        return offered_kw * self.phases / self._own_phases if self._limits_amps else offered_kw

    def _stalls(self, power_kw: float, now: float) -> bool:
        """Only a pause counts, not the wait before a stay's first power. It holds until the truck or the fault goes."""
        self._stalled = self._patience_s < inf and (self._stalled or now - self._paused_at >= self._patience_s)
        if power_kw:
            self._has_run, self._paused_at = True, inf
        elif self._has_run:
            self._paused_at = min(self._paused_at, now)
        return self._stalled

"""Checks the true power at every fuse against its limits. docs/faults.md states these rules in words.

An overload counts against the control system only if it outlasts the fuse's allowance (see `allowance`) and no
exclusion applies. A *disturbance* is a change of flow that no command made: a change of the building's load or of
the sun, or a truck that comes, goes, tapers or breaks down.
"""

from collections import Counter, deque
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf
from typing import NamedTuple

from voltyard.simulation.faults.allowance import Allowance, allowance_at
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.fuses import SimulatedFuse, SimulatedFuses
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.true_state import TrueState

STEP_SHARE = 0.5
"""A disturbance is a step if it passes this share of the fuse's tolerance. The building's fluctuations stay below."""
NEAR_LIMIT = 5
"""A flow within this many tolerances of its limit counts as being at the limit."""
IMPORT, EXPORT = 1, -1
"""The sign that makes a flow in each direction positive."""


class Exclusion(StrEnum):
    """Why some seconds of overload do not count against the control system."""

    INCURABLE = "incurable"
    CUT_OFF = "dead or cut off"
    UNSEEN = "unseen"
    WRONG_CLOCK = "wrong clock"
    BRIEF_AFTER_STEP = "brief, after a step of the load or the limit"
    BRIEF_AFTER_COMMAND = "brief, after its own command"


@dataclass(slots=True)
class Overload:
    fuse: str
    direction: str
    since: float
    limit_kw: float
    allowance_s: float
    brief: Exclusion
    """The exclusion that applies if it ends within the allowance."""
    seconds: float = 0.0
    excess_kw: float = 0.0
    """The most by which it passed the limit."""


class _PastConditions(NamedTuple):
    until: float
    disturbance_kw: float
    limit_kw: float


@dataclass(slots=True)
class _FuseDirection:
    """The import or the export through one fuse. Its powers are positive towards its limit."""

    fuse: SimulatedFuse
    sign: int
    limit_kw: float = inf
    overload: Overload | None = None
    """The overload that is going on, if any."""
    disturbance_kw: float = 0.0
    """The sum of all disturbances so far."""
    recent: deque[_PastConditions] = field(default_factory=deque)
    """The values that `disturbance_kw` and `limit_kw` had within the last allowance."""
    known_disturbance_kw: float = inf
    known_limit_kw: float = -inf
    """While the control system cannot measure or act, these two are the most favourable that it may have known."""
    stepped_at: float = -inf
    detection_s: float = 0.0
    """The extra allowance of this overload, for a charger that did not follow its setpoint."""


def _disturbed_outlets(old: TrueState, new: TrueState, timeline: FaultTimeline, at_edge: bool) -> list[str]:
    """Returns the outlets whose power has changed by a disturbance. `at_edge` says that a fault began or ended."""
    found = []
    for name, power_kw in new.power_kw.items():
        if power_kw != old.power_kw[name]:
            before, after = old.plugged.get(name), new.plugged.get(name)
            is_commanded = before is not None and after is not None and before.ramp_level_kw != after.ramp_level_kw
            if at_edge or not is_commanded or timeline.active(FaultKind.IGNORES_SETPOINTS, name):
                found.append(name)
    return found


class OverloadMonitor:
    """Takes a run's true states one by one. It keeps none of them, so the run may be of any length."""

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot = depot
        self._wiring = depot.wiring
        # A state is checked only once the next one shows how long it held, so this timeline lags the depot's.
        self._timeline = FaultTimeline(depot.timeline.scenario, depot.timeline.origin)
        self._fuses = SimulatedFuses(depot.site, depot.wiring)
        self._directions = [(_FuseDirection(fuse, IMPORT), _FuseDirection(fuse, EXPORT)) for fuse in self._fuses.all]
        self._allowances: list[Allowance] = []
        self._last_checked: TrueState | None = None
        self._pending: TrueState | None = None
        self.lasting: list[Overload] = []
        """The overloads that count against the control system."""
        self.excluded_s: Counter[Exclusion] = Counter()
        """The seconds of overload that do not, by the reason."""
        self.longest_brief_s = 0.0
        self.at_limit_s = 0.0
        """For how long some fuse was near a limit, or past it."""
        self.steps_at: list[float] = []
        """The times at which a disturbance or a limit made a step."""

    def observe(self, state: TrueState) -> None:
        """Takes the next true state, and checks the one before it."""
        if self._pending is not None and state.time > self._pending.time:
            self._check(self._pending, state.time - self._pending.time)
        self._pending = state

    def finish(self) -> None:
        """Closes the overloads that are still going on at the end of the run."""
        for directions in self._directions:
            for direction in directions:
                self._close_overload(direction)

    def _check(self, state: TrueState, seconds: float) -> None:
        """Checks every fuse in a state that held for `seconds`."""
        timeline = self._timeline
        old = self._last_checked or state
        at_edge = state.time >= timeline.next_edge_at
        if at_edge:
            timeline.advance_to(state.time)
            self._allowances = [allowance_at(fuse, self._depot, timeline) for fuse in self._fuses.all]
        outlets = _disturbed_outlets(old, state, timeline, at_edge)
        is_disturbed = bool(outlets) or state.other_kw is not old.other_kw or state.sun_kw != old.sun_kw
        is_cut_off = timeline.is_cut_off
        is_at_limit = False
        flows_kw = self._fuses.flows_kw(state)
        for directions, import_kw, allowance in zip(self._directions, flows_kw, self._allowances, strict=True):
            fuse = directions[0].fuse
            tolerance_kw = fuse.tolerance_kw
            change_kw = self._disturbance_kw(fuse, old, state, outlets) if is_disturbed else 0.0
            for direction, limit_kw in zip(directions, self._fuses.limits_kw(fuse, state.time, timeline), strict=True):
                if change_kw or at_edge or limit_kw != direction.limit_kw:
                    self._apply_change(direction, direction.sign * change_kw, limit_kw, state.time, allowance)
                    self._track_known(direction, state.time, is_unable=is_cut_off or allowance.is_unobserved)
                flow_kw = direction.sign * import_kw
                is_at_limit |= flow_kw > max(limit_kw - NEAR_LIMIT * tolerance_kw, -tolerance_kw)
                if flow_kw > limit_kw + tolerance_kw:
                    self._record_excess(direction, state, flow_kw, seconds, allowance)
                elif direction.overload:
                    self._close_overload(direction)
        if is_at_limit:
            self.at_limit_s += seconds
        self._last_checked = state

    def _disturbance_kw(
        self, fuse: SimulatedFuse, old: TrueState, new: TrueState, disturbed_outlets: list[str]
    ) -> float:
        """Returns the change of import through the fuse that no command made."""
        change_kw = fuse.other_kw(new) - fuse.other_kw(old)
        if new.sun_kw != old.sun_kw:
            change_kw -= fuse.pv_share * (new.pv_kw - old.pv_kw)
        for name in disturbed_outlets:
            if name in self._wiring.behind[fuse.circuit]:
                change_kw += new.power_kw[name] * fuse.share(self._wiring, new, name)
                change_kw -= old.power_kw[name] * fuse.share(self._wiring, old, name)
        return change_kw

    def _apply_change(
        self, direction: _FuseDirection, change_kw: float, limit_kw: float, time: float, allowance: Allowance
    ) -> None:
        """Records a disturbance or a new limit. A step towards the limit starts a new allowance."""
        old_limit_kw = limit_kw if direction.limit_kw == inf else direction.limit_kw
        direction.recent.append(_PastConditions(time, direction.disturbance_kw, old_limit_kw))
        while direction.recent[0].until < time - allowance.seconds:
            direction.recent.popleft()
        step_kw = change_kw + direction.limit_kw - limit_kw
        direction.disturbance_kw += change_kw
        direction.limit_kw = limit_kw
        threshold_kw = STEP_SHARE * direction.fuse.tolerance_kw
        is_listed = bool(self.steps_at) and self.steps_at[-1] == time
        if abs(step_kw) > threshold_kw and not is_listed:
            self.steps_at.append(time)
        if step_kw > threshold_kw:
            direction.stepped_at = time
            self._close_overload(direction)

    def _track_known(self, direction: _FuseDirection, time: float, *, is_unable: bool) -> None:
        """Keeps the best conditions that the control system may have known, while it is unable to measure or act."""
        if is_unable:
            disturbances_kw = [direction.disturbance_kw, *(past.disturbance_kw for past in direction.recent)]
            limits_kw = [direction.limit_kw, *(past.limit_kw for past in direction.recent)]
            direction.known_disturbance_kw = min(direction.known_disturbance_kw, *disturbances_kw)
            direction.known_limit_kw = max(direction.known_limit_kw, *limits_kw)
        elif direction.known_disturbance_kw < inf:
            # What the control system finds when it can measure and act again counts as a step.
            direction.known_disturbance_kw = inf
            direction.known_limit_kw = -inf
            direction.stepped_at = time

    def _record_excess(
        self, direction: _FuseDirection, state: TrueState, flow_kw: float, seconds: float, allowance: Allowance
    ) -> None:
        """Counts the seconds past the limit, either under an exclusion or as part of an overload."""
        if exclusion := self._exclusion(direction, state, flow_kw, allowance):
            self._close_overload(direction)
            self.excluded_s[exclusion] += round(seconds)
            direction.stepped_at = state.time + seconds
            return
        if direction.overload is None:
            is_after_step = state.time <= direction.stepped_at
            direction.overload = Overload(
                fuse=direction.fuse.name,
                direction="import" if direction.sign == IMPORT else "export",
                since=state.time,
                limit_kw=direction.limit_kw,
                allowance_s=allowance.seconds,
                brief=Exclusion.BRIEF_AFTER_STEP if is_after_step else Exclusion.BRIEF_AFTER_COMMAND,
            )
            direction.detection_s = 0.0
        overload = direction.overload
        overload.seconds += seconds
        overload.excess_kw = max(overload.excess_kw, flow_kw - direction.limit_kw)
        overload.allowance_s = max(overload.allowance_s, allowance.seconds)
        for name in allowance.uncontrollable:
            beyond_setpoint_kw = direction.sign * (state.power_kw[name] - state.offered_kw[name])
            if beyond_setpoint_kw > direction.fuse.tolerance_kw:
                direction.detection_s = max(direction.detection_s, allowance.detection_s)

    def _close_overload(self, direction: _FuseDirection) -> None:
        """Ends the overload that is going on, if any, and files it as lasting or as brief."""
        overload = direction.overload
        if overload is None:
            return
        direction.overload = None
        if round(overload.seconds, 3) > overload.allowance_s + direction.detection_s:
            self.lasting.append(overload)
            return
        self.excluded_s[overload.brief] += round(min(overload.seconds, overload.allowance_s))
        self.excluded_s[Exclusion.UNSEEN] += round(max(overload.seconds - overload.allowance_s, 0))
        self.longest_brief_s = max(self.longest_brief_s, overload.seconds)

    def _exclusion(
        self, direction: _FuseDirection, state: TrueState, flow_kw: float, allowance: Allowance
    ) -> Exclusion | None:
        """Returns why no control system could have avoided this excess, or None if one could have."""
        fuse, timeline = direction.fuse, self._timeline
        controllable_kw = self._controllable_kw(direction, state, allowance)
        if controllable_kw <= fuse.tolerance_kw:
            return Exclusion.INCURABLE
        excess_kw = min(flow_kw - direction.limit_kw, controllable_kw) - fuse.tolerance_kw
        unknown_kw = direction.disturbance_kw - direction.known_disturbance_kw
        if timeline.is_cut_off:
            arose_since = excess_kw <= unknown_kw + direction.known_limit_kw - direction.limit_kw
            if arose_since or allowance.uncontrollable or self._fallback_flow_kw(direction, state) > direction.limit_kw:
                return Exclusion.CUT_OFF
        if allowance.is_unobserved and excess_kw <= unknown_kw + self._understated_kw(direction, flow_kw):
            return Exclusion.UNSEEN
        import_limit_kw, export_limit_kw = self._fuses.own_limits_kw(fuse)
        own_limit_kw = import_limit_kw if direction.sign == IMPORT else export_limit_kw
        if timeline.active(FaultKind.CLOCK_JUMP) and flow_kw <= own_limit_kw + fuse.tolerance_kw:
            return Exclusion.WRONG_CLOCK
        return None

    def _understated_kw(self, direction: _FuseDirection, flow_kw: float) -> float:
        """Returns by how much the fault `meter-wrong` makes the fuse's meter understate the flow."""
        wrong = self._timeline.active(FaultKind.METER_WRONG, direction.fuse.meter)
        if wrong is None:
            return 0.0
        return max((1 - wrong.factor) * flow_kw - direction.sign * (wrong.kw or 0.0), 0.0)

    def _controllable_kw(self, direction: _FuseDirection, state: TrueState, allowance: Allowance) -> float:
        """Returns by how much the flow would fall if every controllable device that adds to it were cut to zero."""
        controllable_kw = 0.0
        for name in self._wiring.behind[direction.fuse.circuit]:
            if name in state.plugged and name not in allowance.uncontrollable:
                share = direction.fuse.share(self._wiring, state, name)
                controllable_kw += share * max(direction.sign * state.plugged[name].battery_kw, 0.0)
        if direction.sign == EXPORT and self._depot.site.pv.curtailable:
            controllable_kw += direction.fuse.pv_share * state.pv_kw
        return controllable_kw

    def _fallback_flow_kw(self, direction: _FuseDirection, state: TrueState) -> float:
        """Returns the flow with every device at the fallback power that the site file gives it."""
        site, fuse = self._depot.site, direction.fuse
        pv_kw = min(state.sun_kw, site.pv_fallback_kw) if site.pv.curtailable else state.sun_kw
        flow_kw = fuse.other_kw(state) - fuse.pv_share * pv_kw
        for name in self._wiring.behind[fuse.circuit]:
            if name in state.trucks:
                fallback_kw = min(site.charger_by_id[name].fallback_kw, state.plugged[name].most_kw)
                flow_kw += fuse.share(self._wiring, state, name) * fallback_kw
        return direction.sign * flow_kw

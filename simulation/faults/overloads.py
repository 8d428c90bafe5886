"""Judges the true power at every fuse, moment by moment. docs/faults.md states these rules in words."""

from collections import Counter, deque
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf

from voltyard.simulation.faults.allowance import Allowance, allowance_at
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.fuses import Fuse, Fuses
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.moment import Moment
from voltyard.simulation.faults.timeline import FaultTimeline

STEP_SHARE = 0.5
"""A change from outside is a step if it passes this share of the tolerance. The building's wobble stays below."""
NEAR_LIMIT = 5
"""A flow within so many tolerances of its limit counts as being at the limit."""
IMPORT, EXPORT = 1, -1


class Exclusion(StrEnum):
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
    """What its seconds are booked as if it ends within the allowance."""
    seconds: float = 0.0
    excess_kw: float = 0.0
    """The most by which it passed the limit."""


@dataclass(slots=True)
class _Side:
    """One direction of one fuse."""

    fuse: Fuse
    sign: int
    limit_kw: float = inf
    overload: Overload | None = None
    pushed_kw: float = 0.0
    """The sum of all changes towards the limit that no command made."""
    before: deque[tuple[float, float, float]] = field(default_factory=deque)
    """Recent values of `pushed_kw` and `limit_kw`, each with the time until which it held."""
    least_pushed_kw: float = inf
    highest_limit_kw: float = -inf
    """These two are the easiest that the pilot may have known, since it was cut off or went blind."""
    stepped_at: float = -inf
    discovery_s: float = 0.0


def unsteered_outlets(old: Moment, new: Moment, timeline: FaultTimeline, at_edge: bool) -> list[str]:
    """Returns the outlets whose power has changed by no command: a truck came, went, tapered or broke down."""
    found = []
    for name, power_kw in new.power_kw.items():
        if power_kw != old.power_kw[name]:
            was, now = old.plugged.get(name), new.plugged.get(name)
            is_steered = was is not None and now is not None and was.steered_kw != now.steered_kw
            if at_edge or not is_steered or timeline.on(FaultKind.IGNORES_SETPOINTS, name):
                found.append(name)
    return found


class OverloadJudge:
    """It is given each moment in turn and keeps none, so it can watch a run of any length."""

    def __init__(self, depot: FaultyDepot) -> None:
        self._depot, self._wiring = depot, depot.wiring
        self._timeline = FaultTimeline(depot.timeline.scenario, depot.timeline.origin)
        self._fuses = Fuses(depot.site, depot.wiring)
        self._sides = [(_Side(fuse, IMPORT), _Side(fuse, EXPORT)) for fuse in self._fuses.all]
        self._allowances: list[Allowance] = []
        self._judged: Moment | None = None
        self._open: Moment | None = None
        self.lasting: list[Overload] = []
        """Those of the pilot's making that outlasted their allowance."""
        self.excused_s: Counter[Exclusion] = Counter()
        self.longest_brief_s = 0.0
        self.at_limit_s = 0.0
        """For how long some fuse was near a limit, or past it."""
        self.steps_at: list[float] = []
        """When the load, the sun, a limit or a truck changed by a step that no command made."""

    def note(self, moment: Moment) -> None:
        if self._open is not None and moment.time > self._open.time:
            self._judge(self._open, moment.time - self._open.time)
        self._open = moment

    def finish(self) -> None:
        for sides in self._sides:
            for side in sides:
                self._close(side)

    def _judge(self, moment: Moment, seconds: float) -> None:
        timeline, old = self._timeline, self._judged or moment
        at_edge = moment.time >= timeline.next_edge_at
        if at_edge:
            timeline.turn_to(moment.time)
            self._allowances = [allowance_at(fuse, self._depot, timeline) for fuse in self._fuses.all]
        unsteered = unsteered_outlets(old, moment, timeline, at_edge)
        is_pushed = bool(unsteered) or moment.other_kw is not old.other_kw or moment.sun_kw != old.sun_kw
        is_at_limit, is_cut_off = False, timeline.is_cut_off
        for sides, flow_kw, allowance in zip(self._sides, self._fuses.flows_kw(moment), self._allowances, strict=True):
            fuse = sides[0].fuse
            push_kw = self._push_kw(fuse, old, moment, unsteered) if is_pushed else 0.0
            tolerance_kw = fuse.tolerance_kw
            for side, limit_kw in zip(sides, self._fuses.limits_kw(fuse, moment.time, timeline), strict=True):
                if push_kw or at_edge or limit_kw != side.limit_kw:
                    self._push(side, side.sign * push_kw, limit_kw, moment.time, allowance)
                    self._remember(side, moment.time, is_cut_off or allowance.is_blind)
                towards_kw = side.sign * flow_kw
                is_at_limit |= towards_kw > max(limit_kw - NEAR_LIMIT * tolerance_kw, -tolerance_kw)
                if towards_kw > limit_kw + tolerance_kw:
                    self._judge_excess(side, moment, towards_kw, seconds, allowance)
                elif side.overload:
                    self._close(side)
        self.at_limit_s += seconds * is_at_limit
        self._judged = moment

    def _push_kw(self, fuse: Fuse, old: Moment, new: Moment, unsteered: list[str]) -> float:
        """Returns the change of import through the fuse that no command made."""
        push_kw = fuse.other_kw(new) - fuse.other_kw(old)
        if new.sun_kw != old.sun_kw:
            push_kw -= fuse.pv_share * (new.pv_kw - old.pv_kw)
        for name in unsteered:
            if name in self._wiring.behind[fuse.circuit]:
                push_kw += new.power_kw[name] * fuse.share(self._wiring, new, name)
                push_kw -= old.power_kw[name] * fuse.share(self._wiring, old, name)
        return push_kw

    def _push(self, side: _Side, push_kw: float, limit_kw: float, time: float, allowance: Allowance) -> None:
        side.before.append((time, side.pushed_kw, limit_kw if side.limit_kw == inf else side.limit_kw))
        while side.before[0][0] < time - allowance.seconds:
            side.before.popleft()
        step_kw = push_kw + side.limit_kw - limit_kw
        side.pushed_kw, side.limit_kw = side.pushed_kw + push_kw, limit_kw
        if abs(step_kw) > STEP_SHARE * side.fuse.tolerance_kw and self.steps_at[-1:] != [time]:
            self.steps_at.append(time)
        if step_kw > STEP_SHARE * side.fuse.tolerance_kw:
            side.stepped_at = time
            self._close(side)

    def _remember(self, side: _Side, time: float, is_helpless: bool) -> None:
        if is_helpless:
            side.least_pushed_kw = min(side.least_pushed_kw, side.pushed_kw, *(each[1] for each in side.before))
            side.highest_limit_kw = max(side.highest_limit_kw, side.limit_kw, *(each[2] for each in side.before))
        elif side.least_pushed_kw < inf:
            # What it finds when it can see and act again is a step to the pilot.
            side.least_pushed_kw, side.highest_limit_kw, side.stepped_at = inf, -inf, time

    def _judge_excess(self, side: _Side, moment: Moment, flow_kw: float, seconds: float, allowance: Allowance) -> None:
        if excuse := self._excuse(side, moment, flow_kw, allowance):
            self._close(side)
            self.excused_s[excuse] += round(seconds)
            side.stepped_at = moment.time + seconds
            return
        if side.overload is None:
            is_after_step = moment.time <= side.stepped_at
            side.overload = Overload(
                fuse=side.fuse.name,
                direction="import" if side.sign == IMPORT else "export",
                since=moment.time,
                limit_kw=side.limit_kw,
                allowance_s=allowance.seconds,
                brief=Exclusion.BRIEF_AFTER_STEP if is_after_step else Exclusion.BRIEF_AFTER_COMMAND,
            )
            side.discovery_s = 0.0
        overload = side.overload
        overload.seconds += seconds
        overload.excess_kw = max(overload.excess_kw, flow_kw - side.limit_kw)
        overload.allowance_s = max(overload.allowance_s, allowance.seconds)
        for name in allowance.disobedient:
            if side.sign * (moment.power_kw[name] - moment.offered_kw[name]) > side.fuse.tolerance_kw:
                side.discovery_s = max(side.discovery_s, allowance.discovery_s)

    def _close(self, side: _Side) -> None:
        overload, side.overload = side.overload, None
        if overload is None:
            return
        if round(overload.seconds, 3) > overload.allowance_s + side.discovery_s:
            self.lasting.append(overload)
            return
        self.excused_s[overload.brief] += round(min(overload.seconds, overload.allowance_s))
        self.excused_s[Exclusion.UNSEEN] += round(max(overload.seconds - overload.allowance_s, 0))
        self.longest_brief_s = max(self.longest_brief_s, overload.seconds)

    def _excuse(self, side: _Side, moment: Moment, flow_kw: float, allowance: Allowance) -> Exclusion | None:
        fuse, timeline, tolerance_kw = side.fuse, self._timeline, side.fuse.tolerance_kw
        steerable_kw = self._steerable_kw(side, moment, allowance)
        if steerable_kw <= tolerance_kw:
            return Exclusion.INCURABLE
        excess_kw = min(flow_kw - side.limit_kw, steerable_kw) - tolerance_kw
        unknown_kw = side.pushed_kw - side.least_pushed_kw
        if timeline.is_cut_off:
            is_news = excess_kw <= unknown_kw + side.highest_limit_kw - side.limit_kw
            if is_news or allowance.disobedient or self._fallback_flow_kw(side, moment) > side.limit_kw:
                return Exclusion.CUT_OFF
        if allowance.is_blind:
            wrong = timeline.on(FaultKind.METER_WRONG, fuse.meter)
            error_kw = (1 - wrong.factor) * flow_kw - side.sign * (wrong.kw or 0.0) if wrong else 0.0
            if excess_kw <= unknown_kw + max(error_kw, 0.0):
                return Exclusion.UNSEEN
        own_limit_kw = self._fuses.own_limits_kw(fuse)[side.sign == EXPORT]
        if timeline.on(FaultKind.CLOCK_JUMP) and flow_kw <= own_limit_kw + tolerance_kw:
            return Exclusion.WRONG_CLOCK
        return None

    def _steerable_kw(self, side: _Side, moment: Moment, allowance: Allowance) -> float:
        """Returns how much of the flow would go if every obedient device that adds to it were cut to zero."""
        steerable_kw = 0.0
        for name in self._wiring.behind[side.fuse.circuit]:
            if name in moment.plugged and name not in allowance.disobedient:
                share = side.fuse.share(self._wiring, moment, name)
                steerable_kw += share * max(side.sign * moment.plugged[name].battery_kw, 0.0)
        if side.sign == EXPORT and self._depot.site.pv.curtailable:
            steerable_kw += side.fuse.pv_share * moment.pv_kw
        return steerable_kw

    def _fallback_flow_kw(self, side: _Side, moment: Moment) -> float:
        """Returns the flow that the site file's own fallbacks would give."""
        site, fuse = self._depot.site, side.fuse
        pv_kw = min(moment.sun_kw, site.pv_fallback_kw) if site.pv.curtailable else moment.sun_kw
        flow_kw = fuse.other_kw(moment) - fuse.pv_share * pv_kw
        for name in self._wiring.behind[fuse.circuit]:
            if name in moment.trucks:
                fallback_kw = min(site.charger_by_id[name].fallback_kw, moment.plugged[name].most_kw)
                flow_kw += fuse.share(self._wiring, moment, name) * fallback_kw
        return side.sign * flow_kw

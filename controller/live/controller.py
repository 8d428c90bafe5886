"""The controller. The daemon, the demo and replay all drive this one object."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from voltyard.controller.billing.rates import period_at
from voltyard.controller.commands import Command
from voltyard.controller.history import History
from voltyard.controller.live.active_plan import ActivePlan, GridTarget
from voltyard.controller.live.alert_causes import find_causes
from voltyard.controller.live.alerts import AlertKind, Alerts
from voltyard.controller.live.background_jobs import BackgroundJob, ClearSkyJob, JobResult
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.events import Event, GatewayStatus
from voltyard.controller.live.plan_validity import is_still_valid
from voltyard.controller.live.problem import build_problem, free_peak_kw
from voltyard.controller.live.requests import Mode
from voltyard.controller.live.steering import Steering
from voltyard.controller.planner.long_horizon.expected_peak import expected_peak_job
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, interval_of

READING_WAIT_S = 5
"""An interval's plan waits this long for the interval's first meter reading."""
PATIENCE_S = 10
"""A vehicle that is in no plan waits this long for one."""
SURPRISE_SHARE, SURPRISE_GAP_S = 0.1, 120
"""A load that is off the plan by this share of the peak brings a new plan, but no more often than this."""
RETRY_S = 60
WATCH_S = 1
"""Alerts are looked for no more often than this, however fast the meters are."""
SET_BACK_S = 5
"""A clock that goes back by less is waited for."""


@dataclass(frozen=True, slots=True)
class Decision:
    commands: list[Command]
    problem: Problem | None
    """Solve it, and answer with `accept_plan` or `plan_failed`. No other comes until then."""
    wake_at: float
    """Decide again by then, even if nothing is heard."""
    without_solver: bool = False
    """The solver has failed, and the problem is for `plan_without_solver`."""


class Controller:
    def __init__(self, site: Site, now: float, *, two_way: bool | None = None, finish: float = inf) -> None:
        """A run that has a `finish` leaves each battery then as it began."""
        self.site, self.state, self.alerts = site, DepotState(site, now), Alerts()
        self._two_way = site.control.strategy == "bidirectional" if two_way is None else two_way
        self._started_at, self._finish = now, finish
        self._awaits_meters_until = now + site.control.meter_timeout_s
        self.steering = Steering(self.state, self._two_way, finish)
        self.active_plan: ActivePlan | None = None
        self._asked: Problem | None = None
        self._asked_at = -inf
        """When the solver was last asked."""
        self._waiting_since = inf
        self._decided_at, self._watched_at = now, -inf
        self._news, self._outdated = True, False
        self._failure: str | None = None
        self._dispatch_failure: str | None = None
        self._dispatch_asked = self._dispatch_guides = False
        """Whether the last problem went to the dispatch, and whether the plan in force came from it."""
        self.external_alerts: dict[tuple[AlertKind, str], str] = {}
        """Causes for alerts that only the outside can see. They hold until they are removed."""

    @property
    def planning(self) -> bool:
        return self._asked is not None

    @property
    def switches(self) -> int:
        """How often any outlet has been told to start or to stop."""
        return sum(device.switches for device in self.state.devices.values())

    def handle_event(self, event: Event, now: float) -> bool:
        """Takes in an event, and tells whether it changes what should be planned."""
        if isinstance(event, GatewayStatus) and event.online:
            self.resend()  # A gateway that has just started knows of no command.
        news = self.state.handle_event(event, now)
        self._news |= news
        return news

    def set_external_alerts(self, kind: AlertKind, by_subject: Mapping[str, str]) -> None:
        """Replaces all external alerts of that kind."""
        others = {key: text for key, text in self.external_alerts.items() if key[0] is not kind}
        self.external_alerts = others | {(kind, subject): text for subject, text in by_subject.items()}

    def override(self, vehicle: str, override: Override) -> None:
        self.state.fleet.overrides.set(vehicle, override)
        self._news = True

    def correct_peak(self, peak_kw: float, now: float) -> None:
        """Replaces the peak of the present billing period, as after a meter fault has booked a false one."""
        self.state.correct_peak(peak_kw, now)
        self._news = True

    def background_jobs(self, history: History, now: float) -> list[BackgroundJob]:
        """What is due for `background_jobs.run_job`, whose answers go to `accept_job_result`."""
        so_far_kw = self.state.account.peaks_kw.get(period_at(self.site, now), 0.0)
        peak = expected_peak_job(self.site, history, now, so_far_kw, self._two_way, self._finish)
        return [each for each in (ClearSkyJob.about(self.site, now), peak) if each]

    def accept_job_result(self, result: JobResult) -> None:
        if isinstance(result, Series):
            self.state.forecasts.pv.clear_sky_kw = result
        else:
            self.state.forecasts.expected_peak_kw = result
        self._news = True

    def accept_plan(self, plan: Plan) -> None:
        assert self._asked is not None
        if not self._outdated:
            self.active_plan, self._dispatch_guides = ActivePlan(self._asked, plan), self._dispatch_asked
        if not self._dispatch_asked:
            self._failure = None
        self._asked = self._dispatch_failure = None
        self._watched_at, self._waiting_since = -inf, inf

    def plan_failed(self, cause: str) -> None:
        """No plan came. The last one carries on while it serves, and then the dispatch stands in for the solver.

        If that fails too, vehicles that the last plan does not know charge at once.
        """
        if self._dispatch_asked:
            self._dispatch_failure = cause
        else:
            self._failure = cause
            self._news |= self._asked is None or not self._plan_is_still_valid(self._asked)
        self._asked, self._watched_at = None, -inf

    def clock_jumped(self, seconds: float, now: float) -> None:
        """The clock was set by `seconds`, and shows `now`."""
        self.state.shift(seconds, now)
        self._asked_at = -inf
        self._started_at = self._decided_at = now
        self._awaits_meters_until = now + self.site.control.meter_timeout_s
        self._waiting_since += seconds
        self.alerts.shift(seconds)
        self.external_alerts[AlertKind.CLOCK, "jump"] = f"The clock was set by {seconds:+.0f} s."
        self.active_plan, self._outdated, self._news = None, self.planning, True

    def resend(self) -> None:
        """Has the next decision repeat every command, as after a lost connection."""
        self.state.inverter.resend()
        for device in self.state.devices.values():
            device.resend()

    def decide(self, now: float) -> Decision:
        state = self.state
        if now < self._decided_at - SET_BACK_S:
            self.clock_jumped(now - self._decided_at, now)
        now = self._decided_at = max(now, self._decided_at)
        self._news |= state.advance(now)
        if now == self._finish:
            return Decision([], None, inf)  # The accounts are closed, and no price or trip need be known from here on.
        if self.active_plan and not self.active_plan.turn_to(now):
            self.active_plan = None
        if state.load is not None and not state.estimate.blind_circuits(now):
            self._awaits_meters_until = -inf
        elif now < self._awaits_meters_until and not state.grid_limits.has_order_by(self._awaits_meters_until, now):
            # Setpoints from before a restart still hold, and are better than the fallback. They may predate an order.
            return Decision([], None, self._awaits_meters_until)

        problem = self._ask(now)
        # A computer that has lost its date sees every departure as far away, so its plans are not followed.
        has_lost_the_date = state.has_lost_the_date(now)
        active_plan = None if has_lost_the_date else self.active_plan
        mode = self._mode(has_lost_the_date, now)
        opened = interval_of(now) * INTERVAL_S
        is_from_earlier_interval = active_plan is not None and active_plan.plan.start < opened
        lingers = is_from_earlier_interval and now < opened + READING_WAIT_S
        commands = self.steering.commands(
            active_plan,
            active_plan.grid_target if active_plan else self._target_without_plan(now),
            mode,
            lingers=lingers and mode is Mode.AWAITING_PLAN,
            now=now,
        )
        if abs(now - self._watched_at) >= WATCH_S:
            self._update_alerts(now)
        wake_at = min(opened + (READING_WAIT_S if lingers else INTERVAL_S), self.steering.wake_at)
        return Decision(commands, problem, wake_at, problem is not None and self._dispatch_asked)

    def _mode(self, has_lost_the_date: bool, now: float) -> Mode:
        """Returns the mode for devices that no plan knows."""
        if self.state.load is None:
            return Mode.NO_METER
        has_waited_too_long = now - self._waiting_since > PATIENCE_S
        if has_lost_the_date or has_waited_too_long or self._dispatch_failure is not None:
            return Mode.NO_PLAN
        return Mode.AWAITING_PLAN

    def _target_without_plan(self, now: float) -> GridTarget:
        """Returns the peak that has been paid for already, which is kept with no plan too."""
        rates = self.state.forecasts.rates(interval_of(now), 1)
        if not (rates.demand_charge_per_kw and rates.peak_counts[0]):
            return GridTarget()
        return GridTarget(peak_kw=free_peak_kw(self.state, int(rates.period[0])))

    def _update_alerts(self, now: float) -> None:
        causes = dict(find_causes(self.state, self.steering, self.active_plan, now - self._started_at, now))
        if self._failure:
            sequel = "Charging is planned without the solver."
            if self._dispatch_failure:
                sequel = f"So did planning without the solver: {self._dispatch_failure}."
                sequel += " Charging goes on without a new plan."
            causes[AlertKind.SOLVER_FALLBACK, "planner"] = f"Planning failed: {self._failure}. {sequel}"
        self.alerts.update(causes | self.external_alerts, now)
        self.external_alerts.pop((AlertKind.CLOCK, "jump"), None)
        self._watched_at = now

    def _ask(self, now: float) -> Problem | None:
        if self.planning or now >= self._finish:
            return None
        solve = self._plan_is_due(now)
        # When both are due they take turns, so that neither a hanging solver nor a stream of news starves the other.
        dispatch = self._failure is not None and self._news and not (solve and self._dispatch_asked)
        if not (solve or dispatch):
            return None
        problem = build_problem(self.state, now, self._two_way, self._finish)
        self._news = self._outdated = False
        if dispatch and self._plan_is_still_valid(problem):
            dispatch = False
            if not solve:
                return None
        self._asked, self._dispatch_asked, self._waiting_since = problem, dispatch, min(self._waiting_since, now)
        if not dispatch:
            self._asked_at = now
        return problem

    def _plan_is_still_valid(self, problem: Problem) -> bool:
        """If it does, nobody is waiting for a plan. One of the dispatch's own is renewed in every interval."""
        active_plan, since = self.active_plan, {stay.name: stay.since for stay in self.state.fleet.stays.values()}
        if active_plan is None or (self._dispatch_guides and active_plan.plan.first < problem.first):
            return False
        if serves := is_still_valid(active_plan, problem, since):
            self._waiting_since = inf
        return serves

    def _plan_is_due(self, now: float) -> bool:
        load, opened = self.state.load, interval_of(now) * INTERVAL_S
        if self._asked_at < opened:
            return load is None or load.time >= opened or now >= opened + READING_WAIT_S
        if self._failure is not None:
            return now >= self._asked_at + RETRY_S
        if self._news or self.active_plan is None:
            return True
        grid_target = self.active_plan.grid_target
        if load is None or self.state.inverter.is_holding_back(load.pv_kw) or now < self._asked_at + SURPRISE_GAP_S:
            return False
        scale_kw = min(max(grid_target.peak_kw, 100.0), self.site.grid.import_limit_kw)
        return abs(load.base_kw - grid_target.building_kw + grid_target.pv_kw) > SURPRISE_SHARE * scale_kw

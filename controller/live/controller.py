"""The controller: events and the time go in, and commands and planning problems come out.

The daemon, the demo and `replay` all drive this one object. Each passes it events with `handle_event`, and then calls
`decide`, which is one round of control:

1. `DepotState.advance` works the new readings into its estimate of the site.
2. `PlanScheduler` hands out a planning problem, if a new plan is due.
3. `Steering` turns the plan in force into a request for each device, and has the balancer fit them into the limits.
4. The alerts are brought up to date.
"""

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
from voltyard.controller.live.plan_scheduler import READING_WAIT_S, Method, PlanScheduler
from voltyard.controller.live.problem import free_peak_kw
from voltyard.controller.live.requests import Mode
from voltyard.controller.live.steering import Steering
from voltyard.controller.planner.long_horizon.expected_peak import expected_peak_job
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, interval_of

ALERT_PERIOD_S = 1
"""Alerts are updated no more often than this, however fast the meters are."""
CLOCK_TOLERANCE_S = 5
"""A clock that goes back by less is waited for. More counts as the clock having been set."""
CLOCK_JUMP_ALERT = AlertKind.CLOCK, "jump"


@dataclass(frozen=True, slots=True)
class Decision:
    """The outcome of one round of control."""

    commands: list[Command]
    problem: Problem | None
    """The caller solves it, and answers with `accept_plan` or `plan_failed`. No other comes until then."""
    wake_at: float
    """The caller must decide again by then, even if no event arrives."""
    without_solver: bool = False
    """Whether the solver has failed, so that the problem is meant for `plan_without_solver`."""


class Controller:
    def __init__(self, site: Site, now: float, *, two_way: bool | None = None, finish: float = inf) -> None:
        """A run that ends at `finish` leaves each battery then with the energy that it began with."""
        self.site = site
        self._two_way = site.control.strategy == "bidirectional" if two_way is None else two_way
        self._finish = finish
        self.state = DepotState(site, now)
        self.steering = Steering(self.state, self._two_way, finish)
        self._scheduler = PlanScheduler(self.state, self._two_way, finish)
        self.alerts = Alerts()
        self.external_alerts: dict[tuple[AlertKind, str], str] = {}
        """Causes for alerts that only the caller can see. They hold until they are removed."""
        self._started_at = self._decided_at = now
        self._alerts_updated_at = -inf
        self._awaits_meters_until = now + site.control.meter_timeout_s

    @property
    def active_plan(self) -> ActivePlan | None:
        return self._scheduler.active_plan

    @active_plan.setter
    def active_plan(self, active_plan: ActivePlan | None) -> None:
        self._scheduler.active_plan = active_plan

    @property
    def planning(self) -> bool:
        """Whether a problem has been handed out and not yet answered."""
        return self._scheduler.pending is not None

    @property
    def switches(self) -> int:
        """How often any outlet has been started or stopped."""
        return sum(device.switches for device in self.state.devices.values())

    def handle_event(self, event: Event, now: float) -> bool:
        """Updates the depot's state, and returns whether the event calls for a new plan."""
        if isinstance(event, GatewayStatus) and event.online:
            self.resend()  # A gateway that has just started knows of no command.
        needs_replan = self.state.handle_event(event, now)
        self._scheduler.needs_replan |= needs_replan
        return needs_replan

    def decide(self, now: float) -> Decision:
        """Runs one round of control."""
        if now < self._decided_at - CLOCK_TOLERANCE_S:
            self.clock_jumped(now - self._decided_at, now)
        now = self._decided_at = max(now, self._decided_at)

        self._scheduler.needs_replan |= self.state.advance(now)
        if now == self._finish:
            return Decision([], None, inf)  # The accounts are closed, and no price or trip need be known from here on.
        if self.active_plan and not self.active_plan.turn_to(now):
            self.active_plan = None
        if self._awaits_first_readings(now):
            return Decision([], None, self._awaits_meters_until)

        problem = self._scheduler.next_problem(now)
        commands, wake_at = self._steer(now)
        if abs(now - self._alerts_updated_at) >= ALERT_PERIOD_S:
            self._update_alerts(now)
        without_solver = problem is not None and self._scheduler.last_method is Method.HEURISTIC
        return Decision(commands, problem, wake_at, without_solver)

    def accept_plan(self, plan: Plan) -> None:
        """Takes the answer to the last `Decision.problem`."""
        self._scheduler.accept(plan)
        self._alerts_updated_at = -inf

    def plan_failed(self, cause: str) -> None:
        """Notes that the last `Decision.problem` could not be solved.

        The plan in force carries on while it is valid, and then the heuristic stands in for the solver. If that fails
        too, vehicles that are in no plan charge at once.
        """
        self._scheduler.record_failure(cause)
        self._alerts_updated_at = -inf

    def background_jobs(self, history: History, now: float) -> list[BackgroundJob]:
        """Returns the jobs that are due for `background_jobs.run_job`. Their results go to `accept_job_result`."""
        so_far_kw = self.state.account.peaks_kw.get(period_at(self.site, now), 0.0)
        peak_job = expected_peak_job(self.site, history, now, so_far_kw, self._two_way, self._finish)
        return [job for job in (ClearSkyJob.about(self.site, now), peak_job) if job]

    def accept_job_result(self, result: JobResult) -> None:
        if isinstance(result, Series):
            self.state.forecasts.pv.clear_sky_kw = result
        else:
            self.state.forecasts.expected_peak_kw = result
        self._scheduler.needs_replan = True

    def override(self, vehicle: str, override: Override) -> None:
        """Applies what an operator has asked for a vehicle."""
        self.state.fleet.overrides.set(vehicle, override)
        self._scheduler.needs_replan = True

    def correct_peak(self, peak_kw: float, now: float) -> None:
        """Replaces the peak of the present billing period, as after a meter fault has booked a false one."""
        self.state.correct_peak(peak_kw, now)
        self._scheduler.needs_replan = True

    def set_external_alerts(self, kind: AlertKind, by_subject: Mapping[str, str]) -> None:
        """Replaces all external alerts of that kind."""
        others = {key: text for key, text in self.external_alerts.items() if key[0] is not kind}
        self.external_alerts = others | {(kind, subject): text for subject, text in by_subject.items()}

    def clock_jumped(self, seconds: float, now: float) -> None:
        """Adapts to a clock that has been set by `seconds`, and now shows `now`."""
        self.state.shift(seconds, now)
        self._scheduler.shift(seconds)
        self.alerts.shift(seconds)
        self._started_at = self._decided_at = now
        self._awaits_meters_until = now + self.site.control.meter_timeout_s
        self.external_alerts[CLOCK_JUMP_ALERT] = f"The clock was set by {seconds:+.0f} s."

    def resend(self) -> None:
        """Makes the next decision repeat every command, as after a lost connection."""
        self.state.inverter.resend()
        for device in self.state.devices.values():
            device.resend()

    def _awaits_first_readings(self, now: float) -> bool:
        """Returns whether to send nothing yet, because the controller has just started and lacks a meter reading.

        Setpoints from before a restart still hold, and are better than the fallback. A grid order ends the wait, since
        they may be older than the order.
        """
        state, until = self.state, self._awaits_meters_until
        if state.load is not None and not state.estimate.circuits_without_meter(now):
            self._awaits_meters_until = -inf
            return False
        return now < until and not state.grid_limits.has_order_by(until, now)

    def _steer(self, now: float) -> tuple[list[Command], float]:
        """Returns the commands that are due, and when the next round is needed at the latest."""
        # A computer that has lost its date sees every departure as far away, so its plans are not followed.
        has_wrong_date = self.state.has_wrong_date(now)
        active_plan = None if has_wrong_date else self.active_plan
        target = active_plan.grid_target if active_plan else self._target_without_plan(now)
        mode = self._mode(has_wrong_date, now)

        interval_start = interval_of(now) * INTERVAL_S
        plan_is_from_earlier_interval = active_plan is not None and active_plan.plan.start < interval_start
        new_plan_is_imminent = plan_is_from_earlier_interval and now < interval_start + READING_WAIT_S
        defers_switching = new_plan_is_imminent and mode is Mode.AWAITING_PLAN
        commands = self.steering.commands(active_plan, target, mode, defers_switching=defers_switching, now=now)

        next_plan_at = interval_start + (READING_WAIT_S if new_plan_is_imminent else INTERVAL_S)
        return commands, min(next_plan_at, self.steering.wake_at)

    def _mode(self, has_wrong_date: bool, now: float) -> Mode:
        """Returns the mode for devices that are in no plan."""
        if self.state.load is None:
            return Mode.NO_METER
        if has_wrong_date or not self._scheduler.expects_a_plan(now):
            return Mode.NO_PLAN
        return Mode.AWAITING_PLAN

    def _target_without_plan(self, now: float) -> GridTarget:
        """Returns the peak that has been paid for already, which is kept with no plan too."""
        rates = self.state.forecasts.rates(interval_of(now), 1)
        if not (rates.demand_charge_per_kw and rates.in_demand_hours[0]):
            return GridTarget()
        return GridTarget(peak_kw=free_peak_kw(self.state, int(rates.period[0])))

    def _update_alerts(self, now: float) -> None:
        causes = dict(find_causes(self.state, self.steering, self.active_plan, now - self._started_at, now))
        if message := self._scheduler.failure_message():
            causes[AlertKind.SOLVER_FALLBACK, "planner"] = message
        self.alerts.update(causes | self.external_alerts, now)
        self.external_alerts.pop(CLOCK_JUMP_ALERT, None)  # A jump is over at once, and its alert then runs out.
        self._alerts_updated_at = now

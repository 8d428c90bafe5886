"""The daemon connects the controller, which does no I/O, to a broker, a clock, a disk and the solver's process.

A meter reading becomes a setpoint in three steps:

1. `_on_message` parses the MQTT message into an event.
2. `handle_event` hands the event to the controller, and wakes the control loop.
3. `_control_round` asks the controller for a decision, and publishes its commands.

No step waits for the solver, the disk or the network. Plans are solved in another process, and wake the control loop
when they arrive.
"""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from voltyard.adapters.clock import Clock
from voltyard.adapters.feeds import Feed
from voltyard.adapters.files.problem_file import save_problem
from voltyard.adapters.mqtt import reports
from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.inbox import Inbox
from voltyard.adapters.mqtt.message_filter import MessageFilter
from voltyard.adapters.mqtt.topics import EVENT_TOPICS, command_message
from voltyard.adapters.storage import recording
from voltyard.adapters.storage.state_store import StateStore
from voltyard.adapters.worker import Worker
from voltyard.controller.commands import Command
from voltyard.controller.errors import InputError, PlanningError
from voltyard.controller.history import History
from voltyard.controller.live import snapshot
from voltyard.controller.live.alerts import Alert, AlertKind
from voltyard.controller.live.background_jobs import ClearSkyJob
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.live.events import Event, MeterReading
from voltyard.controller.planner.long_horizon.expected_peak import next_peak_job_at
from voltyard.controller.planner.problem import Problem
from voltyard.daemon.services import ControlRound, DaemonService
from voltyard.daemon.services.feeds import FeedService
from voltyard.daemon.services.supervisor import Supervisor
from voltyard.daemon.state_saver import StateSaver

log = logging.getLogger(__name__)

TICK_S = 1.0
"""This is the longest real time between two decisions, and the shortest between two routine status messages."""
SHORTEST_SLEEP_S = 0.01
"""The control loop does not spin, even if the controller asks to be woken at a time that has passed."""
SAVE_WAIT_S = 2.0
"""An operator's request is answered once it is on disk, or after this long if the disk is slow."""


class Daemon:
    """Runs the control loop, the planner's jobs and the services. It is the services' `ServiceHost`."""

    def __init__(
        self,
        controller: Controller,
        history: History,
        clock: Clock,
        state_store: StateStore,
        feeds: Sequence[Feed] = (),
    ) -> None:
        """Trains the controller's forecasts on `history`, and then restores its state from `state_store`."""
        self.controller = controller
        self.site = controller.site
        self._history = history
        self._clock = clock
        self._state_store = state_store
        controller.state.forecasts.warm(history, clock.now())
        self._state_saver = StateSaver(controller, state_store, clock.now())

        self.inbox = Inbox(self.site)
        self.worker = Worker(self.site.planner)
        last_will = reports.offline(clean=False)
        message_filter = MessageFilter(self.site, clock.now, self.inbox.drop)
        self.connection = MqttConnection(
            self.site, EVENT_TOPICS, self._on_message, self._on_connect, last_will, message_filter
        )
        self.connections = {"topics": self.connection}
        """Each is watched for subscriptions that the broker refuses. Its key is the subject of that alert."""
        self.services: list[DaemonService] = [FeedService(feed, clock, self.handle_event) for feed in feeds]
        """More may be added before `run`."""
        self._supervisor = Supervisor(partial(controller.set_external_alerts, AlertKind.SERVICE))

        self._task_group = asyncio.TaskGroup()
        self._tasks_to_cancel: set[asyncio.Task[None]] = set()
        self._round_is_due = asyncio.Event()
        self._jobs_are_due = asyncio.Event()
        self._next_jobs_at = -inf
        self._published_status_key: tuple[float, float, bool] | None = None
        self._published_alerts: list[Alert] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Controls the site until `stop` is set.

        The last setpoints are then left to lapse, so that a quick restart disturbs no charger.
        """
        try:
            await self.worker.start()
            async with self._task_group:
                connection = self._task_group.create_task(self.connection.run())
                self._spawn(self._control_loop())
                self._spawn(self._run_jobs_when_due())
                for service in self.services:
                    self._spawn(self._supervisor.keep_running(service))
                await stop.wait()
                for task in self._tasks_to_cancel:
                    task.cancel()
                # The broker does not send the last will after a clean exit.
                self.connection.send(reports.offline(clean=True))
                await self.connection.flush()
                connection.cancel()
        finally:
            self._state_saver.tick(self.now(), everything=True)
            await self.worker.stop()

    def _spawn(self, coroutine: Coroutine[Any, Any, None]) -> None:
        """Starts a task that is cancelled when the daemon stops. An error in it ends the daemon."""
        task = self._task_group.create_task(coroutine)
        self._tasks_to_cancel.add(task)
        task.add_done_callback(self._tasks_to_cancel.discard)

    def now(self) -> float:
        """Returns the time. If the clock has been set since the last call, it first tells the controller."""
        if jump_s := self._clock.jump():
            self.controller.clock_jumped(jump_s, self._clock.now())
            self._next_jobs_at = -inf
        return self._clock.now()

    # From a reading to a setpoint

    def _on_message(self, topic: str, payload: bytes) -> None:
        if event := self.inbox.read(topic, payload, self.now()):
            self.handle_event(event)

    def handle_event(self, event: Event) -> None:
        """Hands an event to the controller. A meter reading, or a change in what is to be planned, starts a round."""
        affects_plan = self.controller.handle_event(event, self.now())
        if affects_plan or isinstance(event, MeterReading):
            self._round_is_due.set()

    async def _control_loop(self) -> None:
        """Runs a round whenever one is due, when the controller has asked for one, and at least every TICK_S."""
        while True:
            self._round_is_due.clear()
            now = self.now()
            wake_at = self._control_round(now)
            sleep_s = min(TICK_S, max(wake_at - now, SHORTEST_SLEEP_S))
            with suppress(TimeoutError):
                async with asyncio.timeout(sleep_s):
                    await self._round_is_due.wait()

    def _control_round(self, now: float) -> float:
        """Decides, sends the commands, and only then does all else. Returns the time by which to decide again."""
        self._alert_on_refused_subscriptions()
        decision = self.controller.decide(now)
        self._send_commands(decision.commands)

        if decision.problem is not None:
            self._spawn(self._plan(decision.problem, decision.without_solver))
        self._start_jobs_if_due(now)
        new_entries = self._state_saver.tick(now)
        self._publish_alerts_if_changed()
        self._publish_status_if_due(now)
        self._supervisor.tick(
            ControlRound(
                now=now,
                commands=decision.commands,
                entries=new_entries,
                dropped_messages=self.inbox.dropped,
                connected=self.connection.connected.is_set(),
            )
        )
        return decision.wake_at

    def _send_commands(self, commands: Sequence[Command]) -> None:
        """Publishes the commands. In shadow mode they go to topics that no device follows."""
        messages = [command_message(self.site, command) for command in commands]
        if self.site.control.shadow:
            messages = [replace(each, topic=f"shadow/{each.topic}") for each in messages]
        self.connection.send(*messages)

    # Plans and background jobs

    async def _plan(self, problem: Problem, without_solver: bool) -> None:
        """Has the worker solve the problem, and hands the outcome to the controller.

        A problem that fails or is slow is saved for `voltyard solve`, with the settings that it was solved under.
        """
        settings = self.site.planner.model_copy(update={"solver": "none"}) if without_solver else self.site.planner
        try:
            plan = await self.worker.plan(problem, without_solver=without_solver)
        except PlanningError as error:
            self.controller.plan_failed(str(error))
            reason_to_save = str(error)
        else:
            self.controller.accept_plan(plan)
            reason_to_save = settings.slow_solve_message(plan.seconds)
        self._round_is_due.set()
        await asyncio.sleep(0)  # This lets the new setpoints go out before the plan is published.
        active_plan = self.controller.active_plan
        if active_plan and active_plan.problem is problem:
            self.connection.send(reports.plan(self.site, active_plan))
        if reason_to_save:
            folder = self._state_store.directory / "problems"
            await asyncio.to_thread(save_problem, folder, problem, settings, reason_to_save)

    def _start_jobs_if_due(self, now: float) -> None:
        if now >= self._next_jobs_at:
            self._next_jobs_at = next_peak_job_at(self.site, now)
            self._jobs_are_due.set()

    async def _run_jobs_when_due(self) -> None:
        while True:
            await self._jobs_are_due.wait()
            await self._supervisor.retry_until_done("background jobs", self._run_jobs)

    async def _run_jobs(self) -> None:
        """Runs each of the controller's background jobs in a worker process. Raises PlanningError if any failed."""
        self._jobs_are_due.clear()
        now = self.now()
        history = await self._history_for_jobs(now)
        failure: PlanningError | None = None
        for job in await asyncio.to_thread(self.controller.background_jobs, history, now):
            # The clear-sky curve takes only seconds but much memory, so it shares the solver's process. The expected
            # peak takes minutes, so it gets a process of its own and holds up no plan.
            worker = self.worker if isinstance(job, ClearSkyJob) else Worker(self.site.planner)
            try:
                result = await worker.run_job(job)
                self.controller.accept_job_result(result)
            except PlanningError as error:
                failure = error  # The other job may still succeed.
            else:
                if isinstance(result, float):
                    log.info(f"By recent history, the expected peak is {result:.0f} kW")
        if failure:
            raise failure

    async def _history_for_jobs(self, now: float) -> History:
        """Returns the history from the site's files or, if they hold no series, from the daemon's own recording."""
        if self._history.series:
            return self._history
        path = self._state_store.directory / recording.FILE
        try:
            _, recorded = await asyncio.to_thread(recording.read_recording, path, self.site, now)
        except InputError:  # Nothing is recorded yet.
            return self._history
        return recorded

    # The operator's requests

    async def override(self, vehicle: str, override: Override) -> None:
        """Puts an override in force. Returns once it is saved, unless the disk is slow."""
        self.controller.override(vehicle, override)
        await self._save_and_decide({"present": snapshot.present(self.controller, self.now())})

    async def correct_peak(self, peak_kw: float) -> None:
        """Replaces the peak of the present billing period. Returns once it is saved, unless the disk is slow."""
        now = self.now()
        self.controller.correct_peak(peak_kw, now)
        self._next_jobs_at = -inf  # The expected peak was worked out from the old peak.
        await self._save_and_decide(
            {
                "present": snapshot.present(self.controller, now),
                "books": snapshot.books(self.controller),
                "learned": snapshot.learned(self.controller),
            }
        )

    async def _save_and_decide(self, parts: dict[str, object]) -> None:
        """Saves these parts of the snapshot, and starts a round without waiting for the disk."""
        self._state_store.save(parts)
        self._round_is_due.set()
        await asyncio.to_thread(self._state_store.flush, SAVE_WAIT_S)

    # Status and alerts

    def _on_connect(self) -> None:
        """Has everything published again, since nothing is queued while the broker is away."""
        self.controller.resend()
        self._published_status_key = None
        self._published_alerts = None
        if self.controller.active_plan:
            self.connection.send(reports.plan(self.site, self.controller.active_plan))
        self._round_is_due.set()

    def _alert_on_refused_subscriptions(self) -> None:
        refusals = {subject: each.refusal for subject, each in self.connections.items() if each.refusal}
        self.controller.set_external_alerts(AlertKind.BROKER, refusals)

    def _publish_alerts_if_changed(self) -> None:
        """Publishes the list of active alerts if it has changed, and logs those that are new."""
        alerts = list(self.controller.alerts.active.values())
        if alerts == self._published_alerts:
            return
        known = {(alert.kind, alert.subject) for alert in self._published_alerts or ()}
        for alert in alerts:
            if (alert.kind, alert.subject) not in known:
                log.warning(alert.message)
        self._published_alerts = alerts
        self.connection.send(reports.alerts(self.site, alerts))

    def _publish_status_if_due(self, now: float) -> None:
        """Publishes the status in each new tick, for each tick's first reading, and when planning starts or ends."""
        load = self.controller.state.load
        tick_of_reading = load.time // TICK_S if load else 0.0
        key = now // TICK_S, tick_of_reading, self.controller.planning
        if key != self._published_status_key:
            self._published_status_key = key
            self.connection.send(reports.status(self.controller, self.inbox.dropped, now))

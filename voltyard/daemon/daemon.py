"""The daemon: the controller wired to a broker, a clock and the solver's process."""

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
from voltyard.daemon.saving import Saving
from voltyard.daemon.services import Round, Service
from voltyard.daemon.services.feeds import FeedService
from voltyard.daemon.services.supervisor import Supervisor

log = logging.getLogger(__name__)

TICK_S = 1.0
"""The longest real time between two decisions, and the shortest between two routine statuses."""
SAVE_WAIT_S = 2.0


class Daemon:
    def __init__(
        self,
        controller: Controller,
        history: History,
        clock: Clock,
        state_store: StateStore,
        feeds: Sequence[Feed] = (),
    ) -> None:
        self.controller, self.site = controller, controller.site
        self._history, self._clock, self._state_store = history, clock, state_store
        controller.state.forecasts.warm(history, clock.now())
        self._saving = Saving(controller, state_store, clock.now())
        self.inbox, self.worker = Inbox(self.site), Worker(self.site.planner)
        will, gate = reports.offline(clean=False), MessageFilter(self.site, clock.now, self.inbox.drop)
        self.connection = MqttConnection(self.site, EVENT_TOPICS, self._hear, self._greet, will, gate)
        self.connections = {"topics": self.connection}
        """Each is watched for subscriptions that the broker refuses. Its key is the subject of that alert."""
        self.services: list[Service] = [FeedService(feed, clock, self.take) for feed in feeds]
        """More may be added before `run`."""
        self._supervisor = Supervisor(partial(controller.set_external_alerts, AlertKind.SERVICE))
        self._jobs_are_due = asyncio.Event()
        self._wake = asyncio.Event()
        self._tasks = asyncio.TaskGroup()
        self._running: set[asyncio.Task[None]] = set()
        self._jobs_due_at = -inf
        self._status_shown: tuple[float, float, bool] | None = None
        self._alerts_shown: list[Alert] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Setpoints are left to lapse at the end, so that a quick restart disturbs no charger."""
        try:
            await self.worker.start()
            async with self._tasks:
                connection = self._tasks.create_task(self.connection.run())
                self._spawn(self._control())
                self._spawn(self._run_jobs_when_due())
                for service in self.services:
                    self._spawn(self._supervisor.keep_running(service))
                await stop.wait()
                for task in self._running:
                    task.cancel()
                self.connection.send(reports.offline(clean=True))  # The will does not fire on a clean exit.
                await self.connection.flush()
                connection.cancel()
        finally:
            self._saving.tick(self.now(), everything=True)
            await self.worker.stop()

    def now(self) -> float:
        if seconds := self._clock.jump():
            self.controller.clock_jumped(seconds, self._clock.now())
            self._jobs_due_at = -inf
        return self._clock.now()

    async def override(self, vehicle: str, override: Override) -> None:
        """Returns once it is saved, unless the disk is slow."""
        self.controller.override(vehicle, override)
        self._state_store.save({"present": snapshot.present(self.controller, self.now())})
        self._wake.set()
        await asyncio.to_thread(self._state_store.flush, SAVE_WAIT_S)

    async def correct_peak(self, peak_kw: float) -> None:
        """Returns once it is saved, unless the disk is slow."""
        controller, now = self.controller, self.now()
        controller.correct_peak(peak_kw, now)
        self._jobs_due_at = -inf  # The expected peak was worked out from the old one.
        present, books = snapshot.present(controller, now), snapshot.books(controller)
        self._state_store.save({"present": present, "books": books, "learned": snapshot.learned(controller)})
        self._wake.set()
        await asyncio.to_thread(self._state_store.flush, SAVE_WAIT_S)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._tasks.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    def _hear(self, topic: str, payload: bytes) -> None:
        if event := self.inbox.read(topic, payload, self.now()):
            self.take(event)

    def take(self, event: Event) -> None:
        if self.controller.handle_event(event, self.now()) or isinstance(event, MeterReading):
            self._wake.set()

    def _greet(self) -> None:
        self.controller.resend()
        self._status_shown = self._alerts_shown = None
        if self.controller.active_plan:
            self.connection.send(reports.plan(self.site, self.controller.active_plan))
        self._wake.set()

    async def _control(self) -> None:
        while True:
            self._wake.clear()
            now = self.now()
            refusals = {subject: each.refusal for subject, each in self.connections.items() if each.refusal}
            self.controller.set_external_alerts(AlertKind.BROKER, refusals)
            decision = self.controller.decide(now)
            messages = [command_message(self.site, command) for command in decision.commands]
            if self.site.control.shadow:
                messages = [replace(each, topic=f"shadow/{each.topic}") for each in messages]
            self.connection.send(*messages)
            if decision.problem is not None:
                self._spawn(self._plan(decision.problem, decision.without_solver))
            if now >= self._jobs_due_at:
                self._jobs_due_at = next_peak_job_at(self.site, now)
                self._jobs_are_due.set()
            entries = self._saving.tick(now)
            self._show(now)
            connected = self.connection.connected.is_set()
            self._supervisor.tick(Round(now, decision.commands, entries, self.inbox.dropped, connected))
            with suppress(TimeoutError):
                async with asyncio.timeout(min(TICK_S, max(decision.wake_at - now, 0.01))):
                    await self._wake.wait()

    async def _plan(self, problem: Problem, without_solver: bool) -> None:
        # A problem that is saved names what it was given to.
        settings = self.site.planner.model_copy(update={"solver": "none"}) if without_solver else self.site.planner
        try:
            plan = await self.worker.plan(problem, without_solver=without_solver)
        except PlanningError as error:
            self.controller.plan_failed(str(error))
            trouble = str(error)
        else:
            self.controller.accept_plan(plan)
            trouble = settings.slowness(plan.seconds)
        self._wake.set()
        await asyncio.sleep(0)  # Setpoints go out before the plan is reported.
        if self.controller.active_plan and self.controller.active_plan.problem is problem:
            self.connection.send(reports.plan(self.site, self.controller.active_plan))
        if trouble:
            await asyncio.to_thread(save_problem, self._state_store.directory / "problems", problem, settings, trouble)

    async def _run_jobs_when_due(self) -> None:
        while True:
            await self._jobs_are_due.wait()
            await self._supervisor.retry_until_done("background jobs", self._run_jobs)

    async def _run_jobs(self) -> None:
        """Hands out the controller's background jobs, with the recording for history where the site has no files."""
        self._jobs_are_due.clear()
        history, now, path = self._history, self.now(), self._state_store.directory / recording.FILE
        if not history.series:
            with suppress(InputError):  # Nothing is recorded yet.
                history = (await asyncio.to_thread(recording.read_recording, path, self.site, now))[1]
        failure: PlanningError | None = None
        for job in await asyncio.to_thread(self.controller.background_jobs, history, now):
            # The sun takes seconds but much memory, so it borrows the solver's process. The peak takes minutes.
            worker = self.worker if isinstance(job, ClearSkyJob) else Worker(self.site.planner)
            try:
                self.controller.accept_job_result(result := await worker.run_job(job))
            except PlanningError as error:
                failure = error  # The other job may still succeed.
            else:
                if isinstance(result, float):
                    log.info(f"By recent history, the expected peak is {result:.0f} kW")
        if failure:
            raise failure

    def _show(self, now: float) -> None:
        controller, load = self.controller, self.controller.state.load
        alerts = list(controller.alerts.active.values())
        if alerts != self._alerts_shown:
            known = {(alert.kind, alert.subject) for alert in self._alerts_shown or ()}
            for alert in alerts:
                if (alert.kind, alert.subject) not in known:
                    log.warning(alert.message)
            self._alerts_shown = alerts
            self.connection.send(reports.alerts(self.site, alerts))
        shown = now // TICK_S, load.time // TICK_S if load else 0.0, controller.planning
        if shown != self._status_shown:
            self._status_shown = shown
            self.connection.send(reports.status(controller, self.inbox.dropped, now))

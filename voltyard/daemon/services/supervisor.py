"""Keeps the daemon's services running. One that fails raises an alert and is started again, and control goes on."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace

from tenacity import AsyncRetrying, retry_if_not_result, wait_exponential

from voltyard.controller.errors import VoltyardError
from voltyard.controller.live.journal import Entry
from voltyard.daemon.services import ControlRound, DaemonService

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 10.0
"""This is well below the 30 s after which systemd takes a silent watchdog for a daemon that hangs."""
STABLE_AFTER_S = 60.0
"""A service that has run this long has had time for its periodic work, and counts as recovered."""
FIRST_JOB_RETRY_S = 10.0
LONGEST_JOB_RETRY_S = 3600.0
"""A job may keep a core busy for minutes before it fails, so it is repeated less often."""
MAX_MISSED_ENTRIES = 10_000


@dataclass(slots=True)
class _SupervisedService:
    service: DaemonService
    task: asyncio.Task[None] | None = None
    """The present call of the service's `run`. It is None during the wait before a restart."""
    has_failed_in_tick: bool = False
    """If so, the task has been cancelled, but may still be cleaning up."""
    missed_entries: deque[Entry] = field(default_factory=lambda: deque(maxlen=MAX_MISSED_ENTRIES))
    """The journal gives each entry only once, so those of the rounds that the service missed are kept for it."""

    @property
    def is_running(self) -> bool:
        return self.task is not None and not self.task.done() and not self.has_failed_in_tick

    def start(self) -> asyncio.Task[None]:
        self.task = asyncio.create_task(self.service.run())
        self.has_failed_in_tick = False
        return self.task

    def tick(self, latest: ControlRound) -> None:
        """Hands the round to the service, together with the journal entries that it has missed."""
        if self.missed_entries:
            latest = replace(latest, entries=[*self.missed_entries, *latest.entries])
            self.missed_entries.clear()
        self.service.tick(latest)

    def cancel_after_failed_tick(self) -> None:
        """Cancels the service, which then leaves its devices safe as it does on any other end."""
        assert self.task is not None
        self.task.cancel()
        self.has_failed_in_tick = True


class Supervisor:
    """Restarts services and repeats jobs, with a wait that doubles after each failure."""

    def __init__(self, set_alerts: Callable[[Mapping[str, str]], None]) -> None:
        """`set_alerts` is called after each change, with a message for every failed service or job, by its name."""
        self._set_alerts = set_alerts
        self._services: list[_SupervisedService] = []
        self._alerts: dict[str, str] = {}

    def tick(self, latest: ControlRound) -> None:
        """Hands a round of control to each service that is running. It neither raises nor waits."""
        for supervised in self._services:
            if not supervised.is_running:
                supervised.missed_entries.extend(latest.entries)
                continue
            try:
                supervised.tick(latest)
            except Exception as error:
                self._record_failure(supervised.service.name, error)
                supervised.cancel_after_failed_tick()

    async def keep_running(self, service: DaemonService) -> None:
        """Runs the service until this is cancelled, and starts it again whenever its `run` ends or `tick` raises."""
        supervised = _SupervisedService(service)
        self._services.append(supervised)
        try:
            while True:
                # Each pass ends when the service has become stable, so the next failure gets the shortest wait again.
                retrying = _retry_until_true(FIRST_RETRY_S, LONGEST_RETRY_S)
                await retrying(self._run_until_stable_or_ended, supervised)
        except asyncio.CancelledError:
            if supervised.task is not None:
                await _stop(service.name, supervised.task)
            raise

    async def _run_until_stable_or_ended(self, supervised: _SupervisedService) -> bool:
        """Starts the service, and returns True once it has run for STABLE_AFTER_S or False once it has ended.

        A service that is already stable is not started again, so then this only waits for its end.
        """
        name = supervised.service.name
        task = supervised.task
        if task is None:
            task = supervised.start()
            await asyncio.wait([task], timeout=STABLE_AFTER_S)
            if supervised.is_running:
                self._record_recovery(name)
                return True
        await asyncio.wait([task])
        error = None if task.cancelled() else task.exception()
        if error:
            self._record_failure(name, error)
        elif not supervised.has_failed_in_tick:
            self._record_failure(name, VoltyardError("it ended by itself"))
        supervised.task = None
        return False

    async def retry_until_done(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Returns once the job has run to its end without raising."""
        retrying = _retry_until_true(FIRST_JOB_RETRY_S, LONGEST_JOB_RETRY_S)
        await retrying(self._try_job, name, job)

    async def _try_job(self, name: str, job: Callable[[], Awaitable[None]]) -> bool:
        """Runs the job once, and returns whether it succeeded."""
        try:
            await job()
        except Exception as error:
            self._record_failure(name, error)
            return False
        self._record_recovery(name)
        return True

    def _record_failure(self, name: str, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        # Anyone may read an alert, and only the texts of our own errors are known to hold no secret.
        is_foreseen = isinstance(error, VoltyardError)
        cause = str(error) if is_foreseen else f"{type(error).__name__}; the daemon's log has the details"
        message = f'The service "{name}" has failed, and is being restarted: {cause}.'
        if self._alerts.get(name) != message:
            log.error(message, exc_info=None if is_foreseen else error)
            self._alerts[name] = message
            self._set_alerts(dict(self._alerts))

    def _record_recovery(self, name: str) -> None:
        if self._alerts.pop(name, None):
            log.info(f'The service "{name}" works again')
            self._set_alerts(dict(self._alerts))


def _retry_until_true(first_wait_s: float, longest_wait_s: float) -> AsyncRetrying:
    """Returns a policy that calls a function until it returns True, and doubles the wait after each False."""
    return AsyncRetrying(retry=retry_if_not_result(bool), wait=wait_exponential(first_wait_s, max=longest_wait_s))


async def _stop(name: str, task: asyncio.Task[None]) -> None:
    """Cancels the service and waits for it to clean up. It never cancels twice, which would cut that short."""
    if not task.cancelling():
        task.cancel()
    await asyncio.wait([task])
    if not task.cancelled() and task.exception():
        log.error(f'The service "{name}" failed as it stopped', exc_info=task.exception())

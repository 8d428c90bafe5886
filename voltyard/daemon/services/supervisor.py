"""Keeps the daemon's services running. One that fails raises an alert and is started again, and control goes on."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace

from voltyard.controller.errors import VoltyardError
from voltyard.controller.live.journal import Entry
from voltyard.daemon.services import Round, Service

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 10.0
"""This is well below the 30 s after which systemd takes a silent watchdog for a daemon that hangs."""
SOUND_AFTER_S = 60.0
"""A service that has run this long has had time for its periodic work, and counts as sound again."""
FIRST_JOB_RETRY_S, LONGEST_JOB_RETRY_S = 10.0, 3600.0
"""A job may keep a core busy for minutes before it fails, so it is repeated less often."""
MAX_MISSED_ENTRIES = 10_000


@dataclass(slots=True)
class _Supervised:
    service: Service
    task: asyncio.Task[None] | None = None
    """It is None from a failure until the next start."""
    missed_entries: deque[Entry] = field(default_factory=lambda: deque(maxlen=MAX_MISSED_ENTRIES))
    """The journal gives each entry only once, so those of the rounds that the service missed are kept for it."""


class Supervisor:
    def __init__(self, set_alerts: Callable[[Mapping[str, str]], None]) -> None:
        """`set_alerts` is given a sentence for each part that is not sound, by its name, whenever that changes."""
        self._set_alerts = set_alerts
        self._supervised: list[_Supervised] = []
        self._alerts: dict[str, str] = {}

    def tick(self, latest: Round) -> None:
        """Shows a round of control to each service that is running. It neither raises nor waits."""
        for each in self._supervised:
            if each.task is None or each.task.done():
                each.missed_entries.extend(latest.entries)
                continue
            shown = replace(latest, entries=[*each.missed_entries, *latest.entries]) if each.missed_entries else latest
            each.missed_entries.clear()
            try:
                each.service.tick(shown)
            except Exception as error:
                self._note_failure(each.service.name, error)
                each.task.cancel()  # It then leaves its devices safe, as on any other end.
                each.task = None

    async def keep_running(self, service: Service) -> None:
        """Runs the service until this is cancelled, and starts it again whenever its `run` ends or `tick` raises."""
        supervised, retry_s = _Supervised(service), FIRST_RETRY_S
        self._supervised.append(supervised)
        while True:
            task = supervised.task = asyncio.create_task(service.run())
            try:
                await asyncio.wait([task], timeout=SOUND_AFTER_S)
                if supervised.task is task and not task.done():
                    self._note_recovery(service.name)
                    retry_s = FIRST_RETRY_S
                await asyncio.wait([task])
            except asyncio.CancelledError:
                await _stop(service.name, task)
                raise
            error = None if task.cancelled() else task.exception()
            has_failed_in_tick = supervised.task is None
            if error or not has_failed_in_tick:
                self._note_failure(service.name, error or VoltyardError("it ended by itself"))
            supervised.task = None
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def retry_until_done(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Returns once the job has run to its end without raising."""
        retry_s = FIRST_JOB_RETRY_S
        while True:
            try:
                await job()
            except Exception as error:
                self._note_failure(name, error)
            else:
                self._note_recovery(name)
                return
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_JOB_RETRY_S)

    def _note_failure(self, name: str, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        # Anyone may read an alert, and only the texts of our own errors are known to hold no secret.
        is_foreseen = isinstance(error, VoltyardError)
        cause = str(error) if is_foreseen else f"{type(error).__name__}; the daemon's log has the details"
        sentence = f'The service "{name}" has failed, and is being restarted: {cause}.'
        if self._alerts.get(name) != sentence:
            log.error(sentence, exc_info=None if is_foreseen else error)
            self._alerts[name] = sentence
            self._set_alerts(dict(self._alerts))

    def _note_recovery(self, name: str) -> None:
        if self._alerts.pop(name, None):
            log.info(f'The service "{name}" works again')
            self._set_alerts(dict(self._alerts))


async def _stop(name: str, task: asyncio.Task[None]) -> None:
    """Waits for the service to tidy up. A second cancellation would cut that short."""
    if not task.cancelling():
        task.cancel()
    await asyncio.wait([task])
    if not task.cancelled() and task.exception():
        log.error(f'The service "{name}" failed as it stopped', exc_info=task.exception())

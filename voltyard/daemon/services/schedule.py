"""The dispatcher's table of trips: from a watched file, fetched over HTTP, or sent to the API."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from time import monotonic

from voltyard.adapters.feeds.service import FeedError, FeedRequest
from voltyard.adapters.files.history import path_beside
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.events import Schedule
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S
from voltyard.controller.trips import Trip
from voltyard.daemon.daemon import Daemon
from voltyard.daemon.services import Round

log = logging.getLogger(__name__)

LOOK_S = 1.0
KEPT_FILE, TOKEN_VARIABLE = "schedule-table", "VOLTYARD_SCHEDULE_TOKEN"
FAILURES_TO_ALERT = 3
Table = Mapping[str, Sequence[Trip]]


def schedule_request(site: Site) -> FeedRequest | None:
    """Raises InputError if the token cannot be used."""
    if site.schedule.url is None:
        return None
    token = read_secret("schedule.token_file", site.schedule.token_file, TOKEN_VARIABLE) or ""
    if not all("!" <= each <= "~" for each in token):
        raise InputError("schedule: the token must be ASCII, with no spaces")
    return FeedRequest(site.schedule.url, {}, token, {"Authorization": f"Bearer {token}"} if token else {})


class ScheduleTable:
    """A table that comes over HTTP is kept as a file too, so that a restart has it."""

    name = "schedule"

    def __init__(self, daemon: Daemon, site_file: Path, directory: Path) -> None:
        self._daemon, self._settings, self._request = daemon, daemon.site.schedule, schedule_request(daemon.site)
        self._path = path_beside(site_file, self._settings.file) if self._settings.file else directory / KEPT_FILE
        self._table: Table = {}
        self._told: set[str] = set()
        self._read: object = None
        self._alert_messages: dict[str, str] = {}
        self._turn = asyncio.Lock()

    def tick(self, latest: Round) -> None:
        """It keeps its own pace."""

    async def run(self) -> None:
        self._read = None  # A failure may have come between reading the file and adopting its table.
        async with asyncio.TaskGroup() as group:
            group.create_task(self._watch())
            if self._request:
                group.create_task(self._fetch(self._request))

    async def put(self, body: bytes) -> tuple[Table, list[str]]:
        """Raises InputError, and then changes nothing."""
        if self._settings.file or self._settings.url:
            raise InputError("the schedule comes from the site file's [schedule]")
        return await self._keep(body)

    async def _watch(self) -> None:
        seen: object = None
        while True:
            async with self._turn:
                # A file is read once it has stopped changing, since half of a table looks like a short one.
                before, seen = seen, await asyncio.to_thread(self._version)
                if seen == before != self._read:
                    self._read = seen
                    await self._reread(seen != "absent")
                self._tell()
            await asyncio.sleep(LOOK_S)

    def _version(self) -> object:
        try:
            status = self._path.stat()
        except OSError:
            return "absent"
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    async def _reread(self, exists: bool) -> None:
        self._alert_messages.pop("file", None)
        if exists or self._settings.file:
            try:
                self._adopt(*await asyncio.to_thread(read_schedule, self._path, self._daemon.site))
            except InputError as error:
                self._alert_messages["file"] = f"The schedule cannot be read, so the last one holds: {error}"

    async def _fetch(self, request: FeedRequest) -> None:
        from voltyard.adapters.feeds.download import download

        last, failures = None, 0
        while True:
            due = monotonic() + self._settings.poll_s
            try:
                if (body := await download(request, self._daemon.now())) != last:
                    await self._keep(body)
                last, failures = body, 0
                self._alert_messages.pop("url", None)
            except (FeedError, InputError) as error:
                failures += FAILURES_TO_ALERT if isinstance(error, InputError) else 1
                if failures >= FAILURES_TO_ALERT:
                    self._alert_messages["url"] = f"No schedule comes from schedule.url, so the last one holds: {error}"
            await asyncio.sleep(max(due - monotonic(), 0))

    async def _keep(self, body: bytes) -> tuple[Table, list[str]]:
        async with self._turn:
            table, notes = await asyncio.to_thread(self._read_and_save, body)
            self._read = await asyncio.to_thread(self._version)
            self._alert_messages.pop("file", None)
            self._adopt(table, notes)
            self._tell()
        return table, notes

    def _read_and_save(self, body: bytes) -> tuple[Table, list[str]]:
        partial = self._path.with_suffix(".partial")
        try:
            partial.write_bytes(body)
            table, notes = read_schedule(partial, self._daemon.site)
            partial.replace(self._path)
        except InputError as error:
            raise InputError(str(error).replace(str(partial), "the table")) from None
        except OSError as error:
            raise InputError(f"the table cannot be saved: {error.strerror}") from None
        return table, [note.replace(str(partial), "the table") for note in notes]

    def _adopt(self, table: Table, notes: list[str]) -> None:
        self._told |= table.keys()
        self._table = table
        log.info(f"The schedule has {sum(map(len, table.values()))} trips of {len(table)} vehicles")
        for note in notes:
            log.warning(note)

    def _tell(self) -> None:
        """Past its last trip a vehicle's schedule is withdrawn. In force, it would say that no charge is needed."""
        controller, now = self._daemon.controller, self._daemon.now()
        current = {name: tuple(own) for name, own in self._table.items() if own and own[-1].arrival > now}
        for name in self._told:
            if controller.state.fleet.schedules.get(name) != current.get(name):
                self._daemon.take(Schedule(name, current.get(name)))
        self._told = set(current)
        alert_messages = dict(self._alert_messages)
        if self._table and max((own[-1].arrival for own in self._table.values() if own), default=-inf) < now - DAY_S:
            alert_messages["old"] = (
                "The schedule's last trip ended over a day ago. Vehicles are charged by their habits."
            )
        controller.set_external_alerts(AlertKind.SCHEDULE, alert_messages)

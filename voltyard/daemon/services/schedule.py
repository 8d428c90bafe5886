"""The service for the dispatcher's table of trips, which comes from a file, from a URL or through the JSON API."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from math import inf
from pathlib import Path
from time import monotonic

from voltyard.adapters.feeds.provider import FeedError, FeedRequest
from voltyard.adapters.files.history import path_beside
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.events import Schedule
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S
from voltyard.controller.trips import Trip
from voltyard.daemon.services import ControlRound, ServiceHost

log = logging.getLogger(__name__)

FILE_POLL_S = 1.0
SAVED_TABLE_FILE = "schedule-table"
TOKEN_VARIABLE = "VOLTYARD_SCHEDULE_TOKEN"
FAILURES_TO_ALERT = 3
"""A download must fail this often in a row to raise an alert. A table that cannot be used raises one at once."""

TripsByVehicle = Mapping[str, Sequence[Trip]]


class _NoFile(Enum):
    ABSENT = auto()


_FileVersion = tuple[int, int, int, int] | _NoFile
"""A file's inode, size and times of change, of which at least one differs after any write."""


def schedule_request(site: Site) -> FeedRequest | None:
    """Returns the request for `schedule.url`, or None if there is none. Raises InputError for an unusable token."""
    if site.schedule.url is None:
        return None
    token = read_secret("schedule.token_file", site.schedule.token_file, TOKEN_VARIABLE) or ""
    if not all("!" <= each <= "~" for each in token):
        raise InputError("schedule: the token must be ASCII, with no spaces")
    return FeedRequest(site.schedule.url, {}, token, {"Authorization": f"Bearer {token}"} if token else {})


class ScheduleTable:
    """Keeps the controller's schedules equal to the latest table that could be read.

    A table that comes over HTTP is saved as a file too, so that it is there after a restart.
    """

    name = "schedule"

    def __init__(self, daemon: ServiceHost, site_file: Path, directory: Path) -> None:
        self._daemon = daemon
        self._settings = daemon.site.schedule
        self._request = schedule_request(daemon.site)
        if self._settings.file:
            self._path = path_beside(site_file, self._settings.file)
        else:
            self._path = directory / SAVED_TABLE_FILE
        self._table: TripsByVehicle = {}
        self._managed_vehicles: set[str] = set()
        """The vehicles whose schedule this service sets or has yet to withdraw. Others may get theirs over MQTT."""
        self._version_read: _FileVersion | None = None
        self._alert_messages: dict[str, str] = {}
        self._file_lock = asyncio.Lock()

    def tick(self, latest: ControlRound) -> None:
        """Does nothing, since the service polls on a schedule of its own."""

    async def run(self) -> None:
        self._version_read = None  # A failure may have come between reading the file and accepting its table.
        async with asyncio.TaskGroup() as group:
            group.create_task(self._poll_file())
            if self._request:
                group.create_task(self._poll_url(self._request))

    async def put(self, body: bytes) -> tuple[TripsByVehicle, list[str]]:
        """Takes a table that was sent to the API, and returns its trips and the reader's notes.

        If it raises InputError, it has changed nothing.
        """
        if self._settings.file or self._settings.url:
            raise InputError("the schedule comes from the site file's [schedule]")
        return await self._receive_table(body)

    async def _poll_file(self) -> None:
        previous_version = None
        while True:
            async with self._file_lock:
                version = await asyncio.to_thread(self._file_version)
                # A file is read only once it has stopped changing, since half of a table looks like a short one.
                has_settled = version == previous_version
                if has_settled and version != self._version_read:
                    self._version_read = version
                    await self._read_file(exists=version is not _NoFile.ABSENT)
                previous_version = version
                self._update_controller()
            await asyncio.sleep(FILE_POLL_S)

    def _file_version(self) -> _FileVersion:
        try:
            status = self._path.stat()
        except OSError:
            return _NoFile.ABSENT
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    async def _read_file(self, *, exists: bool) -> None:
        """Reads the table. A missing file raises an alert only if the site file names it."""
        self._alert_messages.pop("file", None)
        if exists or self._settings.file:
            try:
                table, notes = await asyncio.to_thread(read_schedule, self._path, self._daemon.site)
                self._accept_table(table, notes)
            except InputError as error:
                self._alert_messages["file"] = f"The schedule cannot be read, so the last one holds: {error}"

    async def _poll_url(self, request: FeedRequest) -> None:
        # The HTTP client is loaded only for a site that has a URL.
        from voltyard.adapters.feeds.download import download

        previous_body = None
        failures = 0
        while True:
            next_poll_at = monotonic() + self._settings.poll_s
            try:
                body = await download(request, self._daemon.now())
                if body != previous_body:
                    await self._receive_table(body)
                previous_body = body
                failures = 0
                self._alert_messages.pop("url", None)
            except (FeedError, InputError) as error:
                failures += FAILURES_TO_ALERT if isinstance(error, InputError) else 1
                if failures >= FAILURES_TO_ALERT:
                    self._alert_messages["url"] = f"No schedule comes from schedule.url, so the last one holds: {error}"
            await asyncio.sleep(max(next_poll_at - monotonic(), 0))

    async def _receive_table(self, body: bytes) -> tuple[TripsByVehicle, list[str]]:
        """Saves a table that came over HTTP, and puts it in force."""
        async with self._file_lock:
            table, notes = await asyncio.to_thread(self._parse_and_save, body)
            self._version_read = await asyncio.to_thread(self._file_version)
            self._alert_messages.pop("file", None)
            self._accept_table(table, notes)
            self._update_controller()
        return table, notes

    def _parse_and_save(self, body: bytes) -> tuple[TripsByVehicle, list[str]]:
        """Replaces the saved table only if the new one can be read. Messages never name the temporary file."""
        temporary = self._path.with_suffix(".partial")
        try:
            temporary.write_bytes(body)
            table, notes = read_schedule(temporary, self._daemon.site)
            temporary.replace(self._path)
        except InputError as error:
            raise InputError(str(error).replace(str(temporary), "the table")) from None
        except OSError as error:
            raise InputError(f"the table cannot be saved: {error.strerror}") from None
        return table, [note.replace(str(temporary), "the table") for note in notes]

    def _accept_table(self, table: TripsByVehicle, notes: list[str]) -> None:
        self._managed_vehicles |= table.keys()
        self._table = table
        log.info(f"The schedule has {sum(map(len, table.values()))} trips of {len(table)} vehicles")
        for note in notes:
            log.warning(note)

    def _update_controller(self) -> None:
        now = self._daemon.now()
        self._update_schedules(now)
        self._update_alerts(now)

    def _update_schedules(self, now: float) -> None:
        """Gives the controller each schedule that has changed, and withdraws those whose last trip has ended.

        A schedule with no trip left would otherwise say that the vehicle needs no charge.
        """
        current = {name: tuple(trips) for name, trips in self._table.items() if trips and trips[-1].arrival > now}
        for name in self._managed_vehicles:
            if self._daemon.controller.state.fleet.schedules.get(name) != current.get(name):
                self._daemon.handle_event(Schedule(name, current.get(name)))
        self._managed_vehicles = set(current)

    def _update_alerts(self, now: float) -> None:
        messages = dict(self._alert_messages)
        last_arrival = max((trips[-1].arrival for trips in self._table.values() if trips), default=-inf)
        if self._table and last_arrival < now - DAY_S:
            messages["old"] = (
                "The schedule's last trip ended over a day ago. Vehicles are charged for their usual trips."
            )
        self._daemon.controller.set_external_alerts(AlertKind.SCHEDULE, messages)

"""Writes the result of `plan` or `replay` to the database, as a run with a name of its own."""

from collections.abc import Iterable, Sequence
from http import HTTPStatus
from itertools import islice

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_chain, wait_fixed

from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.delivery import BATCH_POINTS, deliver, respecting_retry_after
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import LIVE, VERSION, LineProtocol, Point, run_condition
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.fields import ID_PATTERN

MEASUREMENTS = "depot", "vehicle", "battery", "bill", "price", "departure", "run"
"""The measurements of a result. `run` is deleted last, so that an interrupted deletion is repeated next time."""
RETRY_WAITS_S = 1, 4, 15
LONGEST_WAIT_S = 60
"""A server that asks for a longer pause gets this one."""


class NamedRun:
    def __init__(self, site: Site, name: str) -> None:
        """Checks the name, and that the database can be written and read, before the result is computed."""
        if not ID_PATTERN.fullmatch(name):
            raise InputError("--to-influxdb: a name is up to 64 letters, digits, spaces and _ . : @ -")
        if name.casefold() == LIVE:
            raise InputError(f"--to-influxdb: the run {LIVE} is the daemon's; choose another name")
        self._name = name
        self._database = open_database(site, "--to-influxdb")
        self._lines = LineProtocol(site.site.id, name)
        self._condition = run_condition(site.site.id, name)
        self._database.write([self._lines.probe])
        self._exists()

    def replace(self, points: Iterable[Point], end: float) -> None:
        """Deletes any earlier run of this name, whichever days and vehicles it had, and writes the points."""
        if self._exists():
            self._delete()
        try:
            self._write([Point("run", end, {"schema": VERSION, "complete": False})])
            self._write(points)
            self._write([Point("run", end, {"schema": VERSION, "complete": True})])
        except DatabaseError as error:
            raise DatabaseError(f"{error}. The run {self._name} is incomplete; write it again") from None

    def _exists(self) -> bool:
        return bool(self._database.select(f'SELECT "schema" FROM "run" WHERE {self._condition} LIMIT 1'))

    def _delete(self) -> None:
        cause = "it is still there"
        try:
            for measurement in MEASUREMENTS:
                self._database.execute(f'DELETE FROM "{measurement}" WHERE {self._condition}')
        except DatabaseError as error:
            cause = error.cause
        if self._exists():
            raise InputError(
                f"--to-influxdb: the run {self._name} exists and cannot be deleted ({cause}); choose another name"
            )

    def _write(self, points: Iterable[Point]) -> None:
        lines = map(self._lines.of, points)
        while batch := list(islice(lines, BATCH_POINTS)):
            refused = deliver(self._write_with_retries, batch, self._lines.probe)
            if refused.points:
                raise DatabaseError(f"{self._database.name} refused {refused.points} points: {refused.cause}")

    def _write_with_retries(self, lines: Sequence[bytes]) -> None:
        retrying = Retrying(
            retry=retry_if_exception(_is_temporary),
            wait=respecting_retry_after(wait_chain(*map(wait_fixed, RETRY_WAITS_S)), LONGEST_WAIT_S),
            stop=stop_after_attempt(1 + len(RETRY_WAITS_S)),
            reraise=True,
        )
        retrying(self._database.write, lines)


def _is_temporary(error: BaseException) -> bool:
    """Returns whether the server did not answer, is overloaded, or has a fault of its own."""
    if not isinstance(error, DatabaseError):
        return False
    return error.status in (0, HTTPStatus.TOO_MANY_REQUESTS) or error.status >= HTTPStatus.INTERNAL_SERVER_ERROR

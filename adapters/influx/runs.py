"""A plan's or a replay's place in the database, under a name."""

from collections.abc import Iterable, Sequence
from itertools import islice
from time import sleep

from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.delivery import BATCH_POINTS, deliver
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import LIVE, VERSION, LineProtocol, Point, of_run
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.fields import ID_PATTERN

MEASUREMENTS = "depot", "vehicle", "battery", "bill", "price", "departure", "run"
"""All that a result holds. `run` goes last, so that a deletion that breaks off is tried again."""
RETRIES_S = 1, 4, 15


class NamedRun:
    def __init__(self, site: Site, name: str) -> None:
        """Raises unless the name is fit and the database takes points."""
        if not ID_PATTERN.fullmatch(name):
            raise InputError("--to-influxdb: a name is up to 64 letters, digits, spaces and _ . : @ -")
        if name.casefold() == LIVE:
            raise InputError(f"--to-influxdb: the run {LIVE} is the daemon's; choose another name")
        self._database, self._name = open_database(site, "--to-influxdb"), name
        self._lines, self._own = LineProtocol(site.site.id, name), of_run(site.site.id, name)
        self._database.write([self._lines.probe])
        self._exists()

    def replace(self, points: Iterable[Point], end: float) -> None:
        """Nothing of an earlier run of this name is left, whichever days and vehicles it had."""
        if self._exists():
            self._delete()
        try:
            self._write([Point("run", end, {"schema": VERSION, "complete": False})])
            self._write(points)
            self._write([Point("run", end, {"schema": VERSION, "complete": True})])
        except DatabaseError as error:
            raise DatabaseError(f"{error}. The run {self._name} is incomplete; write it again") from None

    def _exists(self) -> bool:
        return bool(self._database.select(f'SELECT "schema" FROM "run" WHERE {self._own} LIMIT 1'))

    def _delete(self) -> None:
        cause = "it is still there"
        try:
            for measurement in MEASUREMENTS:
                self._database.change(f'DELETE FROM "{measurement}" WHERE {self._own}')
        except DatabaseError as error:
            cause = error.said
        if self._exists():
            raise InputError(
                f"--to-influxdb: the run {self._name} exists and cannot be deleted ({cause}); choose another name"
            )

    def _write(self, points: Iterable[Point]) -> None:
        lines = map(self._lines.of, points)
        while batch := list(islice(lines, BATCH_POINTS)):
            refused = deliver(self._write_patiently, batch, self._lines.probe)
            if refused.points:
                raise DatabaseError(f"{self._database.name} refused {refused.points} points: {refused.cause}")

    def _write_patiently(self, lines: Sequence[bytes]) -> None:
        for wait_s in RETRIES_S:
            try:
                return self._database.write(lines)
            except DatabaseError as error:
                if 0 < error.status < 500 and error.status != 429:
                    raise
                sleep(min(max(wait_s, error.retry_after_s), 60))
        return self._database.write(lines)

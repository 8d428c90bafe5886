"""The queue of points that wait for the database: a bounded SQLite file, or memory while the disk fails.

The file is a stored format. Each row of its table `batches` holds some lines of line protocol, joined by newlines and
compressed by zlib, as `body`; their number as `points`; and as `lasting`, whether they are essential measurements.
"""

import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from voltyard.adapters.influx.delivery import BATCH_POINTS
from voltyard.adapters.storage.database import DamagedError, connect, set_aside
from voltyard.controller.errors import InputError

FILE, VERSION = "influxdb-spool.sqlite", 1
SCHEMA = """
CREATE TABLE batches (id INTEGER PRIMARY KEY AUTOINCREMENT, lasting INTEGER, points INTEGER, body BLOB);
CREATE INDEX by_worth ON batches (lasting, id)
"""
MAX_MEMORY_BYTES = 16_000_000
DISK_ERRORS = OSError, sqlite3.Error, InputError


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    essential: bool
    """Whether it is dropped only after all others when the spool is full."""
    points: int
    body: bytes
    """Line protocol, compressed by zlib."""
    id: int | None = None
    """None while it is only in memory."""


class Spool:
    """One thread adds points and another takes them. Disk errors are never raised, but shown in `failure`."""

    def __init__(self, directory: Path, limit_bytes: float) -> None:
        self._path = directory / FILE
        self._limit_bytes = limit_bytes
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._memory: deque[Batch] = deque()
        self._disk_bytes = self._memory_bytes = 0
        self._sent_id = 0
        """The last batch that was sent. A full disk may refuse even to delete, so the file may still hold it."""
        self.failure = ""
        """The last disk error, until a batch is stored again."""
        self.damage = ""
        """A sentence on damage that was found in the file."""
        self.lost_points = 0
        """The number of points that were dropped for lack of space."""

    @property
    def waiting_bytes(self) -> int:
        return self._disk_bytes + self._memory_bytes

    def add(self, lines: Sequence[bytes], essential: bool) -> None:
        """Appends the lines as one batch, and drops the oldest batches if the spool is then too large."""
        batch = Batch(essential, len(lines), zlib.compress(b"\n".join(lines)))
        with self._lock:
            self._memory.append(batch)
            self._memory_bytes += len(batch.body)
            self._sync_file()
            while self._memory_bytes > MAX_MEMORY_BYTES:
                expendable = next((each for each in self._memory if not each.essential), self._memory[0])
                self._remove_from_memory(expendable)
                self.lost_points += expendable.points

    def oldest(self) -> tuple[list[Batch], list[bytes]]:
        """Returns the oldest batches, about one request's worth, and their lines. They stay until `sent` is called."""
        batches: list[Batch] = []
        with self._lock:
            with self._catching_disk_errors():
                query = "SELECT lasting, points, body, id FROM batches WHERE id > ? ORDER BY id"
                cursor = self._open().execute(query, (self._sent_id,))
                batches = _one_request(
                    Batch(essential=bool(lasting), points=points, body=body, id=row_id)
                    for lasting, points, body, row_id in cursor
                )
                cursor.close()
            batches = batches or _one_request(iter(self._memory))
        lines: list[bytes] = []
        for batch in batches:
            try:
                lines += zlib.decompress(batch.body).split(b"\n")
            except (zlib.error, TypeError):
                self.damage = f"Part of {FILE} was damaged, and is skipped."
        return batches, lines

    def sent(self, batches: Sequence[Batch]) -> None:
        """Removes batches that the database has taken."""
        with self._lock:
            for batch in batches:
                if batch.id is not None:
                    self._sent_id = batch.id
                elif batch in self._memory:
                    self._remove_from_memory(batch)
            self._sync_file()

    def close(self) -> None:
        with self._lock:
            self._sync_file()
            self._disconnect()

    def _remove_from_memory(self, batch: Batch) -> None:
        self._memory.remove(batch)
        self._memory_bytes -= len(batch.body)

    def _sync_file(self) -> None:
        """In one transaction, deletes the batches that were sent, stores those in memory, and enforces the limit."""
        with self._catching_disk_errors():
            with self._open() as connection:
                sent_bytes = _delete_up_to(connection, self._sent_id)
                rows = ((each.essential, each.points, each.body) for each in self._memory)
                connection.executemany("INSERT INTO batches (lasting, points, body) VALUES (?, ?, ?)", rows)
                disk_bytes = self._disk_bytes - sent_bytes + self._memory_bytes
                lost_points = 0
                while disk_bytes > self._limit_bytes:
                    points, length = _delete_most_expendable(connection)
                    disk_bytes -= length
                    lost_points += points
            if self._memory:
                self.failure = ""
            self._memory.clear()
            self._memory_bytes = 0
            self._disk_bytes = disk_bytes
            self.lost_points += lost_points

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            try:
                self._connection = connect(self._path, SCHEMA, VERSION)
            except DamagedError:
                self.damage = f"{FILE} was damaged, and is set aside as {set_aside(self._path).name}."
                self._connection = connect(self._path, SCHEMA, VERSION)
            size, newest = self._connection.execute("SELECT total(length(body)), max(id) FROM batches").fetchone()
            self._disk_bytes = int(size)
            self._sent_id = min(self._sent_id, newest or 0)
        return self._connection

    @contextmanager
    def _catching_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except DISK_ERRORS as error:
            self.failure = str(error)
            # Reopening finds damage, or a disk that has come back. It reads the whole file, so a full disk skips it.
            if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_FULL:
                self._disconnect()

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(sqlite3.Error):
                connection.close()


def _delete_up_to(connection: sqlite3.Connection, last_id: int) -> int:
    """Deletes the batches up to and including `last_id`, and returns their size in bytes."""
    (size,) = connection.execute("SELECT total(length(body)) FROM batches WHERE id <= ?", (last_id,)).fetchone()
    connection.execute("DELETE FROM batches WHERE id <= ?", (last_id,))
    return int(size)


def _delete_most_expendable(connection: sqlite3.Connection) -> tuple[int, int]:
    """Deletes the oldest batch that is not essential, or else the oldest. Returns its points and its bytes."""
    query = "SELECT id, points, length(body) FROM batches ORDER BY lasting, id LIMIT 1"
    row_id, points, length = connection.execute(query).fetchone()
    connection.execute("DELETE FROM batches WHERE id = ?", (row_id,))
    return points, length


def _one_request(batches: Iterator[Batch]) -> list[Batch]:
    """Returns the first batches, until they hold enough points for one request."""
    taken = []
    points = 0
    for batch in batches:
        taken.append(batch)
        points += batch.points
        if points >= BATCH_POINTS:
            break
    return taken

"""Points that wait for the database, oldest first: in a bounded SQLite file, or in memory while the disk fails."""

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
MEMORY_BYTES = 16_000_000
DISK_ERRORS = OSError, sqlite3.Error, InputError


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    lasting: bool
    points: int
    body: bytes
    """Line protocol, compressed by zlib."""
    id: int | None = None
    """None while it is only in memory."""


class Spool:
    """For two threads: one adds, the other takes. No trouble with the disk is raised; it shows in `failure`."""

    def __init__(self, directory: Path, limit_bytes: float) -> None:
        self._path, self._limit_bytes = directory / FILE, limit_bytes
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._memory: deque[Batch] = deque()
        self._disk_bytes = self._memory_bytes = 0
        self._sent_id = 0
        """A full disk may refuse even to delete, so what has been sent is also known here."""
        self.failure = self.damage = ""
        self.lost_points = 0

    @property
    def waiting_bytes(self) -> int:
        return self._disk_bytes + self._memory_bytes

    def add(self, lines: Sequence[bytes], lasting: bool) -> None:
        batch = Batch(lasting, len(lines), zlib.compress(b"\n".join(lines)))
        with self._lock:
            self._memory.append(batch)
            self._memory_bytes += len(batch.body)
            self._store()
            while self._memory_bytes > MEMORY_BYTES:
                least = next((each for each in self._memory if not each.lasting), self._memory[0])
                self._forget(least)
                self.lost_points += least.points

    def oldest(self) -> tuple[list[Batch], list[bytes]]:
        """About one request's worth, with its lines. It stays until it is `sent`."""
        batches: list[Batch] = []
        with self._lock:
            with self._guarded():
                query = "SELECT lasting, points, body, id FROM batches WHERE id > ? ORDER BY id"
                cursor = self._open().execute(query, (self._sent_id,))
                batches = _one_request(Batch(*row) for row in cursor)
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
        with self._lock:
            for batch in batches:
                if batch.id is not None:
                    self._sent_id = batch.id
                elif batch in self._memory:
                    self._forget(batch)
            self._store()

    def close(self) -> None:
        with self._lock:
            self._store()
            self._disconnect()

    def _forget(self, batch: Batch) -> None:
        self._memory.remove(batch)
        self._memory_bytes -= len(batch.body)

    def _store(self) -> None:
        """Brings the file up to date: what was sent goes, what is in memory comes, and the limit is kept."""
        with self._guarded():
            with self._open() as connection:
                query = "SELECT total(length(body)) FROM batches WHERE id <= ?"
                size = self._disk_bytes - int(connection.execute(query, (self._sent_id,)).fetchone()[0])
                connection.execute("DELETE FROM batches WHERE id <= ?", (self._sent_id,))
                rows = ((each.lasting, each.points, each.body) for each in self._memory)
                connection.executemany("INSERT INTO batches (lasting, points, body) VALUES (?, ?, ?)", rows)
                size, lost = size + self._memory_bytes, 0
                while size > self._limit_bytes:
                    query = "SELECT id, points, length(body) FROM batches ORDER BY lasting, id LIMIT 1"
                    least, points, length = connection.execute(query).fetchone()
                    connection.execute("DELETE FROM batches WHERE id = ?", (least,))
                    size, lost = size - length, lost + points
            if self._memory:
                self.failure = ""
            self._memory.clear()
            self._disk_bytes, self._memory_bytes, self.lost_points = size, 0, self.lost_points + lost

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            try:
                self._connection = connect(self._path, SCHEMA, VERSION)
            except DamagedError:
                self.damage = f"{FILE} was damaged, and is set aside as {set_aside(self._path).name}."
                self._connection = connect(self._path, SCHEMA, VERSION)
            size, newest = self._connection.execute("SELECT total(length(body)), max(id) FROM batches").fetchone()
            self._disk_bytes, self._sent_id = int(size), min(self._sent_id, newest or 0)
        return self._connection

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except DISK_ERRORS as error:
            self.failure = str(error)
            # Opening it again finds damage, and a disk that has come back. It also reads the whole file.
            if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_FULL:
                self._disconnect()

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(sqlite3.Error):
                connection.close()


def _one_request(batches: Iterator[Batch]) -> list[Batch]:
    taken, points = [], 0
    while points < BATCH_POINTS and (batch := next(batches, None)):
        taken.append(batch)
        points += batch.points
    return taken

"""Owns the storage directory. It writes in a thread of its own, so that a slow or full disk never delays control."""

import fcntl
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import monotonic
from typing import IO

from voltyard.adapters.storage import recording, state
from voltyard.adapters.storage.database import DamagedError, connect, set_aside
from voltyard.controller.errors import VoltyardError
from voltyard.controller.live.journal import MAX_WAITING, Entry
from voltyard.controller.live.snapshot import Snapshot

log = logging.getLogger(__name__)

STALL_S = 60.0
FILES = {
    state.FILE: (state.SCHEMA, state.VERSION, state.MIGRATIONS),
    recording.FILE: (recording.SCHEMA, recording.VERSION, recording.MIGRATIONS),
}


class StateStore:
    def __init__(self, directory: Path, retention_days: int) -> None:
        """Raises VoltyardError if another daemon has the directory, or its files are from a newer version."""
        self.directory, self._retention_days = directory, retention_days
        self.snapshot = Snapshot()
        """What the directory held at the start."""
        self._damage: dict[str, str] = {}
        self._failure = ""
        self._lock: IO[bytes] | None = None
        self._connections: dict[str, sqlite3.Connection] = {}
        self._parts: dict[str, object] = {}
        self._entries: deque[Entry] = deque(maxlen=MAX_WAITING)
        self._changed = threading.Condition()
        self._due = self._closing = self._unread = False
        self._busy_since: float | None = None
        try:
            self.snapshot = self._open()
        except (OSError, sqlite3.Error) as error:
            self._failure, self._unread = str(error), True
        self._thread = threading.Thread(target=self._work, name="storage", daemon=True)
        self._thread.start()

    @property
    def alert_messages(self) -> dict[str, str]:
        """A sentence for each thing that is wrong, by subject."""
        since = self._busy_since
        failure = "the disk does not answer" if since is not None and monotonic() - since > STALL_S else self._failure
        messages = dict(self._damage)
        if failure:
            messages["disk"] = f"State cannot be saved: {failure}. Control goes on."
        return messages

    def save(self, parts: Mapping[str, object], entries: Iterable[Entry] = ()) -> None:
        """Queues parts of a snapshot and journal entries for writing. A part that is still waiting is replaced."""
        with self._changed:
            self._parts.update(parts)
            self._entries.extend(entries)
            self._due = True
            self._changed.notify_all()

    def flush(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._due and self._busy_since is None, timeout_s)

    def close(self, timeout_s: float = 5.0) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _open(self) -> Snapshot:
        if self._lock is None:
            self.directory.mkdir(parents=True, exist_ok=True)
            lock = (self.directory / "lock").open("ab")
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.close()
                raise VoltyardError(f"{self.directory}: another daemon is using this state; stop it first") from None
            self._lock = lock
        snapshot = Snapshot()
        for name, file_format in FILES.items():
            path = self.directory / name
            try:
                self._connections[name] = self._connections.get(name) or connect(path, *file_format)
                if name == state.FILE:
                    snapshot = state.read_snapshot(self._connections[name])
            except DamagedError as error:
                if name in self._connections:
                    self._connections.pop(name).close()
                self._damage[name] = f"{name} was damaged ({error}), and is set aside as {set_aside(path).name}."
                self._connections[name] = connect(path, *file_format)
        return snapshot

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._due or self._closing)
                if not self._due:
                    break
                parts, entries = dict(self._parts), list(self._entries)
                self._due = False
                self._busy_since = monotonic()
                self._parts.clear()
                self._entries.clear()
            self._failure = self._write(parts, entries)
            with self._changed:
                if self._failure:
                    self._parts = parts | self._parts
                    self._entries = deque([*entries, *self._entries], maxlen=MAX_WAITING)
                self._busy_since = None
                self._changed.notify_all()
        self._disconnect()
        if self._lock:
            self._lock.close()

    def _disconnect(self) -> None:
        while self._connections:
            self._connections.popitem()[1].close()

    def _write(self, parts: Mapping[str, object], entries: list[Entry]) -> str:
        """Returns what went wrong, if anything."""
        try:
            if len(self._connections) < len(FILES):
                found = self._open()
                if self._unread and found != Snapshot():
                    # It holds a peak and a ledger that this run never saw, so it must not be written over.
                    self._connections.pop(state.FILE).close()
                    aside = set_aside(self.directory / state.FILE).name
                    self._damage[state.FILE] = (
                        f"{state.FILE} could not be read at the start, and is set aside as {aside}."
                    )
                    self._open()
                self._unread = False
            state.write_parts(self._connections[state.FILE], parts)
            if entries:
                recording.write_entries(self._connections[recording.FILE], entries, self._retention_days)
        except (OSError, sqlite3.Error, VoltyardError) as error:
            self._disconnect()  # Opening them again finds damage, and a disk that has come back.
            return str(error)
        return ""

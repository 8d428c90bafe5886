"""Carries points from the control loop to the database.

One thread formats and spools, and another sends, so a database that hangs keeps nothing from the disk.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from math import inf
from time import monotonic, sleep

from voltyard.adapters.influx.delivery import BATCH_POINTS, Write, deliver
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import LASTING, LineProtocol, Point
from voltyard.adapters.influx.spool import Spool

log = logging.getLogger(__name__)

FLUSH_S = 1.0
"""The most that a kill loses."""
FIRST_RETRY_S, LAST_RETRY_S, LONGEST_WAIT_S = 0.5, 15.0, 600.0
STALL_S, LOSS_SHOWN_S = 60.0, 600.0
MAX_WAITING = 1000
"""Snapshots that are not yet formatted. They pile up only if the disk hangs."""
BREATH_POINTS, BREATH_S = 40, 0.0005
"""Formatting holds the interpreter's lock, so it lets go this often."""


class InfluxWriter:
    def __init__(self, write: Write, lines: LineProtocol, spool: Spool) -> None:
        self._write, self._lines, self.spool = write, lines, spool
        self._waiting: deque[Iterable[Point]] = deque()
        self._closing, self._spooled, self._news, self._abandoned = (threading.Event() for _ in range(4))
        self._threads: dict[str, threading.Thread] = {}
        self._crash: Exception | None = None
        self._failure = self._refusal = ""
        self._refused_at = self._overflowed_at = -inf
        self._busy_since = inf
        self.refused_points = 0

    def start(self) -> None:
        """It may be called again after `close`. A thread that still waits for the disk or the server carries on."""
        self._crash = None
        for event in (self._closing, self._spooled, self._abandoned):
            event.clear()
        for name, work in (("spool", self._keep_spooling), ("send", self._keep_sending)):
            if name not in self._threads or not self._threads[name].is_alive():
                thread = threading.Thread(target=self._guard, args=(work,), name=f"influxdb-{name}", daemon=True)
                thread.start()
                self._threads[name] = thread

    def check(self) -> None:
        """Raises if a thread has ended since `start`."""
        if not all(thread.is_alive() for thread in self._threads.values()):
            raise self._crash or DatabaseError("a thread that writes to InfluxDB has ended")

    def take(self, points: Iterable[Point]) -> None:
        """Returns at once. `points` is walked later, in another thread, so it must read nothing that changes."""
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(points)
        else:
            self._overflowed_at = monotonic()

    def close(self, spool_s: float = 5.0, send_s: float = 3.0) -> None:
        """Spools what waits, and gives the database a moment to take it."""
        self._closing.set()
        for thread, seconds in zip(self._threads.values(), (spool_s, send_s), strict=True):
            thread.join(seconds)
        self._abandoned.set()

    @property
    def alert_messages(self) -> dict[str, str]:
        """A sentence for each thing that is wrong, by subject."""
        now, disk = monotonic(), self.spool.failure
        if now - self._busy_since > STALL_S:
            disk = "the disk does not answer"
        found = {
            "server": self._failure and f"{self._failure}. Points wait in the spool.",
            "disk": disk and f"Points for InfluxDB cannot be spooled: {disk}. A restart would lose those that wait.",
            "damage": self.spool.damage,
            "refused": self._refusal if now - self._refused_at < LOSS_SHOWN_S else "",
            "full": "The spool for InfluxDB is full, so samples are being dropped."
            if now - self._overflowed_at < LOSS_SHOWN_S
            else "",
        }
        return {subject: text for subject, text in found.items() if text}

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self._crash = error

    def _keep_spooling(self) -> None:
        try:
            while not self._closing.wait(FLUSH_S):
                self._spool_waiting()
            self._spool_waiting()
        finally:
            self._busy_since = inf
            self._spooled.set()
            self._news.set()

    def _spool_waiting(self) -> None:
        lines: dict[bool, list[bytes]] = {True: [], False: []}
        count = 0
        for _ in range(len(self._waiting)):
            for point in self._waiting.popleft():
                own = lines[lasting := point.measurement in LASTING]
                own.append(self._lines.of(point))
                if len(own) == BATCH_POINTS:
                    self._add(own, lasting)
                if (count := count + 1) % BREATH_POINTS == 0 and not self._closing.is_set():
                    sleep(BREATH_S)
        for lasting, own in lines.items():
            if own:
                self._add(own, lasting)

    def _add(self, lines: list[bytes], lasting: bool) -> None:
        lost, self._busy_since = self.spool.lost_points, monotonic()
        self.spool.add(lines, lasting)
        lines.clear()
        self._busy_since = inf
        if self.spool.lost_points > lost:
            self._overflowed_at = monotonic()
        self._news.set()

    def _keep_sending(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._abandoned.is_set():
            self._news.clear()
            last_chance = self._spooled.is_set()
            try:
                sent = self._send_oldest()
            except DatabaseError as error:
                self._failure = str(error)
                if last_chance:
                    break
                self._spooled.wait(min(max(retry_s, error.retry_after_s), LONGEST_WAIT_S))
                retry_s = min(2 * retry_s, LAST_RETRY_S)
                continue
            if self._failure:
                log.info("InfluxDB takes points again")
            self._failure, retry_s = "", FIRST_RETRY_S
            if not sent:
                if last_chance:
                    break
                self._news.wait()
        self.spool.close()

    def _send_oldest(self) -> bool:
        batches, lines = self.spool.oldest()
        if lines and (refused := deliver(self._write, lines, self._lines.probe)).points:
            self.refused_points += refused.points
            self._refusal = f"InfluxDB refused {self.refused_points} points, which are dropped: {refused.cause}"
            self._refused_at = monotonic()
        if batches:
            self.spool.sent(batches)
        return bool(batches)

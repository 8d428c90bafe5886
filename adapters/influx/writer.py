"""Carries points from the control loop to the database.

One thread formats the points and adds them to the spool, and another sends from the spool. A database that hangs
therefore cannot keep points from reaching the disk.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf
from time import monotonic, sleep

from tenacity import Retrying, retry_if_exception_type, wait_exponential

from voltyard.adapters.influx.delivery import BATCH_POINTS, Write, deliver, respecting_retry_after
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import ESSENTIAL, LineProtocol, Point
from voltyard.adapters.influx.spool import Spool

log = logging.getLogger(__name__)

FLUSH_S = 1.0
"""Points are spooled this often, so a killed daemon loses about this many seconds of them."""
FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 15.0
"""The pause between attempts to send doubles from the first of these to the second."""
LONGEST_WAIT_S = 600.0
"""A server that asks for a longer pause gets this one."""
STALL_S = 60.0
"""A write to the spool that takes longer raises an alert."""
LOSS_ALERT_S = 600.0
"""The alert about lost points stays for this long after the last loss."""
MAX_WAITING = 1000
"""The most groups of points that wait to be formatted. They pile up only if the disk hangs."""
POINTS_BETWEEN_PAUSES, PAUSE_S = 40, 0.0005
"""Formatting holds the interpreter's lock, so it pauses regularly to let the control loop run."""


class InfluxWriter:
    def __init__(self, write: Write, lines: LineProtocol, spool: Spool) -> None:
        self._write = write
        self._lines = lines
        self.spool = spool
        self.refused_points = 0
        """The number of points that the server has refused for good."""
        self._waiting: deque[Iterable[Point]] = deque()
        self._threads: dict[str, threading.Thread] = {}
        self._thread_error: Exception | None = None

        self._spool_changed = threading.Event()
        # Closing goes through these three stages in turn.
        self._closing = threading.Event()
        self._all_spooled = threading.Event()
        self._closed = threading.Event()
        self._is_final_attempt = False
        """Whether the present attempt to send began after the last point was spooled. If it fails, none follows."""

        self._send_failure = ""
        self._refusal = ""
        self._refused_at = -inf
        self._overflowed_at = -inf
        self._spooling_since = inf

    def start(self) -> None:
        """Starts the threads, also after `close`. A thread that still waits for the disk or the server is reused."""
        self._thread_error = None
        for event in (self._closing, self._all_spooled, self._closed):
            event.clear()
        for name, work in (("spool", self._keep_spooling), ("send", self._keep_sending)):
            if name not in self._threads or not self._threads[name].is_alive():
                thread = threading.Thread(target=self._run_thread, args=(work,), name=f"influxdb-{name}", daemon=True)
                thread.start()
                self._threads[name] = thread

    def check(self) -> None:
        """Raises if a thread has ended since `start`."""
        if not all(thread.is_alive() for thread in self._threads.values()):
            raise self._thread_error or DatabaseError("a thread that writes to InfluxDB has ended")

    def submit(self, points: Iterable[Point]) -> None:
        """Queues the points. Another thread iterates them later, so a generator must read nothing that changes."""
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(points)
        else:
            self._overflowed_at = monotonic()

    def close(self, spool_s: float = 5.0, send_s: float = 3.0) -> None:
        """Waits up to `spool_s` for the last points to be spooled, and then up to `send_s` for them to be sent."""
        self._closing.set()
        for thread, seconds in zip(self._threads.values(), (spool_s, send_s), strict=True):
            thread.join(seconds)
        self._closed.set()

    @property
    def alert_messages(self) -> dict[str, str]:
        """A message for each thing that is wrong, by the alert's subject."""
        now = monotonic()
        disk_failure = "the disk does not answer" if now - self._spooling_since > STALL_S else self.spool.failure
        messages = {}
        if send_failure := self._send_failure:
            messages["server"] = f"{send_failure}. Points wait in the spool."
        if disk_failure:
            messages["disk"] = (
                f"Points for InfluxDB cannot be spooled: {disk_failure}. A restart would lose those that wait."
            )
        if self.spool.damage:
            messages["damage"] = self.spool.damage
        if now - self._refused_at < LOSS_ALERT_S:
            messages["refused"] = self._refusal
        if now - self._overflowed_at < LOSS_ALERT_S:
            messages["full"] = "The spool for InfluxDB is full, so samples are being dropped."
        return messages

    def _run_thread(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self._thread_error = error

    def _keep_spooling(self) -> None:
        try:
            while not self._closing.wait(FLUSH_S):
                self._spool_waiting()
            self._spool_waiting()
        finally:
            self._spooling_since = inf
            self._all_spooled.set()
            self._spool_changed.set()

    def _spool_waiting(self) -> None:
        """Formats the waiting points, and spools the essential ones and the others in separate batches."""
        batches: dict[bool, list[bytes]] = {True: [], False: []}
        formatted = 0
        for _ in range(len(self._waiting)):
            for point in self._waiting.popleft():
                essential = point.measurement in ESSENTIAL
                batch = batches[essential]
                batch.append(self._lines.of(point))
                if len(batch) == BATCH_POINTS:
                    self._spool_batch(batch, essential)
                    batch.clear()
                formatted += 1
                if formatted % POINTS_BETWEEN_PAUSES == 0 and not self._closing.is_set():
                    sleep(PAUSE_S)
        for essential, batch in batches.items():
            if batch:
                self._spool_batch(batch, essential)

    def _spool_batch(self, lines: list[bytes], essential: bool) -> None:
        lost_before = self.spool.lost_points
        self._spooling_since = monotonic()
        self.spool.add(lines, essential)
        self._spooling_since = inf
        if self.spool.lost_points > lost_before:
            self._overflowed_at = monotonic()
        self._spool_changed.set()

    def _keep_sending(self) -> None:
        backoff = wait_exponential(multiplier=FIRST_RETRY_S, max=LONGEST_RETRY_S)
        retrying = Retrying(
            retry=retry_if_exception_type(DatabaseError),
            wait=respecting_retry_after(backoff, LONGEST_WAIT_S),
            sleep=self._pause_unless_closing,
            stop=lambda _: self._is_final_attempt,
            reraise=True,
        )
        with suppress(DatabaseError):  # After the final attempt, the points stay in the spool for the next start.
            while retrying(self._send_or_wait):
                pass
        self.spool.close()

    def _pause_unless_closing(self, seconds: float) -> None:
        self._all_spooled.wait(seconds)

    def _send_or_wait(self) -> bool:
        """Sends one request, or waits for points if the spool is empty. Returns whether sending should go on."""
        if self._closed.is_set():
            return False
        self._spool_changed.clear()
        self._is_final_attempt = self._all_spooled.is_set()
        try:
            has_sent = self._send_oldest()
        except DatabaseError as error:
            self._send_failure = str(error)
            raise
        if self._send_failure:
            log.info("InfluxDB takes points again")
            self._send_failure = ""
        if not has_sent:
            if self._is_final_attempt:
                return False
            self._spool_changed.wait()
        return True

    def _send_oldest(self) -> bool:
        """Sends the oldest batches in the spool, and returns whether there were any."""
        batches, lines = self.spool.oldest()
        if lines:
            refused = deliver(self._write, lines, self._lines.probe)
            if refused.points:
                self.refused_points += refused.points
                self._refusal = f"InfluxDB refused {self.refused_points} points, which are dropped: {refused.cause}"
                self._refused_at = monotonic()
        if batches:
            self.spool.sent(batches)
        return bool(batches)

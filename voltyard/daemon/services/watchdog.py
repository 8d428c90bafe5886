"""systemd's watchdog, as a service of the daemon."""

import asyncio
import os
import time
from collections.abc import Callable
from math import inf

from voltyard.adapters.sd_notify import Notifier, claim_notifier
from voltyard.daemon.services import Round, Service

SIGNS_PER_TIMEOUT = 4


class Watchdog:
    """Only a round of control gives a sign of life. A timer would go on giving them while control hangs."""

    name = "watchdog"

    def __init__(self, notifier: Notifier, stop: asyncio.Event, clock: Callable[[], float] = time.monotonic) -> None:
        """`stop` is set when the whole daemon ends."""
        self._notifier, self._stop, self._clock = notifier, stop, clock
        self._signed_at = -inf
        self._status: str | None = None
        """The last that systemd has taken."""

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            # Told of a stop when only this service restarts, systemd would wait for the daemon to end, and kill it.
            if self._stop.is_set():
                self._notifier.send("STOPPING=1")
                self._notifier.close()

    def tick(self, latest: Round) -> None:
        # Neither readiness nor life depends on the broker, since a restart would not bring it back.
        status = "Connected to the broker" if latest.connected else "No connection to the broker"
        now, timeout_s = self._clock(), self._notifier.watchdog_s
        due = timeout_s is not None and now - self._signed_at >= timeout_s / SIGNS_PER_TIMEOUT
        wanted = {"READY=1": self._status is None, f"STATUS={status}": status != self._status, "WATCHDOG=1": due}
        lines = [line for line, is_wanted in wanted.items() if is_wanted]
        if lines and self._notifier.send(*lines):
            self._status = status
            if due:
                self._signed_at = now


def open_watchdog(stop: asyncio.Event) -> list[Service]:
    """Call it before the solver's process starts, which would otherwise inherit the socket's address."""
    notifier = claim_notifier(os.environ, os.getpid())
    return [Watchdog(notifier, stop)] if notifier else []

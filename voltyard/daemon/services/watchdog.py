"""systemd's watchdog, as a service of the daemon."""

import asyncio
import os
import time
from collections.abc import Callable
from math import inf

from voltyard.adapters.sd_notify import Notifier, claim_notifier
from voltyard.daemon.services import ControlRound, DaemonService

PINGS_PER_TIMEOUT = 4
"""With this many pings in each of systemd's timeouts, a late or lost one does no harm."""


class Watchdog:
    """Reports readiness and status to systemd, and pings its watchdog.

    Only a round of control sends a ping. A timer would go on sending them while control hangs.
    """

    name = "watchdog"

    def __init__(self, notifier: Notifier, stop: asyncio.Event, clock: Callable[[], float] = time.monotonic) -> None:
        """`stop` is set when the whole daemon ends."""
        self._notifier = notifier
        self._stop = stop
        self._clock = clock
        self._pinged_at = -inf
        self._status: str | None = None
        """The last status that reached systemd."""

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            # After STOPPING=1 for a mere restart of this service, systemd would wait for the daemon, and then kill it.
            if self._stop.is_set():
                self._notifier.send("STOPPING=1")
                self._notifier.close()

    def tick(self, latest: ControlRound) -> None:
        # Neither readiness nor the ping depends on the broker, since a restart would not bring it back.
        status = "Connected to the broker" if latest.connected else "No connection to the broker"
        now = self._clock()
        timeout_s = self._notifier.watchdog_s
        ping_is_due = timeout_s is not None and now - self._pinged_at >= timeout_s / PINGS_PER_TIMEOUT
        lines = []
        if self._status is None:
            lines.append("READY=1")
        if status != self._status:
            lines.append(f"STATUS={status}")
        if ping_is_due:
            lines.append("WATCHDOG=1")
        if lines and self._notifier.send(*lines):
            self._status = status
            if ping_is_due:
                self._pinged_at = now


def open_watchdog(stop: asyncio.Event) -> list[DaemonService]:
    """Returns the service in a list, which is empty unless systemd asks for notifications.

    Call it before the solver's process starts, which would otherwise inherit the socket's address.
    """
    notifier = claim_notifier(os.environ, os.getpid())
    return [Watchdog(notifier, stop)] if notifier else []

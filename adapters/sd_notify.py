"""systemd's notification protocol, as in sd_notify(3): lines of text in a datagram."""

import logging
import socket
from collections.abc import MutableMapping

from voltyard.controller.errors import InputError

log = logging.getLogger(__name__)


class Notifier:
    """Sends notifications to the socket that systemd has named."""

    def __init__(self, address: str, watchdog_s: float | None) -> None:
        self.watchdog_s = watchdog_s
        """How long systemd waits for a keep-alive message, or None if its watchdog is off."""
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._failing = False

    def send(self, *lines: str) -> bool:
        """Returns whether the message was sent. It never blocks, and logs only the first of consecutive failures."""
        try:
            self._socket.sendto("\n".join(lines).encode(), self._address)
        except OSError as error:
            if not self._failing:
                log.warning(f"systemd cannot be notified through NOTIFY_SOCKET ({error.strerror or error}); retrying")
            self._failing = True
        else:
            self._failing = False
        return not self._failing

    def close(self) -> None:
        self._socket.close()


def claim_notifier(environment: MutableMapping[str, str], pid: int) -> Notifier | None:
    """Returns a notifier, or None if systemd did not start this process.

    It removes systemd's variables from the environment, so that no child process can notify in this one's place.
    """
    address = environment.pop("NOTIFY_SOCKET", "")
    microseconds = environment.pop("WATCHDOG_USEC", "")
    watched_pid = environment.pop("WATCHDOG_PID", "")
    if not address:
        return None
    if not address.startswith(("/", "@")):
        raise InputError(f"NOTIFY_SOCKET: must start with / or @, not {address!r}")
    if microseconds and not (microseconds.isdecimal() and len(microseconds) <= 20):
        raise InputError(f"WATCHDOG_USEC: must be a whole number of microseconds, not {microseconds!r}")
    seconds = int(microseconds or 0) / 1e6 if watched_pid in ("", str(pid)) else 0
    return Notifier(address, seconds or None)

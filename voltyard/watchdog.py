"""systemd's watchdog, as a companion of the daemon."""

from voltyard.companions import Companion


def open_watchdog() -> list[Companion]:
    return []

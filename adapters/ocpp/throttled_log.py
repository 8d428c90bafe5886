"""A log that a device cannot flood."""

import logging
from math import inf
from time import monotonic

log = logging.getLogger(__package__)

QUIET_S = 300
"""After a message, others of its kind are only counted for this long."""
MAX_LENGTH = 300


def printable(text: str) -> str:
    """Returns text from a device with a question mark in place of each control character."""
    return "".join(each if each.isprintable() else "?" for each in text)


class ThrottledLog:
    """Logs at most one message of each kind in `QUIET_S`.

    A `kind` must come from a fixed set and never from the device, since one entry is kept for each.
    """

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._logged_at: dict[str, float] = {}
        self._suppressed: dict[str, int] = {}

    def info(self, kind: str, text: str) -> None:
        self._log(logging.INFO, kind, text)

    def warning(self, kind: str, text: str) -> None:
        self._log(logging.WARNING, kind, text)

    def error(self, kind: str, text: str) -> None:
        self._log(logging.ERROR, kind, text)

    def _log(self, level: int, kind: str, text: str) -> None:
        if monotonic() < self._logged_at.get(kind, -inf) + QUIET_S:
            self._suppressed[kind] = self._suppressed.get(kind, 0) + 1
            return
        self._logged_at[kind] = monotonic()
        line = f"{self._subject}: {printable(text[:MAX_LENGTH])}"
        if suppressed := self._suppressed.pop(kind, 0):
            line += f" (and {suppressed} like it before)"
        log.log(level, line)

"""Warnings that a device cannot turn into a flood."""

import logging
from math import inf
from time import monotonic

log = logging.getLogger(__package__)

QUIET_S, MAX_LENGTH = 300, 300


class ThrottledLog:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._said: dict[str, tuple[float, int]] = {}

    def __call__(self, kind: str, text: str, level: int = logging.WARNING) -> None:
        """`kind` must come from a fixed set, never from the device."""
        said_at, passed_over = self._said.get(kind, (-inf, 0))
        if monotonic() < said_at + QUIET_S:
            self._said[kind] = said_at, passed_over + 1
            return
        self._said[kind] = monotonic(), 0
        line = "".join(each if each.isprintable() else "?" for each in text[:MAX_LENGTH])
        log.log(level, f"{self._subject}: {line}" + f" (and {passed_over} like it before)" * bool(passed_over))

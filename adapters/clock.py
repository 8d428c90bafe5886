"""The clocks from which the daemon and the simulator get the time."""

import time
from dataclasses import dataclass
from typing import Protocol

JUMP_S = 2.0
"""A smaller change of the wall clock against the monotonic one does not count as a jump."""
MAX_READING_S = 0.1
"""If reading both clocks takes longer, the process was interrupted, and the two cannot be compared."""


class Clock(Protocol):
    def now(self) -> float:
        """Returns the time in POSIX seconds."""

    def jump(self) -> float:
        """Returns the seconds by which the clock has been set forward since the last call, or 0 if it was not set."""


class SystemClock:
    def __init__(self) -> None:
        self._offset = time.time() - time.monotonic()

    def now(self) -> float:
        return time.time()

    def jump(self) -> float:
        began = time.monotonic()
        now = time.time()
        ended = time.monotonic()
        if ended - began > MAX_READING_S:
            return 0.0
        offset = now - ended
        change_s = offset - self._offset
        self._offset = offset
        return change_s if abs(change_s) > JUMP_S else 0.0


@dataclass
class SteppedClock:
    """A clock that stands still until its owner sets `moment`."""

    moment: float

    def now(self) -> float:
        return self.moment

    def jump(self) -> float:
        return 0.0

"""The controller's latest command to a device, and the clocks that tell how long it stays valid."""

import time
from math import inf

from voltyard.controller.commands import Command

MAX_AHEAD_S = 10
"""A command whose time lies further in the future than this comes from before the clock was set back."""


class Clocks:
    """Timestamps come from the wall clock. Durations do not, so that setting the time prolongs no command."""

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class LatestCommand:
    """Holds the newest setpoint of a battery, or the newest PV limit, even after it has lapsed."""

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._lapses_at = -inf
        self.command: Command | None = None

    def replace(self, command: Command) -> None:
        """Keeps the command, unless a newer one has already arrived."""
        now = self._clocks.wall()
        if self.command and command.time < self.command.time <= now + MAX_AHEAD_S:
            return
        self.command = command
        self._lapses_at = self._clocks.monotonic() + command.valid_until - max(now, command.time)

    @property
    def remaining_s(self) -> float:
        """How much longer the command is valid. It is zero once the command has lapsed."""
        return max(self._lapses_at - self._clocks.monotonic(), 0.0)

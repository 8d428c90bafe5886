"""The command that holds now."""

from math import inf
from time import monotonic, time

from voltyard.controller.commands import Command

AHEAD_S = 10
"""A command stamped further ahead than this comes from before the clock was set back."""


class Clocks:
    """Stamps come from the wall clock. Durations do not, so that setting it prolongs no setpoint."""

    def wall(self) -> float:
        return time()

    def steady(self) -> float:
        return monotonic()


class Order:
    def __init__(self, clocks: Clocks) -> None:
        self._clocks, self._lapses_at = clocks, -inf
        self.command: Command | None = None

    def take(self, command: Command) -> None:
        now = self._clocks.wall()
        if self.command and command.time < self.command.time <= now + AHEAD_S:
            return
        self.command = command
        self._lapses_at = self._clocks.steady() + command.valid_until - max(now, command.time)

    @property
    def left_s(self) -> float:
        """Zero once it has lapsed."""
        return max(self._lapses_at - self._clocks.steady(), 0.0)

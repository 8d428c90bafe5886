"""The interface between the gateway and its drivers for real equipment.

A driver translates between one device protocol and the controller's events and commands, so that the controller needs
to know no device protocol.
"""

from collections.abc import Callable
from typing import Protocol

from voltyard.controller.commands import Command
from voltyard.controller.live.events import Event

Publish = Callable[[Event], None]
"""Sends an event to the controller without blocking. The event is dropped while the broker is unreachable."""


class Driver(Protocol):
    """What the gateway needs from the driver of one protocol."""

    async def run(self) -> None:
        """Runs until it is cancelled. It handles its devices' faults itself, since an exception ends the gateway."""

    def handle_command(self, command: Command) -> None:
        """Receives every command of the site, and ignores those for other devices. It must not block."""

    def republish(self) -> None:
        """Publishes the present state again, because the broker or the controller has come back."""

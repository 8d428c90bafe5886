"""Drivers for real equipment. Each translates to and from the topics, so the controller learns of no protocol."""

from collections.abc import Callable
from typing import Protocol

from voltyard.controller.commands import Command
from voltyard.controller.live.events import Event

Publish = Callable[[Event], None]
"""Returns at once. Nothing is kept while the broker is away."""


class Driver(Protocol):
    async def run(self) -> None:
        """Until it is cancelled. It deals with its devices' faults itself; what it raises ends the gateway."""

    def obey(self, command: Command) -> None:
        """Is given every command of the site, and passes over those that are not for its devices. Must not block."""

    def repeat(self) -> None:
        """The broker or the controller is back, and should be told the present state again."""

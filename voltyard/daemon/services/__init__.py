"""Work that runs beside control, and is shown each of its rounds: the page, the database, the watchdog."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from voltyard.controller.commands import Command
from voltyard.controller.live.journal import Entry


@dataclass(frozen=True, slots=True)
class Round:
    now: float
    commands: Sequence[Command]
    entries: Sequence[Entry]
    """What the journal has gained since the last round."""
    dropped_messages: int
    connected: bool
    """Whether the broker is there."""


class Service(Protocol):
    name: str
    """It is the subject of the alert that a failure raises."""

    async def run(self) -> None:
        """Runs until it is cancelled. After a failure here or in `tick`, it is called again on the same object."""

    def tick(self, latest: Round) -> None:
        """It is called on the control path, up to many times a second, so it must return at once."""

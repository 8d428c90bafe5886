"""Services are the work that runs beside the control loop, such as the operator's page, logging and the watchdog.

This module defines both sides of the contract: what the daemon calls on a service (`DaemonService`), and what a service
may use of the daemon (`ServiceHost`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.inbox import Inbox
from voltyard.controller.commands import Command
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.live.events import Event
from voltyard.controller.live.journal import Entry
from voltyard.controller.site import Site


@dataclass(frozen=True, slots=True)
class ControlRound:
    """What happened in one pass of the control loop."""

    now: float
    commands: Sequence[Command]
    entries: Sequence[Entry]
    """What the journal has gained since the last round."""
    dropped_messages: int
    connected: bool
    """Whether the daemon is connected to the broker."""


class DaemonService(Protocol):
    """A part of the daemon that may fail, and be restarted, while control goes on."""

    name: str
    """It is the subject of the alert that a failure raises."""

    async def run(self) -> None:
        """Runs until it is cancelled. After a failure here or in `tick`, it is called again on the same object."""

    def tick(self, latest: ControlRound) -> None:
        """Is called by the control loop after each round, up to many times a second, so it must return at once."""


class ServiceHost(Protocol):
    """What a service may use of the daemon that runs it."""

    site: Site
    controller: Controller
    inbox: Inbox
    connections: dict[str, MqttConnection]
    """A service adds its own connection here, under its name, to get an alert if the broker refuses a subscription."""

    def now(self) -> float:
        """Returns the time by the daemon's clock, in seconds since the epoch."""

    def handle_event(self, event: Event) -> None:
        """Hands an event to the controller, as if it had come over the site's topics."""

    async def override(self, vehicle: str, override: Override) -> None:
        """Puts an operator's override in force, and saves it."""

    async def correct_peak(self, peak_kw: float) -> None:
        """Replaces the peak of the present billing period, and saves it."""

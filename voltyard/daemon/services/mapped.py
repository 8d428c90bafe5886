"""The service for devices with MQTT topics of their own, which the site file maps in [[inputs]] and [[outputs]].

It has its own connection to the broker, so that a flood of messages on these topics delays nothing else.
"""

import asyncio
from functools import partial

from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.mapping.inputs import MappedInputs
from voltyard.adapters.mqtt.mapping.outputs import MappedOutputs, cut_to_fallback
from voltyard.adapters.mqtt.message_filter import MessageFilter
from voltyard.adapters.mqtt.throttle import METER_RATE
from voltyard.adapters.mqtt.topics import command_topic
from voltyard.controller.commands import Command
from voltyard.daemon.services import ControlRound, ServiceHost


class MappedTopics:
    """Turns messages on mapped input topics into events, and commands into messages on mapped output topics."""

    name = "mapped topics"

    def __init__(self, daemon: ServiceHost) -> None:
        site = daemon.site
        self._daemon = daemon
        self._inputs = MappedInputs(site)
        self._outputs = MappedOutputs(site)
        self._last_commands: dict[str, Command] = {}
        """For each device, it holds the last command that went out."""
        self._input_error: Exception | None = None
        topics = list(self._inputs.by_topic)
        message_filter = MessageFilter(site, daemon.now, daemon.inbox.drop, dict.fromkeys(topics, METER_RATE))
        self._connection = MqttConnection(
            site,
            topics,
            self._on_message,
            daemon.controller.resend,
            message_filter=message_filter,
            prefix="",
            on_retained=partial(self._on_message, retained=True),
        )
        daemon.connections[self.name] = self._connection

    async def run(self) -> None:
        """Keeps the connection. However this ends, it first cuts the devices back to their fallback power."""
        self._input_error = None
        connection = asyncio.create_task(self._connection.run())
        try:
            await asyncio.shield(connection)  # The connection must outlive a cancellation, to send the fallback.
        finally:
            try:
                self._fall_back()
                await self._connection.flush()
            finally:
                connection.cancel()
                await asyncio.wait([connection])

    def tick(self, latest: ControlRound) -> None:
        if not self._daemon.site.control.shadow:
            for command in latest.commands:
                self._send(command)
        if self._input_error:
            raise self._input_error

    def _send(self, command: Command) -> None:
        """Sends the command if the broker is there. The controller repeats every command once it is back."""
        if self._connection.connected.is_set():
            self._connection.send(*self._outputs.messages(command))
            self._last_commands[command_topic(command)] = command

    def _on_message(self, topic: str, payload: bytes, retained: bool = False) -> None:
        now = self._daemon.now()
        drop = partial(self._daemon.inbox.drop, topic, now=now)
        try:
            for event in self._inputs.read(topic, payload, now, retained, drop):
                self._daemon.handle_event(event)
        except Exception as error:
            # The next round raises it. Raised here, it would end the connection before the devices are cut back.
            self._input_error = error

    def _fall_back(self) -> None:
        """Sends each device its fallback power, since a mapped device may not know that a lease ends."""
        # Feeding back ends last, since it may be what makes room for the chargers.
        for command in sorted(self._last_commands.values(), key=lambda each: each.power_kw < 0):
            if lowered := cut_to_fallback(self._daemon.site, command):
                self._send(lowered)


def open_mapped(daemon: ServiceHost) -> list[MappedTopics]:
    """Returns the service in a list, which is empty if the site maps no topics."""
    return [MappedTopics(daemon)] if daemon.site.inputs or daemon.site.outputs else []

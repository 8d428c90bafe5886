"""Mapped topics in the daemon. They have a connection of their own, so a flood there delays nothing else."""

import asyncio
from functools import partial

from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.mapping.inputs import MappedInputs
from voltyard.adapters.mqtt.mapping.outputs import MappedOutputs, cut_to_fallback
from voltyard.adapters.mqtt.message_filter import MessageFilter
from voltyard.adapters.mqtt.throttle import METER
from voltyard.adapters.mqtt.topics import command_topic
from voltyard.controller.commands import Command
from voltyard.daemon.daemon import Daemon
from voltyard.daemon.services import Round


class MappedTopics:
    name = "mapped topics"

    def __init__(self, daemon: Daemon) -> None:
        site, self._daemon = daemon.site, daemon
        self._inputs, self._outputs = MappedInputs(site), MappedOutputs(site)
        self._last: dict[str, Command] = {}
        """For each device, it holds the last command that went out."""
        self._hearing_error: Exception | None = None
        topics = list(self._inputs.by_topic)
        gate = MessageFilter(site, daemon.now, daemon.inbox.drop, dict.fromkeys(topics, METER))
        self._connection = MqttConnection(
            site,
            topics,
            self._hear,
            daemon.controller.resend,
            gate=gate,
            prefix="",
            on_retained=partial(self._hear, retained=True),
        )
        daemon.connections[self.name] = self._connection

    async def run(self) -> None:
        self._hearing_error = None
        connection = asyncio.create_task(self._connection.run())
        try:
            await asyncio.shield(connection)
        finally:
            try:
                self._fall_back()
                await self._connection.flush()
            finally:
                connection.cancel()
                await asyncio.wait([connection])

    def tick(self, latest: Round) -> None:
        if not self._daemon.site.control.shadow:
            for command in latest.commands:
                self._send(command)
        if self._hearing_error:
            raise self._hearing_error

    def _send(self, command: Command) -> None:
        """Without a connection nothing goes out. The controller repeats every command once it is back."""
        if self._connection.connected.is_set():
            self._connection.send(*self._outputs.messages(command))
            self._last[command_topic(command)] = command

    def _hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        daemon, now = self._daemon, self._daemon.now()
        drop = partial(daemon.inbox.drop, topic, now=now)
        try:
            for event in self._inputs.read(topic, payload, now, retained, drop):
                daemon.take(event)
        except Exception as error:
            # The next round raises it. Raised here, it would end the connection before the devices are cut back.
            self._hearing_error = error

    def _fall_back(self) -> None:
        """Stands in for the lapse of each command, which these devices may not know."""
        # Feeding back ends last, since it may be what makes room for the chargers.
        for command in sorted(self._last.values(), key=lambda each: each.power_kw < 0):
            if lowered := cut_to_fallback(self._daemon.site, command):
                self._send(lowered)


def open_mapped(daemon: Daemon) -> list[MappedTopics]:
    return [MappedTopics(daemon)] if daemon.site.inputs or daemon.site.outputs else []

"""Mapped topics in the daemon. They have a connection of their own, so a flood there delays nothing else."""

import asyncio
from dataclasses import replace
from functools import partial

from adapters.mapping.inputs import Inputs
from adapters.mapping.outputs import Outputs
from adapters.mqtt.connection import Connection
from adapters.mqtt.gate import Gate
from adapters.mqtt.throttle import METER
from adapters.mqtt.topics import command_topic
from controller.commands import Command, Reason
from voltyard.daemon import Daemon
from voltyard.services import Round


class Mapped:
    def __init__(self, daemon: Daemon) -> None:
        site, self._daemon = daemon.site, daemon
        self._inputs, self._outputs = Inputs(site), Outputs(site)
        self._last: dict[str, Command] = {}
        topics = list(self._inputs.by_topic)
        gate = Gate(site, daemon.now, daemon.inbox.drop, dict.fromkeys(topics, METER))
        self._connection = Connection(
            site,
            topics,
            self._hear,
            daemon.controller.resend,
            gate=gate,
            prefix="",
            on_retained=partial(self._hear, retained=True),
        )

    async def run(self) -> None:
        connection = asyncio.create_task(self._connection.run())
        try:
            await asyncio.shield(connection)
        finally:
            self._fall_back()
            await self._connection.flush()
            connection.cancel()
            await asyncio.wait([connection])

    def tick(self, latest: Round) -> None:
        if not self._daemon.site.control.shadow:
            for command in latest.commands:
                self._last[command_topic(command)] = command
                self._connection.send(*self._outputs.messages(command))

    def _hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        daemon, now = self._daemon, self._daemon.now()
        for event in self._inputs.read(
            topic, payload, now, retained, lambda cause: daemon.inbox.drop(topic, cause, now)
        ):
            daemon.take(event)

    def _fall_back(self) -> None:
        """These devices may never lapse. None is raised, since others may hold their higher setpoints a while yet."""
        for command in self._last.values():
            if (safe_kw := min(max(command.power_kw, 0.0), command.fallback_kw)) != command.power_kw:
                self._connection.send(
                    *self._outputs.messages(replace(command, power_kw=safe_kw, reason=Reason.NO_PLAN))
                )


def open_mapped(daemon: Daemon) -> list[Mapped]:
    return [Mapped(daemon)] if daemon.site.inputs or daemon.site.outputs else []

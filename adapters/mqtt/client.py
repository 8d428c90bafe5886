"""aiomqtt's client, made to keep up with a busy broker. Every use of aiomqtt's private parts is in this file."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from time import monotonic
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from voltyard.adapters.mqtt.topics import MqttMessage

T = TypeVar("T")

READ_SLICE_S = 0.02
"""The longest that reading keeps the event loop to itself."""
FIRST_FAILURE_CODE = 0x80
"""A lower code in the answer to a subscription is the quality of service that the broker grants."""

# paho logs each failed attempt to connect. Connection says it once, and says what to do.
_unheard = logging.Logger(__name__, logging.CRITICAL)


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without answering the login."""


class MqttClient(aiomqtt.Client):
    def __init__(self, host: str, port: int, receive: Callable[[str, bytes], None], **options: Any) -> None:
        """Messages go straight to `receive`: aiomqtt's iterator spends a task and several turns of the loop on each."""
        super().__init__(host, port, logger=_unheard, **options)
        self._receive, self._received = receive, False
        self.retained = False
        """Of the message that is being received."""
        self._read_packet = self._client.loop_read
        self._client.loop_read = self._read_packets  # type: ignore[method-assign]

    async def publish_all(self, prefix: str, messages: Sequence[MqttMessage]) -> None:
        """A broker acknowledges in order, so only the last is waited for."""
        *rest, last = messages
        for each in rest:
            self._client.publish(prefix + each.topic, each.payload, each.qos, each.retain)
        await self.publish(prefix + last.topic, last.payload, last.qos, last.retain)

    async def subscribe_all(self, topics: Sequence[str], qos: int) -> list[str]:
        """Returns the topics that the broker refuses. aiomqtt raises no error for those."""
        if not topics:
            return []
        answers = await self.subscribe([(topic, qos) for topic in topics])
        codes = [each.value if isinstance(each, ReasonCode) else each for each in answers]
        granted = {topic for topic, code in zip(topics, codes, strict=False) if code < FIRST_FAILURE_CODE}
        return [topic for topic in topics if topic not in granted]

    async def until_lost(self) -> None:
        """Raises MqttError when the connection ends."""
        await anext(self.messages)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        # Python 3.11's wait_for swallows a cancellation that comes together with the answer, and a stop would hang.
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None

    def _read_packets(self, max_packets: int = 1) -> MQTTErrorCode:
        # aiomqtt reads one packet in each turn of the loop. If a turn also holds a decision, the socket backs up.
        deadline = monotonic() + READ_SLICE_S
        while True:
            self._received = False
            code = self._read_packet(max_packets)
            if code or not self._received or monotonic() > deadline:
                return code

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._received, self.retained = True, bool(message.retain)
        self._receive(message.topic, bytes(message.payload))

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt watches the socket one turn of the loop later, by when a lost connection may have closed it.
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        # This is how a refused client certificate shows under TLS 1.3. aiomqtt would report a timeout.
        if not self._connected.done():
            self._connected.set_exception(HungUpError())
            self._connected.exception()  # asyncio would log it, if the attempt has been given up already.
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **named)

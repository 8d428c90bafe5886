"""One session with an MQTT broker, through aiomqtt.

`MqttClient` uses aiomqtt's public interface. `_PatchedClient` holds the few changes that this does not allow, each with
its reason. They reach into private parts, which is why aiomqtt is pinned to one minor version.
"""

import asyncio
import logging
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, Self

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from voltyard.adapters.mqtt.topics import MqttMessage

TIMEOUT_S = 5.0
"""How long the broker may take to acknowledge a login, a subscription or a message."""
KEEPALIVE_S = 15
READ_SLICE_S = 0.02
"""The longest time for which reading may occupy the event loop."""
MAX_UNACKNOWLEDGED = 1000
"""With paho's default of 20, the setpoints of a large depot would need many round trips."""
BAD_LOGIN_REASONS = "Bad user name or password", "Not authorized"
FIRST_FAILURE_CODE = 0x80
"""A lower code in the answer to a subscription is the quality of service that the broker grants."""

# paho logs each failed attempt to connect. MqttConnection logs it once, and says what to do.
_silent_log = logging.Logger(__name__, logging.CRITICAL)

MessageHandler = Callable[[str, bytes], None]
"""Takes a message's topic and payload."""


class MqttError(Exception):
    """The connection could not be made, or has ended."""


class BadLoginError(MqttError):
    """The broker refused the user name or the password."""


class HungUpError(MqttError):
    """The broker closed the connection without answering the login.

    This is how a refused client certificate shows under TLS 1.3, and plain MQTT on a port that expects TLS.
    """


class ConnectionLostError(MqttError):
    def __init__(self) -> None:
        super().__init__("the connection was lost")


class MqttClient:
    """An asynchronous context manager that connects on entry and disconnects on exit. It can be used once.

    Incoming messages go to `on_message`, or to `on_retained` if that is given and the message is a retained one.
    """

    def __init__(
        self,
        host: str,
        port: int,
        on_message: MessageHandler,
        *,
        on_retained: MessageHandler | None = None,
        username: str | None = None,
        password: str | None = None,
        tls_context: ssl.SSLContext | None = None,
        will: MqttMessage | None = None,
        socket_options: Sequence[tuple[int, int, int]] = (),
    ) -> None:
        def deliver(message: aiomqtt.Message) -> None:
            handler = on_retained if on_retained and message.retain else on_message
            handler(message.topic.value, message.payload)

        self._client = _PatchedClient(
            host,
            port,
            deliver,
            username=username,
            password=password,
            tls_context=tls_context,
            will=aiomqtt.Will(will.topic, will.payload, will.qos, will.retain) if will else None,
            socket_options=socket_options,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            max_inflight_messages=MAX_UNACKNOWLEDGED,
            logger=_silent_log,
        )

    async def __aenter__(self) -> Self:
        """Connects and logs in. Raises MqttError if either fails."""
        with _plain_errors():
            await self._client.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        """Disconnects cleanly if the broker is still there, so that it does not publish the will."""
        with suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)

    async def publish_all(self, prefix: str, messages: Sequence[MqttMessage]) -> None:
        """Publishes the messages under `prefix`. A broker acknowledges in order, so only the last one is awaited."""
        *earlier, last = messages
        for each in earlier:
            self._client.publish_without_waiting(prefix + each.topic, each.payload, each.qos, each.retain)
        with _plain_errors():
            await self._client.publish(prefix + last.topic, last.payload, last.qos, last.retain)

    async def subscribe(self, subscriptions: Sequence[tuple[str, int]]) -> list[str]:
        """Subscribes to each topic at its quality of service, and returns the topics that the broker refuses."""
        if not subscriptions:
            return []
        with _plain_errors():
            answers = await self._client.subscribe(list(subscriptions))
        topics = [topic for topic, _ in subscriptions]
        codes = [each.value if isinstance(each, ReasonCode) else each for each in answers]
        granted = {topic for topic, code in zip(topics, codes, strict=False) if code < FIRST_FAILURE_CODE}
        return [topic for topic in topics if topic not in granted]

    async def until_lost(self) -> None:
        """Waits for the connection to end, and then raises ConnectionLostError."""
        with suppress(aiomqtt.MqttError):
            await anext(self._client.messages)  # No message is ever queued, so this ends only with the connection.
        raise ConnectionLostError


def raise_if_cancelled() -> None:
    """Restores a cancellation that came together with a result or an error. Without this, a stop could hang.

    In Python 3.11, both `asyncio.wait_for`, which aiomqtt uses, and a task group can drop such a cancellation.
    """
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turns the errors of a call to aiomqtt into this module's, whose texts are meant for an installer."""
    try:
        yield
    except aiomqtt.MqttCodeError as error:
        if str(error.rc) in BAD_LOGIN_REASONS:
            raise BadLoginError(str(error.rc)) from None
        if isinstance(error.rc, ReasonCode):
            raise MqttError(f"it refused the connection: {error.rc}") from None
        raise ConnectionLostError from None
    except aiomqtt.MqttError as error:
        raise MqttError("the broker does not answer" if str(error) == "Operation timed out" else str(error)) from None
    raise_if_cancelled()


class _PatchedClient(aiomqtt.Client):
    def __init__(self, host: str, port: int, deliver: Callable[[aiomqtt.Message], None], **options: Any) -> None:
        self._has_delivered = False
        client = self

        class DirectQueue(asyncio.Queue[aiomqtt.Message]):
            """Delivers at once. aiomqtt's iterator takes three turns of the event loop for each message."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                client._has_delivered = True
                deliver(item)

        super().__init__(host, port, queue_type=DirectQueue, **options)
        self._read_one_packet = self._client.loop_read
        self._client.loop_read = self._read_waiting_packets  # type: ignore[method-assign]

    def publish_without_waiting(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        """aiomqtt's `publish` waits for the acknowledgement, so each setpoint would need a round trip or a task."""
        self._client.publish(topic, payload, qos, retain)

    def _read_waiting_packets(self, max_packets: int = 1) -> MQTTErrorCode:
        """aiomqtt reads one packet in each turn of the event loop. A turn can hold a decision, so it falls behind."""
        deadline = monotonic() + READ_SLICE_S
        while True:
            self._has_delivered = False
            code = self._read_one_packet(max_packets)
            if code or not self._has_delivered or monotonic() > deadline:
                return code

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt begins to watch the socket a turn later, and raises if a lost connection has closed it by then."""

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
        """aiomqtt reports a broker that hangs up before the login as a timeout, which points to the wrong cause."""
        if not self._connected.done():
            self._connected.set_exception(HungUpError())
            self._connected.exception()  # asyncio would log it, if the attempt has been given up already.
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **named)

"""One session with an MQTT broker: paho's client, driven by the asyncio event loop.

It uses only paho's public interface for external event loops: `loop_read`, `loop_write`, `loop_misc` and the socket
callbacks. The wrapper aiomqtt is not used. Measured with version 2.5, it took 2.5 times the CPU time for a message, and
delivered less than one message in each turn of the event loop. A turn of the daemon can also hold a control decision,
so the socket would back up.
"""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from voltyard.adapters.mqtt.topics import MqttMessage

TIMEOUT_S = 5.0
"""How long the broker may take to acknowledge a login, a subscription or a message."""
KEEPALIVE_S = 15
KEEPALIVE_CHECK_S = 1.0
READ_SLICE_S = 0.02
"""The longest time for which reading may occupy the event loop."""
MAX_UNACKNOWLEDGED = 1000
"""With paho's default of 20, the setpoints of a large depot would need many round trips."""
BAD_LOGIN_REASONS = "Bad user name or password", "Not authorized"
LOGIN_ID = 0
"""A login has no packet id, so it is awaited under the one number that MQTT never uses as an id."""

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
        self._host, self._port = host, port
        self._on_message = on_message
        self._on_retained = on_retained or on_message
        self._socket_options = socket_options
        self._loop = asyncio.get_running_loop()
        self._acknowledgements: dict[int, asyncio.Future[list[ReasonCode]]] = {}
        """The acknowledgements that are being awaited, by packet id."""
        self._received_message = False
        self._closed = asyncio.Event()

        self._paho = paho.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._paho.max_inflight_messages_set(MAX_UNACKNOWLEDGED)
        if username is not None:
            self._paho.username_pw_set(username, password)
        if tls_context is not None:
            self._paho.tls_set_context(tls_context)
        if will is not None:
            self._paho.will_set(will.topic, will.payload, will.qos, will.retain)

    async def __aenter__(self) -> Self:
        """Connects and logs in. Raises MqttError if either fails."""
        try:
            # The name lookup and the handshakes block. No callback is set yet, so none runs in the other thread.
            await asyncio.to_thread(self._paho.connect, self._host, self._port, KEEPALIVE_S)
        except OSError as error:
            raise MqttError(str(error)) from None
        self._attach_to_event_loop()
        try:
            await self._await_login()
        except BaseException:
            self._close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        """Disconnects cleanly if the broker is still there, so that it does not publish the will."""
        try:
            if not self._closed.is_set():
                self._paho.disconnect()
                with suppress(TimeoutError):
                    async with asyncio.timeout(TIMEOUT_S):
                        await self._closed.wait()
        finally:
            self._close()

    async def publish_all(self, prefix: str, messages: Sequence[MqttMessage]) -> None:
        """Publishes the messages under `prefix`. A broker acknowledges in order, so only the last one is awaited."""
        self._check_connected()
        queued = [self._paho.publish(prefix + each.topic, each.payload, each.qos, each.retain) for each in messages]
        last = queued[-1]
        if last.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise MqttError(f"a message could not be published: {paho.error_string(last.rc)}")
        await self._await_acknowledgement(last.mid)

    async def subscribe(self, subscriptions: Sequence[tuple[str, int]]) -> list[str]:
        """Subscribes to each topic at its quality of service, and returns the topics that the broker refuses."""
        if not subscriptions:
            return []
        self._check_connected()
        _, packet_id = self._paho.subscribe(list(subscriptions))
        assert packet_id is not None
        reasons = await self._await_acknowledgement(packet_id)
        topics = [topic for topic, _ in subscriptions]
        granted = {topic for topic, reason in zip(topics, reasons, strict=False) if not reason.is_failure}
        return [topic for topic in topics if topic not in granted]

    async def until_lost(self) -> None:
        """Waits for the connection to end, and then raises ConnectionLostError."""
        await self._closed.wait()
        raise ConnectionLostError

    def _check_connected(self) -> None:
        if self._closed.is_set():
            raise ConnectionLostError

    async def _await_login(self) -> None:
        try:
            (reason,) = await self._await_acknowledgement(LOGIN_ID)
        except ConnectionLostError:
            raise HungUpError from None
        if str(reason) in BAD_LOGIN_REASONS:
            raise BadLoginError(str(reason))
        if reason.is_failure:
            raise MqttError(f"it refused the connection: {reason}")

    async def _await_acknowledgement(self, packet_id: int) -> list[ReasonCode]:
        acknowledgement: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._acknowledgements[packet_id] = acknowledgement
        try:
            # Python 3.11's wait_for swallows a cancellation that comes together with the answer, and a stop would hang.
            async with asyncio.timeout(TIMEOUT_S):
                return await acknowledgement
        except TimeoutError:
            raise MqttError("the broker does not answer") from None
        finally:
            del self._acknowledgements[packet_id]

    def _attach_to_event_loop(self) -> None:
        """Makes the event loop read and write the socket that paho has just opened."""
        connected_socket: Any = self._paho.socket()
        if connected_socket is None:
            raise HungUpError
        self._socket = connected_socket
        for option in self._socket_options:
            self._socket.setsockopt(*option)

        client, loop = self._paho, self._loop
        client.on_connect = lambda _client, _data, _flags, reason, _properties: self._acknowledge(LOGIN_ID, [reason])
        client.on_subscribe = lambda _client, _data, packet_id, reasons, _: self._acknowledge(packet_id, reasons)
        client.on_publish = lambda _client, _data, packet_id, reason, _: self._acknowledge(packet_id, [reason])
        client.on_message = self._handle_message
        client.on_socket_register_write = self._start_writing
        client.on_socket_unregister_write = self._stop_writing
        client.on_socket_close = lambda *_: self._close()

        loop.add_reader(self._socket, self._read)
        if client.want_write():
            self._start_writing()
        self._keepalive_task = loop.create_task(self._keep_alive())

    def _acknowledge(self, packet_id: int, reasons: list[ReasonCode]) -> None:
        acknowledgement = self._acknowledgements.get(packet_id)
        if acknowledgement is not None and not acknowledgement.done():
            acknowledgement.set_result(reasons)

    def _handle_message(self, _client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        self._received_message = True
        handler = self._on_retained if message.retain else self._on_message
        handler(message.topic, bytes(message.payload))

    def _read(self) -> None:
        """Reads messages until none is left or the time slice is used up. An error ends the connection."""
        deadline = monotonic() + READ_SLICE_S
        while not self._closed.is_set():
            self._received_message = False
            try:
                self._paho.loop_read()
            except Exception:
                self._close()
            may_read_more = self._received_message and monotonic() <= deadline
            if not may_read_more and not self._has_decrypted_bytes():
                return

    def _has_decrypted_bytes(self) -> bool:
        """Returns whether TLS holds bytes that it has taken from the socket. The event loop cannot see those."""
        return isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() > 0

    def _start_writing(self, *_: object) -> None:
        self._loop.add_writer(self._socket, self._write)

    def _stop_writing(self, *_: object) -> None:
        self._loop.remove_writer(self._socket)

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception:
            self._close()

    async def _keep_alive(self) -> None:
        """Lets paho send its pings, and close the socket if they go unanswered."""
        while True:
            await asyncio.sleep(KEEPALIVE_CHECK_S)
            self._paho.loop_misc()

    def _close(self) -> None:
        """Detaches and closes the socket, and fails every call that still waits for the broker."""
        if self._closed.is_set():
            return
        self._closed.set()
        self._keepalive_task.cancel()
        self._paho.on_socket_register_write = None
        self._paho.on_socket_unregister_write = None
        self._loop.remove_reader(self._socket)
        self._loop.remove_writer(self._socket)
        self._socket.close()
        for acknowledgement in self._acknowledgements.values():
            if not acknowledgement.done():
                acknowledgement.set_exception(ConnectionLostError())

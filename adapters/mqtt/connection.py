"""A connection to the broker that reconnects by itself, and whose `send` never blocks."""

import asyncio
import logging
import re
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type, wait_exponential

from voltyard.adapters.mqtt.client import (
    BadLoginError,
    HungUpError,
    MessageHandler,
    MqttClient,
    MqttError,
    raise_if_cancelled,
)
from voltyard.adapters.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from voltyard.adapters.mqtt.message_filter import MessageFilter
from voltyard.adapters.mqtt.throttle import RawMessage
from voltyard.adapters.mqtt.topics import MAX_READING_BYTES, MqttMessage, topic_prefix
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mqtt import Mqtt

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 5.0
"""The pause between attempts to connect doubles from the first of these to the second."""
MAX_OUTGOING = 20_000
"""While this many messages wait to be published, further ones are discarded."""
RELEASE_S = 0.01
"""How often the filter is asked for the messages that it has held back."""
RESUBSCRIBE_S = 30.0
"""A refused subscription is tried again this often, so that correcting the broker's rights needs no restart."""
MAX_TOPICS_NAMED = 5


def explain_refusal(topics: Sequence[str]) -> str:
    """Returns the rest of a sentence that starts with "the broker", for one that refuses these subscriptions."""
    named = ", ".join(topics[:MAX_TOPICS_NAMED])
    if len(topics) > MAX_TOPICS_NAMED:
        named += f" and {len(topics) - MAX_TOPICS_NAMED} more"
    return f"refuses the subscription to {named}, so nothing is received there; give mqtt.username the right to read"


def explain_failure(error: BaseException, settings: Mqtt) -> str:
    """Returns why a connection failed, and which keys of the site file to check."""
    if isinstance(error, BadLoginError):
        return f"it refused the login; check mqtt.username, and mqtt.password_file or {PASSWORD_VARIABLE}"
    if isinstance(error, HungUpError):
        wanted = "a client certificate that it trusts in mqtt.cert_file" if settings.tls else "mqtt.tls"
        return f"it hung up before the login; it may want {wanted}"
    text = re.sub(r" \(_ssl\.c:\d+\)", "", str(error))
    if "certificate verify failed: " in text:
        return f"its certificate is not trusted: {text.partition('failed: ')[2]}; check mqtt.ca_file and mqtt.host"
    if "SSL" in text:
        return f"the TLS handshake failed: {text}; check mqtt.port and mqtt.cert_file"
    return text


def _topic_pattern(prefix: str, topic_filters: Sequence[str]) -> re.Pattern[str]:
    """Returns a pattern for the topics that the filters match. Its first group is the topic without the prefix."""
    alternatives = [re.escape(each).replace(r"\+", "[^/]*").replace(r"\#", ".*") for each in topic_filters]
    return re.compile(f"{re.escape(prefix)}({'|'.join(alternatives)})")


class MqttConnection:
    """Subscribes to `topics`, passes their messages to `on_message`, and publishes what is given to `send`.

    All topics are relative to `prefix`, which is the site's own unless another is given. Nothing is queued while the
    broker is unreachable, so `on_connect` should send the present state again. `message_filter` limits the size and
    the rate of incoming messages. If `on_retained` is given, retained messages go there and bypass the limits on rate.

    The constructor raises InputError if a password or a certificate cannot be read.
    """

    def __init__(
        self,
        site: Site,
        topics: Sequence[str],
        on_message: MessageHandler,
        on_connect: Callable[[], None],
        will: MqttMessage | None = None,
        message_filter: MessageFilter | None = None,
        *,
        prefix: str | None = None,
        on_retained: MessageHandler | None = None,
    ) -> None:
        self._settings = site.mqtt
        self._credentials = read_credentials(site.mqtt)
        self._prefix = topic_prefix(site) if prefix is None else prefix
        self._topics = [self._prefix + topic for topic in topics]
        self._subscribed = _topic_pattern(self._prefix, topics)
        self._will = None if will is None else replace(will, topic=self._prefix + will.topic)
        self._filter = message_filter
        self._on_message = on_message
        self._on_retained = on_retained
        self._on_connect = on_connect
        self._logged_failures: set[str] = set()

        self._incoming: list[RawMessage] = []
        self._incoming_retained: dict[str, bytes] = {}
        self._has_incoming = asyncio.Event()
        self._outgoing: list[MqttMessage] = []
        self._has_outgoing = asyncio.Event()
        self._all_sent = asyncio.Event()

        self.connected = asyncio.Event()
        self.refusal = ""
        """A sentence on the subscriptions that the broker last refused. It is empty if the broker refused none."""

    def send(self, *messages: MqttMessage) -> None:
        """Queues the messages for publishing. Without a connection, they are discarded."""
        if messages and self.connected.is_set() and len(self._outgoing) < MAX_OUTGOING:
            self._outgoing += messages
            self._all_sent.clear()
            self._has_outgoing.set()

    async def flush(self, timeout_s: float = 1.0) -> None:
        """Waits up to `timeout_s` for the broker to acknowledge what was sent."""
        if self.connected.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._all_sent.wait(), timeout_s)

    async def run(self) -> None:
        """Connects, and reconnects after every failure, until it is cancelled."""
        self._logged_failures.clear()
        attempts = AsyncRetrying(
            retry=retry_if_exception_type(MqttError),
            wait=wait_exponential(multiplier=FIRST_RETRY_S, max=LONGEST_RETRY_S),
            sleep=self._pause_and_reread_credentials,
        )
        async for attempt in attempts:
            with attempt:
                await self._run_session(attempt.retry_state)

    async def _run_session(self, retry_state: RetryCallState) -> None:
        """Connects and exchanges messages. Raises MqttError when the connection fails or ends."""
        try:
            async with self._new_client() as client:
                refused = await self._subscribe(client, self._topics)
                retry_state.attempt_number = 1  # The next outage starts with the shortest pause again.
                self._logged_failures.clear()
                await self._exchange_messages(client, refused)
        except* MqttError as errors:
            failure = errors.exceptions[0]
        finally:
            self.connected.clear()
            self._outgoing, self._incoming = [], []
        raise_if_cancelled()
        self._log_failure(failure)
        raise failure

    async def _pause_and_reread_credentials(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        # A renewed password or certificate needs no restart. While a file is half written, the last ones are kept.
        with suppress(InputError):
            self._credentials = await asyncio.to_thread(read_credentials, self._settings)

    def _log_failure(self, error: BaseException) -> None:
        """Logs each cause once in an outage."""
        cause = explain_failure(error, self._settings)
        if cause not in self._logged_failures:
            self._logged_failures.add(cause)
            host, port = self._settings.address
            log.warning(f"No connection to the broker at {host}:{port} ({cause}); retrying")

    def _new_client(self) -> MqttClient:
        host, port = self._settings.address
        return MqttClient(
            host,
            port,
            self._receive,
            on_retained=self._receive_retained if self._on_retained else None,
            username=self._settings.username,
            password=self._credentials.password,
            tls_context=self._credentials.tls,
            will=self._will,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _subscribe(self, client: MqttClient, topics: Sequence[str]) -> list[str]:
        """Subscribes, logs the result unless it repeats the last one, and returns the topics that are refused."""
        refused = await client.subscribe([(topic, 1) for topic in topics])
        host, port = self._settings.address
        if refused:
            refusal = f"The broker at {host}:{port} {explain_refusal(refused)}."
            if refusal != self.refusal or not self.connected.is_set():
                log.warning(refusal)
            self.refusal = refusal
        else:
            encryption = " over TLS" if self._settings.tls else ""
            log.info(f"Connected to the broker at {host}:{port}{encryption}")
            self.refusal = ""
        return refused

    async def _resubscribe(self, client: MqttClient, refused: Sequence[str]) -> None:
        while refused:
            await asyncio.sleep(RESUBSCRIBE_S)
            refused = await self._subscribe(client, refused)

    async def _exchange_messages(self, client: MqttClient, refused: Sequence[str]) -> None:
        self.connected.set()
        self._all_sent.set()
        self._on_connect()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_publishing(client))
            group.create_task(self._keep_delivering())
            group.create_task(self._resubscribe(client, refused))
            await client.until_lost()

    def _receive(self, full_topic: str, payload: bytes) -> None:
        # The topic is checked because the embedded broker sends a new client retained messages that it did not ask for.
        if match := self._subscribed.fullmatch(full_topic):
            topic = match[1]
            if self._filter is None or self._filter.admit(topic, payload):
                self._incoming.append((topic, payload))
            self._has_incoming.set()

    def _receive_retained(self, full_topic: str, payload: bytes) -> None:
        if match := self._subscribed.fullmatch(full_topic):
            self._incoming_retained[match[1]] = payload[:MAX_READING_BYTES]
            self._has_incoming.set()

    async def _keep_delivering(self) -> None:
        """Passes messages to the handlers. Inside the client's callback, their errors would only end the session."""
        while True:
            self._has_incoming.clear()
            self._deliver_retained()
            self._deliver_live()
            timeout_s = RELEASE_S if self._filter and self._filter.waiting else None
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._has_incoming.wait()

    def _deliver_retained(self) -> None:
        retained, self._incoming_retained = self._incoming_retained, {}
        if self._on_retained:
            for topic, payload in retained.items():
                self._on_retained(topic, payload)

    def _deliver_live(self) -> None:
        batch, self._incoming = self._incoming, []
        if self._filter and self._filter.waiting:
            batch += self._filter.release()
        for topic, payload in batch:
            self._on_message(topic, payload)

    async def _keep_publishing(self, client: MqttClient) -> None:
        while True:
            await self._has_outgoing.wait()
            self._has_outgoing.clear()
            batch, self._outgoing = self._outgoing, []
            if batch:
                await client.publish_all(self._prefix, batch)
            if not self._outgoing:
                self._all_sent.set()

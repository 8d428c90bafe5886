"""A connection to the broker that comes back by itself, and never makes its user wait."""

import asyncio
import logging
import re
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

import aiomqtt

from voltyard.adapters.mqtt.client import HungUpError, MqttClient
from voltyard.adapters.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from voltyard.adapters.mqtt.message_filter import MessageFilter
from voltyard.adapters.mqtt.throttle import Raw
from voltyard.adapters.mqtt.topics import MAX_READING_BYTES, MqttMessage
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 5.0
TIMEOUT_S, KEEPALIVE_S = 5.0, 15
MAX_OUTGOING = 20_000
RELEASE_S = 0.01
"""How often the gate is asked for the messages that wait there."""
BAD_LOGIN_CODES = 134, 135
RESUBSCRIBE_S = 30.0
"""A refused subscription is tried again this often, so that mending the broker's rights needs no restart."""
MAX_TOPICS_NAMED = 5


def explain_refusal(topics: Sequence[str]) -> str:
    """Returns what to say of a broker that refuses to subscribe to these topics."""
    unnamed = len(topics) - MAX_TOPICS_NAMED
    named = ", ".join(topics[:MAX_TOPICS_NAMED]) + (f" and {unnamed} more" if unnamed > 0 else "")
    return f"refuses the subscription to {named}, so nothing is heard there; give mqtt.username the right to read"


class MqttConnection:
    def __init__(
        self,
        site: Site,
        topics: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None],
        will: MqttMessage | None = None,
        gate: MessageFilter | None = None,
        *,
        prefix: str | None = None,
        on_retained: Callable[[str, bytes], None] | None = None,
    ) -> None:
        """Nothing is kept while the broker is away: `on_connect` should send the present state again.

        With `on_retained`, retained messages go there. Raises InputError if a secret or certificate cannot be read.
        """
        self._settings, self._prefix = site.mqtt, f"voltyard/{site.site.id}/" if prefix is None else prefix
        self._topics, self._on_message, self._on_connect, self._will = topics, on_message, on_connect, will
        self._credentials, self._gate = read_credentials(site.mqtt), gate
        filters = "|".join(re.escape(topic).replace(r"\+", "[^/]*").replace(r"\#", ".*") for topic in topics)
        self._subscribed = re.compile(f"{re.escape(self._prefix)}({filters})")
        self._on_retained = on_retained
        self._arrivals: list[Raw] = []
        self._retained: dict[str, bytes] = {}
        self._arrived = asyncio.Event()
        self._outbox: list[MqttMessage] = []
        self._pending, self._sent = asyncio.Event(), asyncio.Event()
        self.connected = asyncio.Event()
        self.refusal = ""
        """It is a sentence on the subscriptions that the broker last refused, and empty if there were none."""

    def send(self, *messages: MqttMessage) -> None:
        if messages and self.connected.is_set() and len(self._outbox) < MAX_OUTGOING:
            self._outbox += messages
            self._sent.clear()
            self._pending.set()

    async def flush(self, timeout_s: float = 1.0) -> None:
        """Waits a moment for the broker to take what was sent."""
        if self.connected.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._sent.wait(), timeout_s)

    async def run(self) -> None:
        """Runs until it is cancelled."""
        retry_s, (host, port) = FIRST_RETRY_S, self._settings.address
        told: set[str] = set()
        while True:
            try:
                async with self._client(host, port) as client:
                    refused = await self._subscribe(client, [self._prefix + topic for topic in self._topics])
                    retry_s, told = FIRST_RETRY_S, set()
                    await self._talk(client, refused)
            except* aiomqtt.MqttError as errors:
                if (cause := self._explain(errors.exceptions[0])) not in told:
                    told.add(cause)
                    log.warning(f"No connection to the broker at {host}:{port} ({cause}); trying on")
            finally:
                self.connected.clear()
                self._outbox, self._arrivals = [], []
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)
            # A renewed password or certificate needs no restart. While a file is half written, the last ones serve.
            with suppress(InputError):
                self._credentials = await asyncio.to_thread(read_credentials, self._settings)

    def _explain(self, error: BaseException) -> str:
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in BAD_LOGIN_CODES:
            return f"it refused the login; check mqtt.username, and mqtt.password_file or {PASSWORD_VARIABLE}"
        if isinstance(error, HungUpError):
            hint = (
                "want a client certificate that it trusts in mqtt.cert_file" if self._settings.tls else "want mqtt.tls"
            )
            return f"it hung up before the login; it may {hint}"
        # aiomqtt keeps only the text of an error from the handshake.
        text = re.sub(r" \(_ssl\.c:\d+\)", "", str(error))
        if "certificate verify failed: " in text:
            return f"its certificate is not trusted: {text.partition('failed: ')[2]}; check mqtt.ca_file and mqtt.host"
        if "SSL" in text:
            return f"the TLS handshake failed: {text}; check mqtt.port and mqtt.cert_file"
        return "the connection was lost" if "message iteration" in text else text

    def _client(self, host: str, port: int) -> MqttClient:
        last = self._will
        will = aiomqtt.Will(self._prefix + last.topic, last.payload, last.qos, last.retain) if last else None
        client: MqttClient = MqttClient(
            host,
            port,
            lambda topic, payload: self._receive(topic, payload, client.retained),
            username=self._settings.username,
            password=self._credentials.password,
            tls_context=self._credentials.tls,
            will=will,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            max_inflight_messages=1000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        return client

    async def _subscribe(self, client: MqttClient, topics: Sequence[str]) -> list[str]:
        """Returns the topics that are refused, and logs how the connection stands if that is news."""
        refused = await client.subscribe_all(topics, qos=1)
        host, port = self._settings.address
        before = self.refusal if self.connected.is_set() else None
        self.refusal = f"The broker at {host}:{port} {explain_refusal(refused)}." if refused else ""
        if not refused:
            log.info(f"Connected to the broker at {host}:{port}{' over TLS' * self._settings.tls}")
        elif self.refusal != before:
            log.warning(self.refusal)
        return refused

    async def _resubscribe(self, client: MqttClient, refused: Sequence[str]) -> None:
        while refused:
            await asyncio.sleep(RESUBSCRIBE_S)
            refused = await self._subscribe(client, refused)

    async def _talk(self, client: MqttClient, refused: Sequence[str]) -> None:
        self.connected.set()
        self._sent.set()
        self._on_connect()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._publish(client))
            group.create_task(self._deliver())
            group.create_task(self._resubscribe(client, refused))
            await client.until_lost()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        # The embedded broker hands a new client retained messages that it did not ask for.
        if match := self._subscribed.fullmatch(topic):
            if retained and self._on_retained:
                self._retained[match[1]] = payload[:MAX_READING_BYTES]
            elif self._gate is None or self._gate.admit(match[1], payload):
                self._arrivals.append((match[1], payload))
            self._arrived.set()

    async def _deliver(self) -> None:
        """A task of its own, since aiomqtt would take an error in `on_message` for a lost connection."""
        while True:
            self._arrived.clear()
            kept, self._retained = self._retained, {}
            for topic, payload in kept.items():
                assert self._on_retained is not None
                self._on_retained(topic, payload)
            batch, self._arrivals = self._arrivals, []
            if self._gate and self._gate.waiting:
                batch += self._gate.release()
            for topic, payload in batch:
                self._on_message(topic, payload)
            with suppress(TimeoutError):
                async with asyncio.timeout(RELEASE_S if self._gate and self._gate.waiting else None):
                    await self._arrived.wait()

    async def _publish(self, client: MqttClient) -> None:
        while True:
            await self._pending.wait()
            self._pending.clear()
            batch, self._outbox = self._outbox, []
            if batch:
                await client.publish_all(self._prefix, batch)
            if not self._outbox:
                self._sent.set()

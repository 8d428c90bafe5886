"""One session with a broker: a real Mosquitto, or a server on loopback that misbehaves."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from tests.support.processes import PATIENCE_S
from voltyard.adapters.mqtt import client as client_module
from voltyard.adapters.mqtt.client import ConnectionLostError, HungUpError, MqttClient, MqttError
from voltyard.adapters.mqtt.topics import MqttMessage

LOGIN_ACCEPTED = b"\x20\x02\x00\x00"
MESSAGE = b"\x30\x04\x00\x01tx"
"""The payload "x" on the topic "t", at QoS 0."""


@pytest.fixture(autouse=True)
async def _no_error_reaches_the_event_loop():
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    yield
    await asyncio.sleep(0)
    assert errors == []


@asynccontextmanager
async def scripted_broker(answer, hang_up=False):
    """Yields the port of a server that sends `answer` to a login, and after that nothing."""

    async def serve(reader, writer):
        await reader.read(1000)
        writer.write(answer)
        if hang_up and answer:
            await reader.read(1)  # It hangs up in the middle of the next packet.
        elif not hang_up:
            while (packet := await reader.read(1000)) and not packet.endswith(b"\xe0\x00"):  # Until DISCONNECT.
                pass
        writer.close()

    async with asyncio.timeout(PATIENCE_S), await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


async def test_a_socket_that_closes_while_a_message_waits_to_be_written_only_ends_the_session(monkeypatch):
    monkeypatch.setattr(client_module, "TIMEOUT_S", 1)
    async with scripted_broker(LOGIN_ACCEPTED, hang_up=True) as port, MqttClient("127.0.0.1", port, print) as client:
        with pytest.raises(MqttError):
            await client.publish_all("", [MqttMessage("t", b"x" * 2**22)])
        with pytest.raises(ConnectionLostError):
            await client.until_lost()
        with pytest.raises(ConnectionLostError):
            await client.subscribe([("t", 1)])


async def test_a_broker_that_hangs_up_before_it_answers_the_login_is_not_taken_for_a_slow_one():
    async with scripted_broker(b"", hang_up=True) as port:
        with pytest.raises(HungUpError):
            await MqttClient("127.0.0.1", port, print).__aenter__()


async def test_a_login_that_is_never_answered_times_out(monkeypatch):
    monkeypatch.setattr(client_module, "TIMEOUT_S", 0.05)
    async with scripted_broker(b"") as port:
        with pytest.raises(MqttError, match="does not answer"):
            await MqttClient("127.0.0.1", port, print).__aenter__()


async def test_a_broker_that_stops_answering_pings_counts_as_lost(monkeypatch):
    monkeypatch.setattr(client_module, "KEEPALIVE_S", 1)
    async with scripted_broker(LOGIN_ACCEPTED) as port, MqttClient("127.0.0.1", port, print) as client:
        with pytest.raises(ConnectionLostError):
            await client.until_lost()


async def test_a_backlog_is_read_in_a_few_turns_of_the_event_loop():
    received = []
    async with (
        scripted_broker(LOGIN_ACCEPTED + 1000 * MESSAGE) as port,
        MqttClient("127.0.0.1", port, lambda *message: received.append(message)),
    ):
        for _ in range(100):
            await asyncio.sleep(0)
        assert received == 1000 * [("t", b"x")]


async def test_a_clean_exit_publishes_no_will_and_retained_messages_are_kept_apart(mosquitto):
    live, retained = asyncio.Queue(), asyncio.Queue()
    will = MqttMessage("t/will", b"gone", retain=True)
    async with MqttClient("127.0.0.1", mosquitto.port, print, will=will) as first:
        await first.publish_all("t/", [MqttMessage("old", b"1", retain=True)])
    second = MqttClient(
        "127.0.0.1",
        mosquitto.port,
        lambda topic, _: live.put_nowait(topic),
        on_retained=lambda topic, _: retained.put_nowait(topic),
    )
    async with asyncio.timeout(PATIENCE_S), second:
        assert await second.subscribe([("t/#", 1)]) == []
        await second.publish_all("t/", [MqttMessage("new", b"2")])
        assert (await retained.get(), await live.get()) == ("t/old", "t/new")
        assert retained.empty()


async def test_a_socket_that_closes_before_it_is_watched_raises_nothing():
    client = client_module._PatchedClient("127.0.0.1", 1, print)
    near, far = socket.socketpair()
    with near, far:
        client._on_socket_register_write(client._client, None, near)


async def test_a_cancellation_that_comes_with_the_brokers_answer_is_not_lost():
    async def swallow_it():
        with client_module._plain_errors():
            asyncio.current_task().cancel()
            with suppress(asyncio.CancelledError):  # As wait_for does in Python 3.11.
                await asyncio.sleep(0)

    task = asyncio.create_task(swallow_it())
    await asyncio.wait([task])
    assert task.cancelled()

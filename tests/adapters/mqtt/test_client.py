import asyncio
import socket

from voltyard.adapters.mqtt.client import MqttClient


async def test_a_socket_that_closes_before_it_is_watched_raises_nothing():
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    client = MqttClient("127.0.0.1", 1, print)
    near, far = socket.socketpair()
    with near, far:
        client._on_socket_register_write(client._client, None, near)
    await asyncio.sleep(0)
    assert errors == []

"""Reconnecting, against a real Mosquitto."""

import asyncio

from tests.support.depots import make_site
from tests.support.processes import PATIENCE_S
from voltyard.adapters.mqtt.connection import MqttConnection


async def test_the_pause_doubles_up_to_5_s_and_starts_again_after_each_connection(mosquitto, caplog):
    pauses, done = [], asyncio.Event()

    async def record_pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 7:
            mosquitto.start()
        if len(pauses) == 10:
            done.set()
            await asyncio.Event().wait()

    mosquitto.stop()
    connection = MqttConnection(make_site(mqtt={"port": mosquitto.port}), ["t"], print, on_connect=mosquitto.stop)
    connection._pause_and_reread_credentials = record_pause
    async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as group:
        running = group.create_task(connection.run())
        await done.wait()
        running.cancel()
    assert pauses == [0.25, 0.5, 1, 2, 4, 5, 5, 0.25, 0.5, 1]
    assert ["was lost" in each.message for each in caplog.records if each.levelname == "WARNING"] == [
        False,
        True,
        False,
    ]

"""The gateway's own status on a real broker."""

import asyncio
import json

import aiomqtt
import pytest

from voltyard.adapters.mqtt.broker import free_port

SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 300 }
tariff = { import_price = 0.2 }
chargers = [{ id = "c1", protocol = "ocpp", max_charge_kw = 150 }]
"""
TOPIC = "voltyard/depot/gateway/status"


async def next_status(client):
    message = await asyncio.wait_for(anext(client.messages), 60)
    body = json.loads(message.payload)
    return body["state"], body["shadow"]


@pytest.mark.parametrize(("ending", "shadow"), [("terminate", True), ("kill", False)])
async def test_the_gateway_says_that_it_is_online_and_that_it_has_gone(tmp_path, launch, mosquitto, ending, shadow):
    (tmp_path / "site.toml").write_text(SITE)
    settings = (
        f"mqtt.port={mosquitto.port}",
        f"ocpp.listen=127.0.0.1:{free_port()}",
        f"control.shadow={json.dumps(shadow)}",
    )
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe(TOPIC)
        gateway = launch("gateway", tmp_path / "site.toml", *(f"--set={each}" for each in settings))
        assert await next_status(client) == ("online", shadow)
        getattr(gateway, ending)()
        assert await next_status(client) == ("offline", shadow)
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as latecomer:
        await latecomer.subscribe(TOPIC)
        assert await next_status(latecomer) == ("offline", shadow)

"""The real daemon on a real Mosquitto, under a flood of bounded size."""

import json

import aiomqtt

from tests.support.processes import peer, stamp

SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 500 }
tariff = { import_price = 0.2 }
chargers = [{ id = "c1", max_charge_kw = 300 }, { id = "c2", max_charge_kw = 300 }]
vehicles = [{ id = "t1", charger = "c1", capacity_kwh = 600 }]
"""
ROUNDS = 2000


async def test_a_step_at_the_end_of_a_flood_is_answered_within_2_s(launch, mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    daemon = launch("run", tmp_path / "site.toml", "--set", f"mqtt.port={mosquitto.port}")
    truck = {"plugged": True, "soc": 0.2, "departure": stamp(3600)}
    async with peer(mosquitto.port) as depot, aiomqtt.Client("127.0.0.1", mosquitto.port) as faulty:

        async def publish(topic, body):
            await faulty.publish(f"voltyard/depot/{topic}", json.dumps({"time": stamp()} | body))

        await depot.until(lambda: depot.status("state") == "online")
        await publish("charger/c1/state", truck | {"power_kw": 300})
        await publish("meter/grid", {"power_kw": 400})
        await depot.until(lambda: depot.setpoints().get("c1", 0) > 299)
        for number in range(ROUNDS):
            await publish(f"charger/x{number}/state", {})
            await publish("charger/c2/state", {"plugged": "perhaps"})
            await publish("meter/pv", {"note": "x" * 20_000 * (number % 100 == 0)})
            await publish("meter/grid", {"power_kw": 400})
        # The meter is over its own limit by now, so this reading may be held back.
        await publish("meter/grid", {"power_kw": 650})
        await depot.until(lambda: depot.setpoints()["c1"] <= 150, seconds=2)
        await depot.until(lambda: depot.status("dropped_messages") >= 3 * ROUNDS)
    assert len(daemon.log.read_text().splitlines()) < 100

"""The real daemon on Mosquitto, with two trucks that wait for cheap power."""

import asyncio
import json
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from tests.support.processes import peer, stamp, wait_for_port
from voltyard.adapters.mqtt.broker import free_port

TOKEN = "a-token-for-the-tests"
NAMES = {"c1": "plain", "c2": '<img src=x onerror="alert(1)">, \'a\' & "b" </b>'}
SITE = """
site = { id = "depot", timezone = "Pacific/Auckland" }
grid = { import_limit_kw = 500 }
tariff = { import_price = "spot" }
control = { meter_timeout_s = 600 }
web = { token_file = "token" }
""" + "".join(
    f'[[chargers]]\nid = "{charger}"\nmax_charge_kw = 150\n[[vehicles]]\nid = {json.dumps(name)}\ncapacity_kwh = 300\n'
    for charger, name in NAMES.items()
)


@pytest.fixture
def depot(tmp_path, launch, mosquitto):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "token").write_text(TOKEN + "\n")
    port, departure = free_port(), stamp(10 * 3600)

    @asynccontextmanager
    async def running(*settings):
        settings = f"mqtt.port={mosquitto.port}", f"web.listen=127.0.0.1:{port}", *settings
        process = launch("run", tmp_path / "site.toml", *(part for each in settings for part in ("--set", each)))
        await asyncio.to_thread(wait_for_port, port)
        async with peer(mosquitto.port) as devices:
            await devices.until(lambda: devices.status("state") == "online")
            spans = (-1, 3, 400), (3, 50, 100)
            prices = [
                {"start": stamp(a * 3600)[:13] + ":00Z", "end": stamp(b * 3600)[:13] + ":00Z", "price": price}
                for a, b, price in spans
            ]
            await devices.say("prices", {"unit": "EUR/MWh", "intervals": prices})
            for charger, name in NAMES.items():
                state = {"time": stamp(), "plugged": True, "power_kw": 0, "vehicle": name, "soc": 0.4}
                await devices.say(f"charger/{charger}/state", state | {"departure": departure})
            await devices.say("meter/grid", {"time": stamp(), "power_kw": 80})
            await devices.until(
                lambda: (
                    devices.status("grid_kw") == 80 and devices.status("plan_time") and not devices.status("planning")
                )
            )
            yield SimpleNamespace(
                url=f"http://127.0.0.1:{port}", port=port, process=process, devices=devices, token=TOKEN, names=NAMES
            )
        process.kill()
        process.wait()
        assert TOKEN not in process.log.read_text()

    return running

"""The real daemon on Mosquitto, with mapped devices and a dispatcher."""

import asyncio
import re
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import aiomqtt
import httpx
import pytest

from tests.support.processes import PATIENCE_S, ROOT, peer, stamp, wait_for_port
from voltyard.adapters.mqtt.broker import free_port

EVCC = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/mapping.md").read_text(), re.S)[2]
TOKEN = "a-token-for-the-tests"
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 30 }
tariff = { import_price = 0.2 }
control = { meter_timeout_s = 600 }
chargers = [{ id = "c1", max_charge_kw = 22, min_power_kw = 4.2, fallback_kw = 6.9 }]
vehicles = [{ id = "t1", charger = "c1", capacity_kwh = 300 }]
"""


@pytest.fixture
def start(launch, mosquitto, tmp_path, monkeypatch):
    monkeypatch.setenv("VOLTYARD_WEB_TOKEN", TOKEN)

    def start(more="", command=("run",), port=0):
        (tmp_path / "site.toml").write_text(SITE + more)
        settings = "--set", f"mqtt.port={mosquitto.port}", "--set", f"web.listen=127.0.0.1:{port}"
        return launch(*command, tmp_path / "site.toml", *settings)

    return start


async def test_evcc_is_held_to_the_limit_seen_by_the_live_check_and_cut_back_on_a_stop(start, mosquitto):
    commanded, site = {}, {"building_w": 5000}

    async def play(evcc):
        await evcc.publish("evcc/loadpoints/1/connected", "true", retain=True)
        while True:
            power_w = 690 * int(commanded.get("maxCurrent", 0)) * (commanded.get("mode") == "now")
            await evcc.publish("evcc/loadpoints/1/chargePower", power_w, retain=True)
            await evcc.publish("evcc/site/grid/power", site["building_w"] + power_w, retain=True)
            await asyncio.sleep(0.1)

    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as evcc, asyncio.timeout(PATIENCE_S):

        async def until(**wanted):
            while not wanted.items() <= commanded.items():
                message = await anext(evcc.messages)
                commanded[message.topic.value.split("/")[3]] = message.payload.decode()

        await evcc.subscribe("evcc/loadpoints/1/+/set")
        playing = asyncio.create_task(play(evcc))
        daemon, check = start(EVCC), start(EVCC, ("check", "--live", "--seconds", 1))
        await until(maxCurrent="31", mode="now")
        assert await asyncio.to_thread(check.wait) == 0, check.log.read_text()
        site["building_w"] = 16_000
        await until(maxCurrent="20")
        daemon.terminate()
        await until(maxCurrent="10")
        playing.cancel()
    assert daemon.wait(PATIENCE_S) == 0


def table(hours):
    return f"vehicle,departure,arrival,energy_kwh\nt1,{stamp(3600 * hours)},{stamp(3600 * hours + 600)},10\n"


async def departs_in(depot, hours):
    def planned_h():
        times = (datetime.fromisoformat(each["time"]) for each in depot.latest.get("plan", {}).get("departures", ()))
        return [round((each - datetime.now(UTC)) / timedelta(hours=1)) for each in times]

    await depot.until(lambda: depot.status("state") == "online")
    await depot.say("charger/c1/state", {"time": stamp(), "plugged": True, "power_kw": 0, "soc": 0.99})
    await depot.say("meter/grid", {"time": stamp(), "power_kw": 0})
    await depot.until(lambda: planned_h() == [hours])


async def alerted(depot, words):
    await depot.until(lambda: any(words in each["message"] for each in depot.latest["alerts"]["alerts"]))


async def test_a_watched_file_is_followed_and_neither_a_broken_nor_an_old_one_leaves_a_truck_empty(
    start, mosquitto, tmp_path
):
    (file := tmp_path / "tours.csv").write_text(table(10))
    start('schedule = { file = "tours.csv" }')
    async with peer(mosquitto.port) as depot:
        await departs_in(depot, 10)
        file.write_bytes(b"PK\x03\x04 half of a workbook")
        await alerted(depot, "The schedule cannot be read")
        await departs_in(depot, 10)
        file.write_text(table(20))
        await departs_in(depot, 20)
        file.write_text(table(-30))
        await alerted(depot, "ended over a day ago")
        await departs_in(depot, 6)  # The default stay.


async def test_a_table_sent_to_the_api_outlasts_a_kill(start, mosquitto):
    daemon = start(port=(port := free_port()))
    async with peer(mosquitto.port) as depot, httpx.AsyncClient(trust_env=False) as client:
        await departs_in(depot, 6)
        await asyncio.to_thread(wait_for_port, port)
        url, allowed = f"http://127.0.0.1:{port}/api/v1/schedule", {"Authorization": f"Bearer {TOKEN}"}
        assert (await client.put(url, content=table(10))).status_code == 401
        assert (await client.put(url, content=table(10) + "\n" * 20_000, headers=allowed)).json()["trips"] == 1
        assert (await client.put(url, content="nonsense", headers=allowed)).json()["error"].startswith("the table")
        await departs_in(depot, 10)
        daemon.kill()
        await depot.until(lambda: depot.status("state") == "offline")
        del depot.latest["plan"]
        start()
        await departs_in(depot, 10)


async def test_a_table_is_fetched_with_its_token_and_holds_while_the_server_fails(start, mosquitto, monkeypatch):
    served = {"status": 200, "body": table(10)}

    class Dispatcher(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(served["status"] if self.headers["Authorization"] == "Bearer s3cret" else 401)
            self.end_headers()
            self.wfile.write(served["body"].encode())

    monkeypatch.setenv("VOLTYARD_SCHEDULE_TOKEN", "s3cret")
    with HTTPServer(("127.0.0.1", 0), Dispatcher) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        daemon = start(f'schedule = {{ url = "http://127.0.0.1:{server.server_port}/tours", poll_s = 1 }}')
        async with peer(mosquitto.port) as depot:
            await departs_in(depot, 10)
            served["status"] = 500
            await alerted(depot, "the service answered 500")
            await departs_in(depot, 10)
        server.shutdown()
    assert "s3cret" not in daemon.log.read_text()

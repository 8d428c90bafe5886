"""Gateway, Mosquitto and daemon together, as processes of their own."""

import asyncio
import json
import shutil
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import aiomqtt
import pytest

from tests.adapters.ocpp.charger import Charger, online, seconds, until
from tests.adapters.ocpp.rig import VERSIONS
from tests.support.processes import program, stamp, wait_for_port
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.ocpp.access import PASSWORD_VARIABLE

NAMES = "c1", "c2", "c3"
LIMIT_KW, BUILDING_KW, FALLBACK_KW = 300, 100, 40
SITE = f"""
site = {{ id = "depot", timezone = "Europe/Berlin" }}
grid = {{ import_limit_kw = {LIMIT_KW} }}
tariff = {{ import_price = 0.2 }}
web = {{ enabled = false }}
control = {{ setpoint_valid_s = 5, min_on_s = 0, min_off_s = 0, default_stay_hours = 0.5 }}
""" + "".join(
    f'[[chargers]]\nid = "c{n}"\nprotocol = "ocpp"\nmax_charge_kw = 150\nmax_discharge_kw = 150\n'
    f'fallback_kw = {FALLBACK_KW}\n[[vehicles]]\nid = "t{n}"\ncapacity_kwh = 600\npriority = {4 - n}\n'
    for n in (1, 2, 3)
)


class Depot:
    """The processes, the building's meter, and the latest message of each topic."""

    def __init__(self, folder, launch, broker, options):
        self.port, self.building_kw, self.latest = free_port(), BUILDING_KW, {}
        (folder / "site.toml").write_text(SITE)
        arguments = folder / "site.toml", f"--set=mqtt.port={broker.port}", f"--set=ocpp.listen=127.0.0.1:{self.port}"
        self.daemon, self.gateway = launch("run", *arguments, *options), launch("gateway", *arguments, *options)

    def state(self, name):
        return self.latest.get(f"charger/{name}/state", {})

    def total_kw(self):
        return sum(self.state(name).get("power_kw", 0) for name in NAMES)

    async def listen(self, client):
        async for message in client.messages:
            self.latest[message.topic.value.removeprefix("voltyard/depot/")] = json.loads(message.payload)

    async def meter(self, client):
        while True:
            body = {"time": stamp(), "power_kw": self.building_kw}
            await client.publish("voltyard/depot/meter/building", json.dumps(body))
            await asyncio.sleep(0.2)


@pytest.fixture
def running(tmp_path, launch, mosquitto, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)

    @asynccontextmanager
    async def run(*options):
        depot = Depot(tmp_path, launch, mosquitto, options)
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
            await client.subscribe("voltyard/depot/#")
            depot.client, tasks = client, [asyncio.create_task(each(client)) for each in (depot.listen, depot.meter)]
            try:
                await asyncio.to_thread(wait_for_port, depot.port)
                await until(lambda: depot.latest.get("status", {}).get("meter_time"))
                yield depot
            finally:
                for task in tasks:
                    task.cancel()

    return run


@pytest.fixture
def peer(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "peer", tmp_path / "peer")
    install = "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"
    subprocess.run([program("npm"), *install], cwd=folder, check=True, capture_output=True, timeout=300)
    started = []

    def start(*arguments):
        command = [program("node"), "stay.js", *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


async def test_a_strict_peer_plays_a_whole_stay_on_each_version(running, peer, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "for the test alone")
    async with running() as depot:
        peers = [peer(depot.port, f"c{n}", version, f"t{n}") for n, version in enumerate(VERSIONS, 1)]

        def all_follow(least_kw, most_kw):
            assert [each.poll() for each in peers] == [None] * 3
            commanded = [depot.latest.get(f"charger/{name}/setpoint", {}).get("power_kw") for name in NAMES]
            drawn = [depot.state(name).get("power_kw", -1) for name in NAMES]
            return drawn == pytest.approx(commanded, abs=0.5) and least_kw - 2 <= sum(drawn) <= most_kw + 2

        room_kw = LIMIT_KW - BUILDING_KW
        await until(lambda: depot.latest["status"]["plugged"] == 3 and all_follow(room_kw, room_kw))
        await until(lambda: all(depot.state(name).get("soc") == 0.4 for name in NAMES))
        assert [depot.state(name)["vehicle"] for name in NAMES] == ["t1", "t2", "t3"]
        for name in NAMES[1:]:
            assert depot.state(name)["departure_soc"] == 0.9
            assert seconds(depot.state(name)["departure"]) == pytest.approx(seconds(stamp(1800)), abs=120)
        depot.building_kw = 250
        # A setpoint that swung while the stays were being reported may be left low for a minute.
        await until(lambda: all_follow(0, LIMIT_KW - depot.building_kw))

        # Whether the controller discharges a truck depends on its plan, so these setpoints come from here.
        depot.daemon.kill()
        await until(lambda: depot.latest["status"]["state"] == "offline")
        for name in NAMES:
            order = {"time": stamp(), "power_kw": -30, "valid_until": stamp(60), "fallback_kw": 40, "reason": "peak"}
            await depot.client.publish(f"voltyard/depot/charger/{name}/setpoint", json.dumps(order))
        expected = [(0, "no-discharge"), (0, "no-discharge"), (-30, None)]
        await until(
            lambda: [(each["power_kw"], each.get("setpoint_fault")) for each in map(depot.state, NAMES)] == expected
        )

        for each in peers:
            each.stdin.close()
            assert await asyncio.to_thread(each.wait, 30) == 0
        await until(lambda: not any(depot.state(name)["plugged"] for name in NAMES))
        assert depot.latest["gateway/status"] == {"format_version": 1, "state": "online", "shadow": False}
        depot.gateway.terminate()
        assert await asyncio.to_thread(depot.gateway.wait, 10) == 0
        await until(lambda: depot.latest["gateway/status"]["state"] == "offline", 10)
    assert "for the test alone" not in depot.gateway.log.read_text()


@pytest.mark.parametrize("gateway_lives_s", [0, 6])
async def test_with_controller_and_gateway_killed_the_limit_holds_and_trucks_charge_on(running, gateway_lives_s):
    chargers = [Charger(version, ahead_s=ahead_s) for version, ahead_s in zip(VERSIONS, (0, 3600, -3600), strict=True)]
    seen_kw = []

    def powers_kw():
        seen_kw.append([charger.power_kw() for charger in chargers])
        return seen_kw[-1]

    # A two-way plan would discharge the truck with the lowest priority for the others, and so leave none paused.
    async with running("--set=control.strategy=unidirectional") as depot, AsyncExitStack() as stack:
        clients = []
        for n, charger in enumerate(chargers, 1):
            client = await stack.enter_async_context(online(charger, depot.port, f"c{n}"))
            await until(lambda charger=charger: charger.sent("ClearChargingProfile") and charger.profiles)
            await client.call(charger.start(f"t{n}"))
            clients.append(client)
        # Were the paused truck to lapse first, its 40 kW would come on top of a full connection.
        async with asyncio.timeout(180):
            while not (199 < sum(powers_kw()) <= 200 and min(powers_kw()) == 0 and depot.total_kw() > 199):
                # With no grid meter, room is handed over only once a report has shown it to be free.
                for client in clients:
                    await client.call(client.charger.meter())
                await asyncio.sleep(0.5)
        depot.daemon.kill()
        seen_kw.clear()
        dies_at = seconds(stamp(gateway_lives_s))
        await until(lambda: powers_kw() and seconds(stamp()) >= dies_at)
        depot.gateway.kill()
        await until(lambda: powers_kw() == [FALLBACK_KW] * 3)
    assert BUILDING_KW + max(map(sum, seen_kw)) <= LIMIT_KW
    for charger in chargers:
        charger.ahead_s += 30 * 86400
    assert powers_kw() == [FALLBACK_KW] * 3

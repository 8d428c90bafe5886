"""Time from a load step on the grid meter to the setpoint that answers it, with 300 trucks charging.

python -m benchmarks.latency [SECONDS]

It starts Mosquitto and `voltyard run`, and plays the depot at 1,000 messages a second.
"""

import asyncio
import json
import os
import random
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from math import inf
from pathlib import Path
from time import monotonic

import numpy as np
import psutil

from tests.support.processes import VOLTYARD, Mosquitto, stamp
from voltyard.adapters.mqtt.client import MqttClient
from voltyard.adapters.mqtt.topics import MqttMessage

CHARGERS, CHARGER_KW = 300, 50
LIMIT_KW, BUILDING_KW, STEP_KW = 12_000, 500, 50
"""The limit is less than the trucks want, so that every step has to be answered."""
TICK_S, STATES_PER_TICK, TICKS_PER_READING = 0.01, 10, 10
PATIENCE_S, PREFIX = 60, "voltyard/depot/"
NAMES = [f"c{number}" for number in range(CHARGERS)]
SITE = f"""
site = {{ id = "depot", timezone = "Europe/Berlin" }}
grid = {{ import_limit_kw = {LIMIT_KW} }}
tariff = {{ import_price = 0.2 }}
""" + "".join(
    f'[[chargers]]\nid = "{name}"\nmax_charge_kw = {CHARGER_KW}\n'
    f'[[vehicles]]\nid = "t{name}"\ncharger = "{name}"\ncapacity_kwh = 600\n'
    for name in NAMES
)


class Depot:
    """Chargers that follow at once, and trucks that need all the power they can get."""

    def __init__(self, port: int) -> None:
        # All devices share this connection, where Nagle's rule would hold the meter back behind the chargers.
        at_once = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        self.client = MqttClient("127.0.0.1", port, self._hear, socket_options=at_once)
        self.building_kw, self.sent, self.status = BUILDING_KW, 0, {"dropped_messages": 0, "plan_time": None}
        self._told_kw, self._drawn_kw = dict.fromkeys(NAMES, 0.0), dict.fromkeys(NAMES, 0.0)
        self._departure, self._first_cut_at, self._under_limit_at = stamp(4 * 3600), inf, inf

    @property
    def room_kw(self) -> float:
        return LIMIT_KW - self.building_kw - sum(self._told_kw.values())

    @property
    def is_settled(self) -> bool:
        """Until raises have been followed, a step overloads nothing, and looks like one of them."""
        return bool(self.status["plan_time"]) and abs(self.room_kw) < STEP_KW / 5 and self._told_kw == self._drawn_kw

    def _hear(self, topic: str, payload: bytes) -> None:
        body = json.loads(payload)
        if topic.endswith("/status"):
            self.status |= body
            return
        name = topic.split("/")[-2]
        if body["power_kw"] < self._told_kw[name]:
            self._first_cut_at = min(self._first_cut_at, monotonic())
        self._told_kw[name] = body["power_kw"]
        if self.room_kw > -0.5:
            self._under_limit_at = min(self._under_limit_at, monotonic())

    async def _report(self, names: list[str], meter: bool) -> None:
        messages = []
        for name in names:
            self._drawn_kw[name] = self._told_kw[name]
            state = {"time": stamp(), "plugged": True, "power_kw": self._drawn_kw[name], "soc": 0.2}
            messages.append(MqttMessage.of(f"charger/{name}/state", state | {"departure": self._departure}, qos=0))
        if meter:
            noise_kw = -(monotonic() % 0.01)  # A meter that repeats its value while chargers move looks frozen.
            reading = {"time": stamp(), "power_kw": self.building_kw + sum(self._drawn_kw.values()) + noise_kw}
            messages.append(MqttMessage.of("meter/grid", reading, qos=0))
        self.sent += len(messages)
        await self.client.publish_all(PREFIX, messages)

    async def chatter(self) -> None:
        began, tick = monotonic(), 0
        while True:
            names = [NAMES[(tick * STATES_PER_TICK + each) % CHARGERS] for each in range(STATES_PER_TICK)]
            await self._report(names, meter=tick % TICKS_PER_READING == 0)
            tick += 1
            await asyncio.sleep(began + tick * TICK_S - monotonic())

    async def settle(self) -> None:
        async with asyncio.timeout(PATIENCE_S):
            while not self.is_settled:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S)

    async def step(self) -> tuple[float, float]:
        """Seconds to the first cut, and to the one that brings the site under its limit."""
        self.building_kw += STEP_KW
        self._first_cut_at = self._under_limit_at = inf
        began = monotonic()
        await self._report([], meter=True)
        async with asyncio.timeout(PATIENCE_S):
            while self._under_limit_at == inf:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S)
        return self._first_cut_at - began, self._under_limit_at - began


async def measure(port: int, daemon: psutil.Process, seconds: float) -> None:
    depot, chance, answers = Depot(port), random.Random(1), []
    async with depot.client, asyncio.TaskGroup() as group:
        await depot.client.subscribe([(PREFIX + "charger/+/setpoint", 0), (PREFIX + "status", 0)])
        chatter = group.create_task(depot.chatter())
        await depot.settle()
        began, depot.sent = monotonic(), 0
        daemon.cpu_percent()
        # The load only climbs, since room that comes and goes is taken up ever more slowly.
        while monotonic() < began + seconds and depot.building_kw + STEP_KW < LIMIT_KW:
            await asyncio.sleep(chance.uniform(0.1, 0.3))
            if depot.room_kw < STEP_KW / 2:
                answers.append(await depot.step())
        chatter.cancel()
    print(f"{CHARGERS} chargers, {depot.sent / (monotonic() - began):.0f} messages a second, {len(answers)} steps")
    for title, times in zip(("first setpoint", "under the limit"), 1000 * np.array(answers).T, strict=True):
        print(
            f"{title:16} p50 {np.median(times):.0f} ms, p99 {np.percentile(times, 99):.0f} ms, max {times.max():.0f} ms"
        )
    print(f"{depot.status['dropped_messages']} dropped; the daemon used {daemon.cpu_percent():.0f} % of a core")
    print(f"Load average {psutil.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


def main(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as directory:
        site = Path(directory) / "site.toml"
        site.write_text(SITE)
        broker = Mosquitto(site.parent)
        daemon = psutil.Popen([*VOLTYARD, "run", site, "--set", f"mqtt.port={broker.port}"], stderr=subprocess.DEVNULL)
        try:
            asyncio.run(measure(broker.port, daemon, seconds))
        finally:
            with suppress(psutil.NoSuchProcess):
                daemon.terminate()
            daemon.wait()
            broker.stop()


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30)

"""Measures the time from a load step on the grid meter to the setpoints that answer it, with 300 trucks charging.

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
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from pathlib import Path
from time import monotonic

import numpy as np
import psutil

from benchmarks.command_line import VOLTYARD, site_text
from benchmarks.report import ROOT, BenchmarkParser, Table, duration, publish
from tests.support.processes import Mosquitto, stamp
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.mqtt.client import MqttClient
from voltyard.adapters.mqtt.topics import MqttMessage

BLOCKS = ("daemon-latency",)

CHARGERS = 300
CHARGER_KW = 50
LIMIT_KW_PER_CHARGER = 40
"""This is less than the trucks want, so that every step has to be answered."""
BUILDING_KW_PER_CHARGER = 500 / CHARGERS
STEP_KW = 50
TICK_S = 0.01
TICKS_PER_REPORT = 30
"""Each charger reports once in this many ticks."""
SMALL_CHARGERS = TICKS_PER_REPORT
"""The fewest chargers that leave no tick without a report."""
TICKS_PER_READING = 10
TIMEOUT_S = 60
PREFIX = "voltyard/depot/"


class Depot:
    """Chargers that follow their setpoints at once, and trucks that need all the power that they can get."""

    def __init__(self, port: int, chargers: int) -> None:
        # All devices share this connection, where Nagle's algorithm would hold the meter back behind the chargers.
        no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        self.client = MqttClient("127.0.0.1", port, self._on_message, socket_options=no_delay)
        self.limit_kw = LIMIT_KW_PER_CHARGER * chargers
        self.building_kw = round(BUILDING_KW_PER_CHARGER * chargers)
        self.messages_sent = 0
        self.status = {"dropped_messages": 0, "plan_time": None}
        self._names = [f"c{number}" for number in range(chargers)]
        self._setpoints_kw = dict.fromkeys(self._names, 0.0)
        self._drawn_kw = dict.fromkeys(self._names, 0.0)
        self._departure = stamp(4 * 3600)
        self._first_cut_at = self._under_limit_at = inf

    @property
    def headroom_kw(self) -> float:
        return self.limit_kw - self.building_kw - sum(self._setpoints_kw.values())

    @property
    def is_settled(self) -> bool:
        """Whether the connection is in full use. Before that, a step overloads nothing and looks like a raise."""
        has_plan = bool(self.status["plan_time"])
        return has_plan and abs(self.headroom_kw) < STEP_KW / 5 and self._setpoints_kw == self._drawn_kw

    def _on_message(self, topic: str, payload: bytes) -> None:
        body = json.loads(payload)
        if topic.endswith("/status"):
            self.status |= body
            return
        name = topic.split("/")[-2]
        if body["power_kw"] < self._setpoints_kw[name]:
            self._first_cut_at = min(self._first_cut_at, monotonic())
        self._setpoints_kw[name] = body["power_kw"]
        if self.headroom_kw > -0.5:
            self._under_limit_at = min(self._under_limit_at, monotonic())

    async def _report(self, names: list[str], meter: bool) -> None:
        messages = []
        for name in names:
            self._drawn_kw[name] = self._setpoints_kw[name]
            state = {"time": stamp(), "plugged": True, "power_kw": self._drawn_kw[name], "soc": 0.2}
            messages.append(MqttMessage.of(f"charger/{name}/state", state | {"departure": self._departure}, qos=0))
        if meter:
            noise_kw = -(monotonic() % 0.01)  # A meter that repeats its value while chargers move looks frozen.
            reading = {"time": stamp(), "power_kw": self.building_kw + sum(self._drawn_kw.values()) + noise_kw}
            messages.append(MqttMessage.of("meter/grid", reading, qos=0))
        self.messages_sent += len(messages)
        await self.client.publish_all(PREFIX, messages)

    async def report_forever(self) -> None:
        began, tick = monotonic(), 0
        while True:
            names = self._names[tick % TICKS_PER_REPORT :: TICKS_PER_REPORT]
            await self._report(names, meter=tick % TICKS_PER_READING == 0)
            tick += 1
            await asyncio.sleep(began + tick * TICK_S - monotonic())

    async def settle(self) -> None:
        async with asyncio.timeout(TIMEOUT_S):
            while not self.is_settled:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S)

    async def step(self) -> tuple[float, float]:
        """Raises the building's load. Returns the seconds to the first cut, and to the one that ends the overload."""
        self.building_kw += STEP_KW
        self._first_cut_at = self._under_limit_at = inf
        began = monotonic()
        await self._report([], meter=True)
        async with asyncio.timeout(TIMEOUT_S):
            while self._under_limit_at == inf:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S)
        return self._first_cut_at - began, self._under_limit_at - began


async def measure(port: int, daemon: psutil.Process, chargers: int, seconds: float, most_steps: float) -> list[Table]:
    depot, pauses, delays_s = Depot(port, chargers), random.Random(1), []
    async with depot.client, asyncio.TaskGroup() as group:
        await depot.client.subscribe([(PREFIX + "charger/+/setpoint", 0), (PREFIX + "status", 0)])
        reporting = group.create_task(depot.report_forever())
        await depot.settle()
        began = monotonic()
        depot.messages_sent = 0
        daemon.cpu_percent()  # The next call gives the mean since this one.
        # The load only climbs, since headroom that comes and goes is taken up ever more slowly.
        while monotonic() < began + seconds and depot.building_kw + STEP_KW < depot.limit_kw:
            await asyncio.sleep(pauses.uniform(0.1, 0.3))
            if depot.headroom_kw < STEP_KW / 2:
                delays_s.append(await depot.step())
            if len(delays_s) >= most_steps:
                break
        reporting.cancel()
    if not delays_s:
        sys.exit("No load step fitted into the time; give more seconds")
    conditions = [
        ("Chargers", chargers),
        ("Messages a second", f"{depot.messages_sent / (monotonic() - began):,.0f}"),
        ("Load steps", len(delays_s)),
        ("Messages dropped", depot.status["dropped_messages"]),
        ("The daemon's share of one core", f"{daemon.cpu_percent():.0f} %"),
        ("The machine's load average", f"{psutil.getloadavg()[0]:.1f} on {os.cpu_count()} cores"),
    ]
    titles = "The first lower setpoint", "The setpoint that ends the overload"
    delays = [
        (title, *map(duration, np.percentile(times_s, [50, 99, 100])))
        for title, times_s in zip(titles, np.array(delays_s).T, strict=True)
    ]
    return [
        Table(("From the meter reading to", "Median", "99th percentile", "Longest"), delays),
        Table(("Condition", "Value"), conditions),
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("latency", __doc__, uses_shared_records=False)
    parser.add_argument("seconds", nargs="?", type=float, default=30, help="for how long the load keeps stepping")
    options = parser.options(arguments)
    chargers, most_steps = (SMALL_CHARGERS, 1) if options.small else (CHARGERS, inf)
    with tempfile.TemporaryDirectory() as folder:
        site_file = Path(folder) / "site.toml"
        site_file.write_text(site_text(chargers, charger_kw=CHARGER_KW, limit_kw=LIMIT_KW_PER_CHARGER * chargers))
        broker = Mosquitto(Path(folder))
        settings = f"--set=mqtt.port={broker.port}", f"--set=web.listen=127.0.0.1:{free_port()}"
        daemon = psutil.Popen([*VOLTYARD, "run", site_file, *settings], cwd=ROOT, stderr=subprocess.DEVNULL)
        try:
            tables = asyncio.run(measure(broker.port, daemon, chargers, options.seconds, most_steps))
        finally:
            with suppress(psutil.NoSuchProcess):
                daemon.terminate()
            daemon.wait()
            broker.stop()
    publish("daemon-latency", tables, options)


if __name__ == "__main__":
    main()

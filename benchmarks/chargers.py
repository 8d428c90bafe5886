"""Measures what 300 OCPP chargers cost one gateway, and how soon a cut in power reaches them all.

It starts Mosquitto and `voltyard gateway`, and plays both the chargers and the controller's setpoints.
"""

import asyncio
import json
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median
from time import monotonic, process_time, time
from typing import Any

import aiomqtt
import psutil
from ocpp.messages import Call, _validate_payload

from benchmarks.command_line import VOLTYARD
from benchmarks.report import ROOT, BenchmarkParser, Table, duration, percent, publish
from tests.adapters.ocpp.charger import Charger, online, until
from tests.adapters.ocpp.rig import VERSIONS, Rig
from tests.support.processes import Mosquitto, stamp, wait_for_port
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.ocpp.incoming import handlers

BLOCKS = ("gateway",)

CHARGERS = 300
RATING_KW = 150
METER_INTERVAL_S = 10
CUT_INTERVAL_S = 10
WARM_UP_S = 3
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 50000 }
tariff = { import_price = 0.2 }
"""


def meter_values_table(repeats: int) -> Table:
    """Returns the processor time for one MeterValues message, in the gateway and in the `ocpp` package's own check."""
    rows = []
    for version in VERSIONS:
        rig = Rig(version).plug()
        action, payload = rig.charger.meter()
        began = process_time()
        for _ in range(repeats):
            _validate_payload(Call("1", action, payload), version)
        checked = process_time()
        for _ in range(repeats):
            handlers.handle_call(rig.station, action, payload, rig.now)
        rows.append((version, duration((process_time() - checked) / repeats), duration((checked - began) / repeats)))
    headers = "OCPP version", "The gateway's whole handling", "The `ocpp` package's schema check alone"
    return Table(headers, rows, "Processor time for one `MeterValues` message:")


class ReportedPowers:
    """The power that the gateway last reported for each charger, and when that power first showed."""

    def __init__(self) -> None:
        self.power_kw: dict[str, float] = {}
        self.since: dict[str, float] = {}

    async def listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            name = message.topic.value.split("/")[3]
            power_kw = json.loads(message.payload)["power_kw"]
            if self.power_kw.get(name) != power_kw:
                self.power_kw[name] = power_kw
                self.since[name] = time()


async def _start_charging(stack: AsyncExitStack, port: int, name: str, version: str) -> Any:
    """Connects a charger and starts a transaction. Returns its connection."""
    connection = await stack.enter_async_context(online(Charger(version), port, name))
    await connection.call(connection.charger.start("tag"))
    return connection


async def _send_meter_values(connection: Any, delay_s: float) -> None:
    await asyncio.sleep(delay_s)
    while True:
        await connection.call(connection.charger.meter())
        await asyncio.sleep(METER_INTERVAL_S)


async def _cut_all(client: aiomqtt.Client, names: list[str], power_kw: float, reported: ReportedPowers) -> list[float]:
    """Lowers every setpoint, and returns the seconds until each charger's report shows it."""
    sent_at = time()
    setpoint = {"time": stamp(), "power_kw": power_kw, "valid_until": stamp(180), "fallback_kw": 0, "reason": "peak"}
    for name in names:
        await client.publish(f"voltyard/depot/charger/{name}/setpoint", json.dumps(setpoint))
    await until(lambda: all(reported.power_kw.get(name) == power_kw for name in names))
    return [reported.since[name] - sent_at for name in names]


def _processor_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


async def load_table(
    broker_port: int, ocpp_port: int, gateway: psutil.Process, names: list[str], cuts: int, cut_interval_s: float
) -> Table:
    reported = ReportedPowers()
    async with aiomqtt.Client("127.0.0.1", broker_port) as client, AsyncExitStack() as stack:
        await client.subscribe("voltyard/depot/charger/+/state")
        tasks = [asyncio.create_task(reported.listen(client))]
        began = monotonic()
        starts = (_start_charging(stack, ocpp_port, name, VERSIONS[n % len(VERSIONS)]) for n, name in enumerate(names))
        connections = await asyncio.gather(*starts)
        await until(lambda: all(each.charger.profiles for each in connections))
        connect_s = monotonic() - began

        for number, connection in enumerate(connections):
            tasks.append(asyncio.create_task(_send_meter_values(connection, number * METER_INTERVAL_S / len(names))))
        await asyncio.sleep(min(WARM_UP_S, cut_interval_s))
        began, used_before_s, waits_s = monotonic(), _processor_s(gateway), []
        for cut in range(cuts):
            waits_s += await _cut_all(client, names, RATING_KW - 1 - cut % 140, reported)
            await asyncio.sleep(began + (cut + 1) * cut_interval_s - monotonic())
        core_share = (_processor_s(gateway) - used_before_s) / (monotonic() - began)
        rows = [
            ("Chargers", len(names)),
            ("Until all are connected, charging and limited", duration(connect_s)),
            ("From a cut to its report, median", duration(median(waits_s))),
            ("From a cut to its report, longest", duration(max(waits_s))),
            ("The gateway's share of one core", percent(core_share, 0)),
            ("The gateway's resident memory", f"{gateway.memory_info().rss / 2**20:.0f} MiB"),
            ("Still connected at the end", sum(each.socket.close_code is None for each in connections)),
        ]
        for task in tasks:
            task.cancel()
    return Table(("Figure", "Value"), rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("chargers", __doc__, uses_shared_records=False)
    parser.add_argument("seconds", nargs="?", type=int, default=60, help="for how long the cuts go on")
    options = parser.options(arguments)
    names = [f"c{number}" for number in range(len(VERSIONS) if options.small else CHARGERS)]
    cuts = 1 if options.small else max(options.seconds // CUT_INTERVAL_S, 1)
    cut_interval_s = 0.2 if options.small else CUT_INTERVAL_S
    meter_values = meter_values_table(repeats=5 if options.small else 500)
    with tempfile.TemporaryDirectory() as folder:
        site_file = Path(folder) / "site.toml"
        chargers = (f'[[chargers]]\nid = "{name}"\nprotocol = "ocpp"\nmax_charge_kw = {RATING_KW}\n' for name in names)
        site_file.write_text(SITE + "".join(chargers))
        broker, ocpp_port = Mosquitto(Path(folder)), free_port()
        settings = f"--set=mqtt.port={broker.port}", f"--set=ocpp.listen=127.0.0.1:{ocpp_port}"
        gateway = psutil.Popen([*VOLTYARD, "gateway", site_file, *settings], cwd=ROOT, stderr=subprocess.DEVNULL)
        try:
            wait_for_port(ocpp_port)
            load = asyncio.run(load_table(broker.port, ocpp_port, gateway, names, cuts, cut_interval_s))
        finally:
            gateway.kill()
            gateway.wait()
            broker.stop()
    publish("gateway", [load, meter_values], options)


if __name__ == "__main__":
    main()

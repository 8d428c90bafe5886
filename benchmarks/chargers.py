"""300 OCPP chargers on one gateway: what they cost, and how soon a cut reaches them all.

python -m benchmarks.chargers [SECONDS]

It starts Mosquitto and `voltyard gateway`, and plays both the chargers and the controller's setpoints.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from time import monotonic, process_time, time

import aiomqtt
import numpy as np
import psutil
from ocpp.messages import Call, _validate_payload

from tests.adapters.ocpp.charger import Charger, online, until
from tests.adapters.ocpp.rig import VERSIONS, Rig
from tests.support.processes import VOLTYARD, Mosquitto, stamp, wait_for_port
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.ocpp.incoming import handlers

CHARGERS, METER_INTERVAL_S, ROUND_S = 300, 10, 10
NAMES = [f"c{n}" for n in range(CHARGERS)]
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 50000 }
tariff = { import_price = 0.2 }
""" + "".join(f'[[chargers]]\nid = "{name}"\nprotocol = "ocpp"\nmax_charge_kw = 150\n' for name in NAMES)


def cost_of_a_meter_value():
    for version in VERSIONS:
        rig = Rig(version).plug()
        action, payload = rig.charger.meter()
        began = process_time()
        for _ in range(500):
            _validate_payload(Call("1", action, payload), version)
        between = process_time()
        for _ in range(500):
            handlers.answer(rig.station, action, payload, rig.now)
        print(
            f"OCPP {version}, one MeterValues: the package's schema check {2 * (between - began):.2f} ms,"
            f" the gateway's whole handling {2 * (process_time() - between):.2f} ms"
        )


async def meter(line, delay_s):
    await asyncio.sleep(delay_s)
    while True:
        await line.call(line.charger.meter())
        await asyncio.sleep(METER_INTERVAL_S)


async def play(broker_port, port, gateway, seconds):
    reported = {}

    async def listen(client):
        async for message in client.messages:
            name, power_kw = message.topic.value.split("/")[3], json.loads(message.payload)["power_kw"]
            if reported.get(name, (None,))[0] != power_kw:
                reported[name] = power_kw, time()

    async def join(stack, n):
        line = await stack.enter_async_context(online(Charger(VERSIONS[n % 3]), port, NAMES[n]))
        await line.call(line.charger.start("tag"))
        return line

    async with aiomqtt.Client("127.0.0.1", broker_port) as client, AsyncExitStack() as stack:
        await client.subscribe("voltyard/depot/charger/+/state")
        tasks, began = [asyncio.create_task(listen(client))], monotonic()
        lines = await asyncio.gather(*(join(stack, n) for n in range(CHARGERS)))
        await until(lambda: all(line.charger.profiles for line in lines))
        print(f"{CHARGERS} chargers connected, booted, in a transaction and limited after {monotonic() - began:.1f} s")
        tasks += [asyncio.create_task(meter(line, n * METER_INTERVAL_S / CHARGERS)) for n, line in enumerate(lines)]
        await asyncio.sleep(3)
        waits_s, began, used_s = [], monotonic(), sum(gateway.cpu_times()[:2])
        for turn in range(max(seconds // ROUND_S, 1)):
            power_kw, sent_at = 149 - turn % 140, time()
            order = {"time": stamp(), "power_kw": power_kw, "valid_until": stamp(180), "fallback_kw": 0}
            for name in NAMES:
                await client.publish(f"voltyard/depot/charger/{name}/setpoint", json.dumps(order | {"reason": "peak"}))
            await until(lambda kw=power_kw: all(reported.get(name, (None,))[0] == kw for name in NAMES))
            waits_s += [at - sent_at for _, at in reported.values()]
            await asyncio.sleep(sent_at + ROUND_S - time())
        share = (sum(gateway.cpu_times()[:2]) - used_s) / (monotonic() - began)
        print(f"All cut at once, until reported: median {np.median(waits_s):.2f} s, worst {max(waits_s):.2f} s")
        print(f"Gateway: {share:.1%} of a core, {gateway.memory_info().rss / 2**20:.0f} MiB")
        print(f"Still connected: {sum(line.socket.close_code is None for line in lines)}")
        for task in tasks:
            task.cancel()


def main(seconds=60):
    cost_of_a_meter_value()
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        broker = Mosquitto(folder)
        (folder / "site.toml").write_text(SITE)
        settings = f"--set=mqtt.port={broker.port}", f"--set=ocpp.listen=127.0.0.1:{port}"
        gateway = subprocess.Popen([*VOLTYARD, "gateway", folder / "site.toml", *settings], stderr=subprocess.DEVNULL)
        try:
            wait_for_port(port)
            asyncio.run(play(broker.port, port, psutil.Process(gateway.pid), seconds))
        finally:
            gateway.kill()
            gateway.wait()
            broker.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

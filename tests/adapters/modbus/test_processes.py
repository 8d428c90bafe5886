"""The gateway, Mosquitto and the daemon as processes of their own, with pysunspec2 as a second reader."""

import asyncio
import json

import aiomqtt
import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests.adapters.modbus.bench import inverter, meter
from tests.support.processes import PATIENCE_S, stamp

SITE = """
site = {{ id = "depot", timezone = "Europe/Berlin" }}
grid = {{ import_limit_kw = 500 }}
pv = {{ peak_kw = 100, curtailable = true }}
tariff = {{ import_price = "spot", export_price = "spot" }}
modbus = [
    {{ id = "roof", role = "inverter", host = "127.0.0.1", port = {port}, poll_s = 0.2 }},
    {{ id = "main", role = "grid", host = "127.0.0.1", port = {port}, poll_s = 0.2, invert = true }},
]
"""
SUN_W, BUILDING_W = 81_230, 20_000


def as_pysunspec2_reads(port):
    device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=port, timeout=PATIENCE_S)
    device.scan()
    device.close()
    return {number: device.models[number][0] for number in (103, 123, 203)}


async def test_a_sunspec_plant_reads_as_in_pysunspec2_and_is_curtailed_at_a_negative_price(
    serve, mosquitto, launch, tmp_path
):
    unit = inverter(SUN_W, more=[(1, {}), meter(SUN_W - BUILDING_W)])
    server, received = await serve(unit), {}
    (site := tmp_path / "site.toml").write_text(SITE.format(port=server.port))
    arguments = site, f"--set=mqtt.port={mosquitto.port}", "--set=web.enabled=false"

    async def until(holds):
        async for message in client.messages:
            received[message.topic.value.removeprefix("voltyard/depot/")] = json.loads(message.payload).get("power_kw")
            output_w = min(SUN_W, 10 * unit[123, "WMaxLimPct"] if unit[123, "WMaxLim_Ena"] else SUN_W)
            unit[103, "W"], unit[203, "W"] = output_w // 10, (output_w - BUILDING_W) // 10
            if holds():
                return

    async def price(per_mwh):
        body = {"unit": "EUR/MWh", "intervals": [{"start": stamp(-3600), "end": stamp(50 * 3600), "price": per_mwh}]}
        await client.publish("voltyard/depot/prices", json.dumps(body), qos=1, retain=True)

    async with asyncio.timeout(2 * PATIENCE_S), aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe("voltyard/depot/#")
        await price(80)
        gateway = launch("gateway", *arguments)
        launch("run", *arguments)
        await until(lambda: {"meter/pv", "meter/grid", "pv/limit", "plan"} <= received.keys())
        models = await asyncio.to_thread(as_pysunspec2_reads, server.port)
        assert received["meter/pv"] == models[103].W.cvalue / 1000 == 81.23
        assert received["meter/grid"] == -models[203].W.cvalue / 1000 == -61.23
        assert unit.writes == []

        await price(-500)
        await until(lambda: received["meter/pv"] <= 20 and received["meter/grid"] >= 0)
        controls = (await asyncio.to_thread(as_pysunspec2_reads, server.port))[123]
        assert controls.WMaxLimPct.cvalue == pytest.approx(received["pv/limit"], abs=1)
        assert (controls.WMaxLim_Ena.value, controls.WMaxLimPct_RvrtTms.value) == (1, 360)

        await price(80)
        await until(lambda: received["meter/pv"] == 81.23 and unit[123, "WMaxLim_Ena"] == 0)
        gateway.terminate()
        assert await asyncio.to_thread(gateway.wait, PATIENCE_S) == 0

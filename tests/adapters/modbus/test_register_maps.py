"""Meters and batteries with a register map."""

import asyncio

import pytest

from tests.adapters.modbus.bench import START, Registers, words
from tests.support.processes import PATIENCE_S
from voltyard.controller.live.events import BatteryState

STORE = {
    "id": "store",
    "role": "battery",
    "invert": True,
    "power": {"address": 0, "type": "int16", "scale": 0.1, "unit": "kW", "table": "input"},
    "soc": {"address": 1, "type": "uint16", "scale": 0.1, "table": "input"},
    "setpoint": {"address": 10, "type": "int32"},
    "on_start": [{"address": 20, "value": 802}],
    "keepalive": [{"address": 21}],
    "on_stop": [{"address": 20, "value": 803}],
}
ENABLE, DISABLE, ZERO = (20, [802]), (20, [803]), (10, [0, 0])


def battery():
    return Registers({10: [0, 0], 20: [0, 0]}, {0: [125, 645]})


def written_kw(unit):
    """In the gateway's sign, which is the reverse of this battery's."""
    return -int.from_bytes(b"".join(unit.holding[each].to_bytes(2) for each in (10, 11)), signed=True) / 1000


@pytest.mark.parametrize(
    ("registers", "power", "power_kw"),
    [
        ({5: [0xFF85]}, {"type": "int16", "unit": "kW"}, -123),
        ({5: [0xFF85]}, {"type": "uint16"}, 65.413),
        ({5: [0xFFFE, 0x1DC0]}, {"type": "int32"}, -123.456),
        ({5: [0xE240, 0x0001]}, {"type": "uint32", "word_order": "low-first", "scale": 0.1}, 12.3456),
        ({5: words("q", -2500)}, {"type": "int64", "scale": -1}, 2.5),
        ({5: words("Q", 2500)[::-1]}, {"type": "uint64", "word_order": "low-first"}, 2.5),
        ({5: words("d", 0.25)}, {"type": "float64", "unit": "MW"}, 250),
        ({5: [0x447A, 0, 0x44FA, 0, 0xC3FA, 0]}, {"type": "float32", "plus": [7, 9]}, 1 + 2 - 0.5),
        ({5: [0, 300], 25: [0, 4300]}, {"type": "uint32", "minus": [25]}, -4),
        ({5: [1234], 900: [0xFFFF]}, {"type": "int16", "scale_address": 900}, 0.1234),
        ({5: [0x8000]}, {"type": "int16"}, None),
        ({5: [1, 0xFFFF]}, {"type": "uint16", "plus": [6]}, None),
        ({5: [0x7FC0, 0]}, {"type": "float32"}, None),
        ({5: [0x7FFF, 0xFFFF]}, {"type": "int32"}, None),
        ({5: [1, 0x8000]}, {"type": "int16", "scale_address": 6}, None),
    ],
)
@pytest.mark.parametrize("table", ["holding", "input"])
async def test_a_meter_is_read_as_its_map_says_or_not_at_all(bench, registers, power, power_kw, table):
    unit = Registers(registers) if table == "holding" else Registers(inputs=registers)
    made = await bench(unit, {"role": "building", "power": power | {"address": 5, "table": table}})
    assert await made.powers() == ({} if power_kw is None else {"building": power_kw})


async def test_a_battery_reports_is_enabled_follows_and_has_its_watchdog_fed(bench):
    made = await bench(unit := battery(), STORE)
    assert await made.step() == [BatteryState("store", START + 1, -12.5, 0.645)]
    assert unit.writes == [ZERO, ENABLE, ZERO, (21, [1])]
    made.setpoint(30)
    for seconds, count in [(1, 2), (5, None), (5, 3)]:
        unit.writes.clear()
        await made.step(seconds)
        assert unit.writes == ([(10, words("i", -30_000)), (21, [count])] if count else [])


@pytest.mark.parametrize(("asked_kw", "given_kw"), [(900, 50), (-900, -40), (-0.0019, -0.001)])
async def test_a_setpoint_exceeds_neither_the_rating_nor_what_was_asked(bench, asked_kw, given_kw):
    made = await bench(unit := battery(), STORE)
    made.setpoint(asked_kw)
    await made.step()
    assert written_kw(unit) == given_kw


@pytest.mark.parametrize("clock_set_by_s", [0, -3600])
async def test_a_lapsed_setpoint_becomes_zero_whatever_the_wall_clock_does(bench, clock_set_by_s):
    made = await bench(unit := battery(), STORE)
    made.setpoint(30)
    made.clocks.set_by_s = clock_set_by_s
    await made.step(179)
    assert written_kw(unit) == 30
    await made.step(1)
    assert written_kw(unit) == 0
    made.setpoint(-10)
    await made.step()
    assert written_kw(unit) == -10


async def test_a_late_or_foreign_setpoint_is_ignored(bench):
    made = await bench(unit := battery(), STORE)
    made.setpoint(10, age_s=200)
    await made.step()
    assert written_kw(unit) == 0
    made.setpoint(20)
    made.setpoint(30, age_s=5)
    made.setpoint(40, kind="charger")
    await made.step()
    assert written_kw(unit) == 20


async def test_in_shadow_mode_a_battery_is_only_read(bench):
    made = await bench(unit := battery(), STORE, settings=["control.shadow=true"])
    assert len(await made.step()) == 1
    await made.driver.controls[0].stop()
    assert unit.writes == []


async def test_remote_control_is_enabled_again_after_a_lost_connection(bench):
    made = await bench(unit := battery(), STORE)
    made.setpoint(30)
    await made.step()
    made.server.hang_up()
    unit.holding |= {10: 0, 11: 0, 20: 0}
    await made.step()
    await made.step()
    assert (unit.holding[20], written_kw(unit)) == (802, 30)


async def test_a_battery_that_refuses_its_setpoint_is_left_to_its_watchdog(bench, caplog):
    made = await bench(unit := battery(), STORE)
    await made.step()
    unit.read_only.add(10)
    await made.step(60)
    assert unit.holding[21] == 1
    assert "its setpoint fails: it refused to write at 10" in caplog.text


async def test_a_cut_that_cannot_be_written_becomes_zero(bench):
    made = await bench(unit := battery(), STORE | {"setpoint": {"address": 10, "type": "int16", "scale_address": 11}})
    made.setpoint(-30)
    await made.step()
    assert unit.holding[10] == 30_000
    unit.holding[11] = 0x8000
    made.setpoint(-5)
    await made.step()
    assert unit.holding[10] == 0


async def test_a_device_that_knows_only_function_6_takes_a_scaled_setpoint(bench):
    setpoint = {"address": 10, "type": "int16", "scale_address": 11}
    made = await bench(unit := battery(), STORE | {"setpoint": setpoint, "invert": False})
    unit.functions, unit.holding[11] = {3, 4, 6}, 2
    made.setpoint(30)
    await made.step()
    assert unit.writes == [ENABLE, (10, [300]), (21, [1])]


@pytest.mark.parametrize(("power", "soc", "socs"), [(0, 1005, [1]), (0, 6450, []), (0, 0xFFFF, []), (1250, 500, [])])
async def test_a_batterys_impossible_state_is_not_published(bench, power, soc, socs):
    made = await bench(unit := battery(), STORE)
    unit.inputs = {0: power, 1: soc}
    assert [event.soc for event in await made.step()] == socs


async def test_when_the_gateway_stops_the_battery_goes_to_zero_and_is_handed_back(bench):
    made = await bench(unit := battery(), STORE)
    made.setpoint(30)
    running = asyncio.create_task(made.driver.run())
    async with asyncio.timeout(PATIENCE_S):
        while not unit.holding[21]:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    assert written_kw(unit) == 30
    running.cancel()
    await asyncio.wait([running])
    assert running.cancelled()
    assert unit.writes[-2:] == [ZERO, DISABLE]

"""Finding and reading SunSpec meters and inverters."""

import asyncio

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.adapters.modbus.bench import Registers, SunSpecUnit, inverter, meter
from tests.support.processes import wait_for_port
from voltyard.adapters.modbus.sunspec import MAX_MODELS
from voltyard.adapters.mqtt.broker import free_port

GRID, INVERTER = {"role": "grid"}, {"role": "inverter"}
SECOND = {"role": "inverter", "unit_id": 2}


def refuse_all(unit):
    """As a data logger answers for an inverter that has switched off."""
    unit.mangle = lambda frame: frame[:4] + b"\x00\x03" + frame[6:7] + bytes([frame[7] | 0x80, 11])


@pytest.mark.parametrize("model", [201, 202, 203, 204, 211, 212, 213, 214])
async def test_each_meter_model_is_read(bench, model):
    made = await bench(SunSpecUnit(meter(-123_450, model)), GRID)
    assert await made.powers() == {"grid": -123.45}


@pytest.mark.parametrize("model", [101, 102, 103, 111, 112, 113, 701])
async def test_each_inverter_model_is_read_and_no_value_is_zero_only_while_it_rests(bench, model):
    unit = SunSpecUnit((model, {"W": 4321.5} if 110 < model < 120 else {"W": 4321, "W_SF": -1}))
    made, state = await bench(unit, INVERTER), (model, "InvSt" if model == 701 else "St")
    assert await made.powers() == {"pv": 4.3215 if 110 < model < 120 else 0.4321}
    unit[model, "W"] = None
    for symbol in unit.points[state][1]["symbols"]:
        unit[state] = symbol["value"]
        runs = symbol["name"].removeprefix("gg") in ("MPPT", "RUNNING", "THROTTLED")
        assert await made.powers() == ({} if runs else {"pv": 0}), symbol


@pytest.mark.parametrize(("base", "end"), [(40000, False), (0, True), (50000, True)])
async def test_the_map_is_found_at_each_base_and_without_an_end_marker(bench, base, end):
    made = await bench(SunSpecUnit((160, {}), meter(5000), base=base, end=end), GRID)
    assert await made.powers() == {"grid": 5}


async def test_meters_behind_an_inverter_are_chosen_and_inverted_over_one_connection(bench):
    unit = inverter(60_000, more=[(1, {}), meter(25_000), (1, {}), meter(35_000)])
    made = await bench(unit, INVERTER, GRID | {"invert": True}, {"role": "building", "meter": 2})
    assert await made.powers() == {"pv": 60, "grid": -25, "building": 35}
    assert made.server.accepted == 1


async def test_a_scale_factor_is_read_anew_with_each_value_in_one_request(bench):
    made = await bench(unit := SunSpecUnit(meter(5000)), GRID)
    await made.step()
    unit[203, "W_SF"], unit.requests = 2, 0
    assert (await made.powers(), unit.requests) == ({"grid": 50}, 1)


@pytest.mark.parametrize(
    ("model", "point", "value"), [(203, "W", None), (203, "W_SF", None), (203, "W_SF", 11), (213, "W", float("inf"))]
)
async def test_a_value_that_is_not_implemented_or_absurd_is_not_published(bench, model, point, value):
    made = await bench(unit := SunSpecUnit(meter(5000, model)), GRID)
    unit[model, point] = value
    assert await made.powers() == {}


async def test_a_map_that_has_moved_is_scanned_again_and_never_misread(bench):
    made = await bench(unit := SunSpecUnit(meter(5000)), GRID)
    await made.step()
    unit.holding = SunSpecUnit((103, {}), meter(7000, 213)).holding
    assert [await made.powers(), await made.powers()] == [{}, {"grid": 7}]


async def test_an_endless_chain_is_cut_off_and_the_lack_is_named(bench, caplog):
    unit = Registers({40000: [0x5375, 0x6E53, *[64000, 0] * 5000]})
    assert await (await bench(unit, GRID)).powers() == {}
    assert unit.requests == 1 + MAX_MODELS
    assert "has no meter 1, only the models 64000" in caplog.text


async def test_a_device_without_sunspec_gets_three_requests_and_a_hint(bench, caplog):
    assert await (await bench(unit := Registers({0: [1, 2]}), GRID)).powers() == {}
    assert unit.requests == 3
    assert "no SunSpec map at 40000, 0 or 50000" in caplog.text


async def test_inverters_add_up_with_the_time_of_the_oldest_reading(bench):
    made = await bench({1: inverter(30_000), 2: inverter(12_500)}, INVERTER, SECOND)
    began = made.clocks.wall()
    for device in made.driver.devices:
        await made.driver.poll(device)
        made.clocks.passed_s += 1
    assert [(event.time, event.power_kw) for event in made.events] == [(began, 42.5)]


async def test_a_pv_meter_takes_the_place_of_the_inverters_readings(bench):
    made = await bench(inverter(30_000, more=[meter(29_000)]), INVERTER, {"role": "pv"})
    assert [event.power_kw for event in await made.step()] == [29]


async def test_an_inverter_that_falls_silent_by_day_stops_the_sum(bench):
    units = {1: inverter(30_000), 2: inverter(20_000)}
    made = await bench(units, INVERTER, SECOND)
    await made.step()
    refuse_all(units[2])
    assert [await made.powers(), await made.powers()] == [{}, {}]
    units[1][103, "W"] = 0
    assert await made.powers() == {}


async def test_one_that_switches_off_at_dusk_counts_as_zero_until_the_others_wake_or_go_too(bench):
    units = {1: inverter(400), 2: inverter(100)}
    made = await bench(units, INVERTER, SECOND)
    await made.step()
    refuse_all(units[2])
    await made.step()
    assert await made.powers() == {"pv": 0.4}
    made.limit(0, valid_s=2)
    assert await made.powers() == {}
    units[1][103, "W"] = 2000
    assert await made.powers(5) == {}
    refuse_all(units[1])
    assert await made.powers() == {}


async def test_two_grid_meters_add_up_and_neither_may_be_missing(bench):
    units = {1: SunSpecUnit(meter(100)), 2: SunSpecUnit(meter(200))}
    made = await bench(units, GRID, GRID | {"unit_id": 2})
    assert await made.powers() == {"grid": 0.3}
    refuse_all(units[2])
    assert [await made.powers(), await made.powers()] == [{}, {}]


async def test_pymodbus_as_the_server_is_read_and_curtailed_alike(bench):
    unit, port = inverter(60_000), free_port()
    block = SimData(40000, values=list(unit.holding.values()), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(1, block), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        await asyncio.to_thread(wait_for_port, port)
        made = await bench({}, INVERTER | {"port": port})
        made.limit(25)
        assert await made.powers() == {"pv": 60}
        address = unit.points[123, "WMaxLimPct"][0]
        assert await made.driver.devices[0].unit.read(address, 5) == [2500, 0, 360, 0xFFFF, 1]
    finally:
        await server.shutdown()

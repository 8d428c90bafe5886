"""Devices that are slow, silent, reconnecting or talk nonsense."""

import asyncio
import logging
import random

import pytest
from tenacity import RetryCallState

from tests.adapters.modbus.bench import START, Registers
from tests.support.processes import PATIENCE_S
from voltyard.adapters.modbus.driver import retrying
from voltyard.adapters.mqtt.broker import free_port

GRID = {"role": "grid", "power": {"address": 0, "type": "int16", "unit": "kW"}}
BUILDING = GRID | {"role": "building"}


async def until(holds):
    async with asyncio.timeout(PATIENCE_S):
        while not holds():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("mangle", "cause"),
    [
        (lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n", "not Modbus TCP"),
        (lambda frame: frame[:-1], "broke off"),
        (lambda frame: frame[:6] + b"\x09" + frame[7:], "came from unit 9"),
        (lambda frame: frame[:7] + b"\x04" + frame[8:], "makes no sense"),
        (lambda frame: frame[:8] + b"\x7e" + frame[9:], "makes no sense"),
        (lambda frame: frame[:5] + b"\x07\x01\x03\x04\x00\x01\x00\x02", "sent 2 registers"),
        (lambda frame: frame[:5] + b"\x03\x01\x83\x06", "the device is busy"),
    ],
)
async def test_nonsense_is_named_not_published_and_recovered_from(bench, caplog, mangle, cause):
    made = await bench(unit := Registers({0: [70]}), GRID)
    sound, unit.mangle = unit.mangle, mangle
    assert await made.powers() == {}
    (record,) = caplog.records
    assert cause in record.message
    unit.mangle = sound
    assert await made.powers() == {"grid": 70}


async def test_no_random_answer_ends_the_gateway(bench):
    made, dice = await bench(unit := Registers({0: [70]}), GRID), random.Random(1)

    def mangle(frame):
        body = bytes([dice.choice([3, 3, 0x83, dice.randrange(256)]), dice.randrange(6)])
        body += dice.randbytes(dice.randrange(6))
        return frame[:5] + bytes([len(body) + 1, 1]) + body

    unit.mangle = mangle
    for _ in range(300):
        await made.step()
    assert (unit.requests, made.server.accepted) == (300, 1)


async def test_a_slow_answer_bears_the_time_of_its_request(bench):
    made = await bench(unit := Registers({0: [70]}), GRID)
    unit.gate.clear()
    step = asyncio.create_task(made.step(0))
    await until(lambda: unit.requests)
    made.clocks.passed_s += 2
    unit.gate.set()
    assert [event.time for event in await step] == [START]


async def test_an_answer_past_its_time_is_not_taken_for_the_next(bench, caplog):
    made = await bench(unit := Registers({0: [70]}), GRID | {"timeout_s": 1})
    unit.gate.clear()
    assert await made.powers() == {}
    assert "no answer within 1 s" in caplog.text
    unit.holding[0] = 80
    step = asyncio.create_task(made.powers())
    await until(lambda: unit.requests == 2)
    unit.gate.set()
    assert (await step, made.server.accepted) == ({"grid": 80}, 1)


async def test_a_connection_that_has_died_unnoticed_is_replaced(bench):
    made = await bench(unit := Registers({0: [70]}), GRID | {"timeout_s": 0.2})
    unit.mangle = lambda frame: frame if made.server.accepted > 1 else None
    assert [await made.powers(), await made.powers()] == [{}, {}]
    async with asyncio.timeout(PATIENCE_S):
        while await made.powers() != {"grid": 70}:
            pass


@pytest.mark.parametrize("same_port", [True, False])
async def test_others_are_read_while_a_silent_device_is_waited_for(bench, serve, same_port):
    silent, sound = Registers({0: [1]}), Registers({0: [70]})
    silent.gate.clear()
    place = {} if same_port else {"port": (await serve({2: silent})).port}
    made = await bench({1: sound, 2: silent}, BUILDING | {"unit_id": 2} | place, GRID | {"poll_s": 0.05})
    running = asyncio.create_task(made.driver.run())
    await until(lambda: len(made.events) >= 3)
    running.cancel()
    await asyncio.wait([running])
    assert {(event.meter, event.power_kw) for event in made.events} == {("grid", 70)}
    assert (silent.requests, made.driver.devices[0].failures.in_a_row, made.server.accepted) == (1, 0, 1)


async def test_a_closed_port_is_named(bench, caplog):
    made = await bench({}, GRID | {"port": (port := free_port())})
    assert await made.powers() == {}
    assert f"d1 (127.0.0.1:{port}, unit 1): reading fails: no connection: Connection refused" in caplog.text


async def test_a_flapping_device_takes_two_lines_of_the_log_in_a_quarter_hour(bench, caplog):
    caplog.set_level(logging.INFO, "voltyard.adapters.modbus")
    made = await bench(unit := Registers({0: [70]}), GRID)
    for step in range(92):
        unit.holding[0] = 70 if step % 2 else 0x8000
        await made.step(10)
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"] * 2
    assert "44 more failures" in caplog.records[2].message


def retry_s(interval_s, failures):
    policy = retrying(interval_s, asyncio.sleep)
    state = RetryCallState(policy, None, (), {})
    state.attempt_number = failures
    return policy.wait(state)


def test_retries_slow_down_to_one_in_ten_seconds():
    assert [retry_s(1, failures) for failures in (0, 1, 2, 3, 4, 5, 10**6)] == [1, 1, 2, 4, 8, 10, 10]
    assert retry_s(20, 5) == retry_s(20, 10**6) == 20


async def test_a_success_ends_the_retries_and_the_next_failure_waits_the_shortest_time_again():
    outcomes = iter([False, False, False, True, False, True])
    waits_s = []

    async def step():
        return next(outcomes)

    async def sleep(seconds):
        waits_s.append(seconds)

    until_success = retrying(1, sleep)
    await until_success(step)
    await until_success(step)
    assert waits_s == [1, 2, 4, 1]

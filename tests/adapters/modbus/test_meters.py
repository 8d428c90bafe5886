"""Phase currents, and the meters of circuits."""

import pytest

from tests.adapters.modbus.bench import Registers, SunSpecUnit, meter

GRID = {"role": "grid"}
MAPPED = GRID | {
    "power": {"address": 0, "type": "int16"},
    "currents": [{"address": address, "type": "int16", "scale": 0.1} for address in (1, 2, 3)],
}


def three_phase_meter(amps, watts=(None, None, None), model=203):
    counts = amps if model > 210 else [None if each is None else round(10 * each) for each in amps]
    points = meter(9000, model)[1] | {"A_SF": -1}
    for phase, current, power in zip("ABC", counts, watts, strict=True):
        points |= {f"Aph{phase}": current, f"Wph{phase}": power}
    return SunSpecUnit((model, points))


@pytest.mark.parametrize("model", [203, 204, 213, 214])
async def test_a_sunspec_meter_gives_its_currents(bench, model):
    made = await bench(three_phase_meter((75.5, 10, 0), model=model), GRID)
    (reading,) = await made.step()
    assert reading.current_a == pytest.approx((75.5, 10, 0))


@pytest.mark.parametrize("model", [203, 213])
@pytest.mark.parametrize("amps", [(20, 10, 5), (20, -10, 5)])
@pytest.mark.parametrize(("invert", "expected"), [(False, (20, -10, 5)), (True, (-20, 10, -5))])
async def test_a_current_has_the_direction_of_its_phases_power(bench, model, amps, invert, expected):
    made = await bench(three_phase_meter(amps, (460, -230, 115), model), GRID | {"invert": invert})
    (reading,) = await made.step()
    assert reading.current_a == pytest.approx(expected)


@pytest.mark.parametrize(("point", "value"), [("AphC", None), ("A_SF", None), ("A_SF", 99)])
async def test_currents_that_cannot_be_read_are_left_out_and_the_power_is_not(bench, point, value):
    made = await bench(unit := three_phase_meter((20, 10, 5)), GRID)
    unit[203, point] = value
    assert [(each.power_kw, each.current_a) for each in await made.step()] == [(9, None)]


@pytest.mark.parametrize(("invert", "expected"), [(False, (20, -10, 5)), (True, (20, 10, 5))])
async def test_mapped_currents_are_read_and_inverting_never_turns_a_draw_into_a_feed(bench, caplog, invert, expected):
    made = await bench(unit := Registers({0: [3450, 200, 0x10000 - 100, 50]}), MAPPED | {"invert": invert})
    assert [each.current_a for each in await made.step()] == [pytest.approx(expected)]
    del unit.holding[3]
    assert [(abs(each.power_kw), each.current_a) for each in await made.step()] == [(3.45, None)]
    assert "reading its currents fails: it refused" in caplog.text


async def test_the_meters_of_one_circuit_add_up_phase_by_phase(bench):
    units = {1: three_phase_meter((20, 10, 5)), 2: three_phase_meter((1, 2, 3)), 3: SunSpecUnit(meter(4000))}
    names = {1: "north", 2: "north", 3: "east"}
    devices = [{"role": "circuit", "circuit": name, "unit_id": unit} for unit, name in names.items()]
    made = await bench(units, *devices)
    await made.step()
    assert {each.meter: (each.power_kw, each.current_a) for each in await made.step()} == {
        "circuit/north": (18, pytest.approx((21, 12, 8))),
        "circuit/east": (4, None),
    }

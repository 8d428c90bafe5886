"""What an inverter gives once nobody commands it. The test devices run their revert timers as SunSpec defines them."""

import pytest

from tests.adapters.modbus.bench import inverter

ONE, TWO = {"role": "inverter"}, {"role": "inverter", "unit_id": 2}
ZERO_EXPORT = ["grid.export_limit_kw=0"]


def percent_now(unit):
    model, enabled = (704, "WMaxLimPctEna") if (704, "ID") in unit.points else (123, "WMaxLim_Ena")
    return unit[model, "WMaxLimPct"] / 100 if unit[model, enabled] else 100


def percent_when_left_alone(unit):
    """The timer runs only while the limit is enabled, and not at all if it is 0 or not implemented."""
    if (123, "ID") in unit.points:
        return percent_now(unit) if unit[123, "WMaxLimPct_RvrtTms"] in (0, 0xFFFF) else 100
    if not unit[704, "WMaxLimPctEna"] or unit[704, "WMaxLimPctRvrtTms"] in (0, 0xFFFF):
        return percent_now(unit)
    return unit[704, "WMaxLimPctRvrt"] / 100 if unit[704, "WMaxLimPctEnaRvrt"] == 1 else 100


async def stop(made):
    for control in made.driver.controls:
        await control.stop()


@pytest.mark.parametrize("limit_kw", [10, 60, 100])
@pytest.mark.parametrize("fallback_kw", [0, 30])
async def test_model_704_reverts_to_the_fallback_whether_the_gateway_dies_or_stops(bench, limit_kw, fallback_kw):
    made = await bench(unit := inverter(80_000, controls=704), ONE)
    made.limit(limit_kw, fallback_kw=fallback_kw)
    await made.step()
    assert (percent_now(unit), percent_when_left_alone(unit)) == (limit_kw, fallback_kw)
    await stop(made)
    assert (percent_now(unit), percent_when_left_alone(unit)) == (limit_kw, fallback_kw)


@pytest.mark.parametrize("kind", ["123", "123 with a timer set", "704 without reversion", "704 without a timer"])
@pytest.mark.parametrize(("limit_kw", "after_stop"), [(10, 10), (60, 30), (100, 30)])
async def test_one_that_cannot_revert_to_it_keeps_its_limit_and_is_cut_on_a_stop(
    bench, caplog, kind, limit_kw, after_stop
):
    made = await bench(unit := inverter(80_000, controls=int(kind[:3])), ONE)
    changes = {
        "123 with a timer set": {(123, "WMaxLimPct_RvrtTms"): 360},
        "704 without reversion": {(704, "WMaxLimPctRvrt"): None, (704, "WMaxLimPctRvrtTms"): 360},
        "704 without a timer": {(704, "WMaxLimPctRvrtTms"): None},
    }
    for point, value in changes.get(kind, {}).items():
        unit[point] = value
    made.limit(limit_kw, fallback_kw=30)
    await made.step()
    assert percent_when_left_alone(unit) == limit_kw
    assert "if the gateway dies" in caplog.text
    await stop(made)
    assert percent_when_left_alone(unit) == after_stop


async def test_a_timer_that_cannot_be_changed_is_renewed_in_time_and_warned_of(bench, caplog):
    made = await bench(unit := inverter(80_000), ONE)
    unit[123, "WMaxLimPct_RvrtTms"] = 20
    unit.read_only.add(unit.points[123, "WMaxLimPct_RvrtTms"][0])
    made.limit(40, fallback_kw=0)
    await made.step()
    unit.written()
    await made.step(10)
    assert unit.written() == [("WMaxLimPct", 4000), ("WMaxLim_Ena", 1)]
    assert "gives full power 20 s after the gateway ends" in caplog.text


@pytest.mark.parametrize("controls", [123, 704])
@pytest.mark.parametrize("limit_kw", [10, 100])
async def test_a_limit_that_lapses_gives_way_to_the_fallback(bench, controls, limit_kw):
    made = await bench(unit := inverter(80_000, controls=controls), ONE)
    made.limit(limit_kw, fallback_kw=30)
    await made.step()
    await made.step(360)
    assert (percent_now(unit), percent_when_left_alone(unit)) == (30, 30)


async def test_a_lower_fallback_is_written_at_once(bench):
    made = await bench(unit := inverter(80_000, controls=704), ONE)
    for fallback_kw in (100, 30, 0):
        made.limit(50, fallback_kw=fallback_kw)
        await made.step()
        assert percent_when_left_alone(unit) == fallback_kw


@pytest.mark.parametrize(("more", "percent"), [([], 0), (["control.shadow=true"], 100)])
async def test_with_no_controller_a_zero_export_site_is_cut_from_the_start_unless_it_shadows(bench, more, percent):
    made = await bench(unit := inverter(80_000), ONE, settings=ZERO_EXPORT + more)
    await made.step()
    await stop(made)
    assert (percent_now(unit), bool(unit.writes)) == (percent, percent == 0)


async def test_a_restart_raises_no_limit_that_may_still_be_valid(bench):
    made = await bench(unit := inverter(10_000), ONE, settings=["pv.fallback_kw=30"])
    unit[123, "WMaxLim_Ena"], unit[123, "WMaxLimPct"] = 1, 1000
    await made.step(359)
    assert percent_now(unit) == 10
    await made.step(5)
    assert percent_now(unit) == 30


async def test_the_fallback_leaves_room_for_all_that_an_uncontrolled_inverter_may_give(bench):
    units = {1: inverter(70_000, 75_000, controls=704), 2: inverter(1000, 25_000, controls=None)}
    made = await bench(units, ONE, TWO)
    for _ in range(2):
        made.limit(100, fallback_kw=40)
        await made.step()
    assert percent_when_left_alone(units[1]) == 100 * (40 - 25) / 75

"""`pv/limit` on SunSpec inverters."""

import pytest

from tests.adapters.modbus.bench import inverter

ONE, TWO = {"role": "inverter"}, {"role": "inverter", "unit_id": 2}
LIFTED = [("WMaxLimPct", 10000), ("WMaxLim_Ena", 0)]


def held(counts):
    return [("WMaxLimPct", counts), ("WMaxLim_Ena", 1)]


@pytest.fixture
async def limited(bench):
    made = await bench(unit := inverter(80_000), ONE)
    made.limit(40)
    await made.step(0)
    assert unit.written() == [("WMaxLimPct_RvrtTms", 360), *held(4000)]
    return made, unit


async def test_model_704_is_set_to_revert_to_no_limit_before_it_is_enabled(bench):
    made = await bench(unit := inverter(80_000, controls=704), ONE)
    made.limit(12.34)
    await made.step()
    assert unit.written() == [
        *[("WMaxLimPctEnaRvrt", 0), ("WMaxLimPctRvrt", 10000), ("WMaxLimPctRvrtTms", 360)],
        *[("WMaxLimPct", 1230), ("WMaxLimPctEna", 1)],
    ]
    made.limit(100)
    await made.step()
    assert unit.written() == [("WMaxLimPct", 10000), ("WMaxLimPctEna", 0)]


async def test_a_steady_limit_is_renewed_at_half_its_timer_and_no_oftener(limited):
    (made, unit), renewed = limited, []
    for second in range(20, 620, 20):
        made.limit(40)
        await made.step(20)
        if writes := unit.written():
            renewed.append((second, writes))
    assert renewed == [(second, held(4000)) for second in (180, 360, 540)]


async def test_a_cut_goes_out_at_once_and_a_raise_only_when_it_is_worth_a_write(limited):
    made, unit = limited
    for limit_kw, seconds, writes in [(39.8, 1, held(3980)), (45, 1, []), (45, 5, held(4500)), (45.7, 20, [])]:
        made.limit(limit_kw)
        await made.step(seconds)
        assert unit.written() == writes


@pytest.mark.parametrize("lapses", [False, True])
async def test_it_is_released_once_when_lifted_or_lapsed(limited, lapses):
    made, unit = limited
    if not lapses:
        made.limit(100)
    await made.step(360 if lapses else 1)
    await made.step(1000)
    assert unit.written() == LIFTED


async def test_a_limit_that_the_inverter_has_lost_is_set_again(limited):
    made, unit = limited
    unit[123, "WMaxLim_Ena"] = 0
    await made.step(30)
    assert unit.written() == held(4000)


@pytest.mark.parametrize(("timer_s", "writes"), [(360, LIFTED), (0, [])])
async def test_a_limit_from_an_earlier_run_is_lifted_and_someone_elses_is_not(bench, timer_s, writes):
    made = await bench(unit := inverter(30_000), ONE)
    unit[123, "WMaxLim_Ena"], unit[123, "WMaxLimPct"], unit[123, "WMaxLimPct_RvrtTms"] = 1, 3000, timer_s
    await made.step()
    assert unit.written() == []
    made.limit(100)
    await made.step()
    assert unit.written() == writes


@pytest.mark.parametrize("timer", ["works", "lacking", "refused"])
async def test_a_stop_lifts_a_limit_only_where_no_timer_would(bench, caplog, timer):
    made = await bench(unit := inverter(80_000), ONE)
    if timer == "lacking":
        unit[123, "WMaxLimPct_RvrtTms"] = None
    if timer == "refused":
        unit.read_only.add(unit.points[123, "WMaxLimPct_RvrtTms"][0])
    made.limit(40)
    await made.step()
    assert unit.written()[-2:] == held(4000)
    await made.driver.controls[0].stop()
    assert unit.written() == ([] if timer == "works" else LIFTED)
    assert ("takes no revert timer" in caplog.text) == (timer != "works")


async def test_inverters_share_it_by_their_ratings_and_make_up_for_one_out_of_reach(bench):
    units = {1: inverter(70_000, 75_000), 2: inverter(20_000, 25_000, controls=704)}
    made = await bench(units, ONE, TWO)
    made.limit(40)
    await made.step()
    assert (units[1][123, "WMaxLimPct"], units[2][704, "WMaxLimPct"]) == (4000, 4000)
    units[2].functions = set()
    await made.step()
    assert units[1][123, "WMaxLimPct"] == 10000 * (40 - 25) // 75


async def test_one_that_cannot_be_curtailed_counts_with_what_it_gives(bench, caplog):
    units = {1: inverter(70_000, 75_000), 2: inverter(10_000, 25_000, controls=None)}
    made = await bench(units, ONE, TWO)
    made.limit(40)
    await made.step()
    await made.step()
    assert units[1][123, "WMaxLimPct"] == 10000 * (40 - 10) // 75
    assert "d2 (127.0.0.1" in caplog.text
    assert "no usable SunSpec model 704 or 123" in caplog.text


async def test_controls_that_appear_later_are_found(bench):
    made, later = await bench(unit := inverter(80_000, controls=None), ONE), inverter(80_000)
    made.limit(40)
    await made.step()
    unit.holding, unit.points = later.holding, later.points
    await made.step(60)
    await made.step()
    assert unit.written()[-2:] == held(4000)


@pytest.mark.parametrize(("given", "counts"), [({}, 5000), ({"rating_kw": 50}, 8000)])
async def test_the_share_is_of_the_site_files_rating_or_else_the_inverters_setting(bench, given, counts):
    made = await bench(unit := inverter(60_000, more=[(121, {"WMax": 8000, "WMax_SF": 1})]), ONE | given)
    made.limit(40)
    await made.step()
    assert unit[123, "WMaxLimPct"] == counts


async def test_a_missing_rating_is_named_and_asked_for_again(bench, caplog):
    made = await bench(unit := inverter(0), ONE)
    unit[120, "WRtg"] = None
    made.limit(40)
    await made.step()
    assert (unit.written(), "set rating_kw" in caplog.text) == ([], True)
    unit[120, "WRtg"] = 8000
    await made.step()
    assert unit[123, "WMaxLimPct"] == 5000


async def test_nothing_is_written_unless_the_site_allows_curtailment(bench):
    made = await bench(unit := inverter(80_000), ONE, settings=["pv.curtailable=false"])
    made.limit(0)
    assert (await made.powers(), unit.writes) == ({"pv": 80}, [])


@pytest.mark.parametrize("refusal", [1, 2, 3, 4])
@pytest.mark.parametrize(("controls", "timer"), [(123, "WMaxLimPct_RvrtTms"), (704, "WMaxLimPctRvrtTms")])
async def test_an_inverter_that_refuses_function_16_is_curtailed_by_function_6(bench, caplog, controls, timer, refusal):
    made = await bench(unit := inverter(80_000, controls=controls), ONE)
    unit.functions, unit.refusal = {3, 6}, refusal
    made.limit(40)
    await made.step()
    assert (unit[controls, "WMaxLimPct"], unit[controls, timer]) == (4000, 360)
    assert unit[controls, "WMaxLimPctEna" if controls == 704 else "WMaxLim_Ena"] == 1
    made.limit(30)
    requests = unit.requests
    await made.step()
    assert unit.requests - requests == 4  # It is read twice, and no write is refused again.
    assert not caplog.records


async def test_a_point_that_is_refused_either_way_does_not_change_the_function(bench):
    made = await bench(unit := inverter(80_000), ONE)
    unit.functions = {3, 16}
    unit.read_only.add(unit.points[123, "WMaxLimPct_RvrtTms"][0])
    made.limit(40)
    await made.step()
    assert unit.written() == held(4000)

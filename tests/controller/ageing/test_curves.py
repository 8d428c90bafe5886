"""The exact curves, against the check values of Link et al. and of Trippe."""

import tomllib
from itertools import product

import numpy as np
import pytest

from tests.support.depots import make_site
from tests.support.manual import blocks
from voltyard.controller.ageing import trippe
from voltyard.controller.ageing.depth import PRESETS
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.errors import InputError


def one(value):
    return np.array([float(value)])


def trace(start, *steps):
    """Each step is a gain, or a trip as ("trip", share)."""
    gained, driven = np.array([(0, step[1]) if isinstance(step, tuple) else (step, 0) for step in steps], float).T
    soc = start + np.append(0, np.cumsum(gained - driven)[:-1])
    return UsageTrace(soc[np.newaxis], gained[np.newaxis], driven[np.newaxis])


def curves(**ageing):
    return make_site(ageing={"model": "stress"} | ageing).ageing.priced.curves


def test_links_cycle_lives():
    assert 1 / PRESETS["li-ion"].life_used(np.array(0.8)) == pytest.approx(2000, abs=1)
    assert 1 / PRESETS["usabc"].life_used(np.array(0.8)) == pytest.approx(3994, abs=1)


@pytest.mark.parametrize(("depth", "per_kwh"), [(0.2, 0.043), (1.0, 0.128)])
def test_links_cost_of_a_kwh_at_350_eur(depth, per_kwh):
    site = make_site(ageing={"model": "depth", "battery_price_per_kwh": 350})
    cost = site.ageing.priced.cost(site.vehicles, trace(1.0, -depth / 2, ("trip", depth / 2))).sum()
    assert cost / (depth * 400) == pytest.approx(per_kwh, abs=5e-4)


def test_a_discharge_from_lower_down_costs_the_difference_and_charging_costs_nothing():
    life = PRESETS["li-ion"]
    used = life.life_used_in(trace(0.3, 0.4, -0.2, 0.1))[0]
    assert used == pytest.approx([0, (0.5**1.825 - 0.3**1.825) / 1331, 0])


@pytest.mark.parametrize(("start", "end", "fade"), [(0, 0.8, 1.918e-4), (0.3, 0.6, 8.16e-6)])
def test_trippes_charges_at_the_rate_one(start, end, fade):
    assert trippe.swing_fade(one(start), one(end))[0] == pytest.approx(fade, rel=1e-3)


@pytest.mark.parametrize(("rate", "factor"), [(0.2, 0.0318), (0.5, 0.0795), (1.0, 0.997)])
def test_trippes_rate_factor(rate, factor):
    assert trippe.rate_factor(one(rate))[0] == pytest.approx(factor, rel=2e-3)


def test_past_the_fit_the_rate_factor_goes_straight_on():
    factors = trippe.rate_factor(np.array([1.0, 1.5, 2.0]))[0]
    assert factors[2] - factors[1] == pytest.approx(factors[1] - factors[0])
    assert factors[2] < 10


def test_the_slopes_are_those_of_the_curves():
    start, end, rate, step = one(0.08), one(0.93), one(0.8), 1e-7
    fade, by_start, by_end = trippe.swing_fade(start, end)
    assert (trippe.swing_fade(start + step, end)[0] - fade) / step == pytest.approx(by_start, rel=1e-4)
    assert (trippe.swing_fade(start, end + step)[0] - fade) / step == pytest.approx(by_end, rel=1e-4)
    factor, by_rate = trippe.rate_factor(rate)
    assert (trippe.rate_factor(rate + step)[0] - factor) / step == pytest.approx(by_rate, rel=1e-4)


@pytest.mark.parametrize("soc", [0.1, 0.5, 0.79, 0.9, 1.0])
def test_rest_at_26_degrees_is_trippes_equation_3_5(soc):
    expected = 2.16e-6 * soc + 1.74e-6 if soc <= 0.8 else 1.08e-5 * soc - 5.13e-6
    assert np.interp(soc, *trippe.rest_curve(26)) == pytest.approx(expected, rel=3e-3)


def test_rest_follows_trippes_table_by_temperature_and_stays_convex():
    assert [trippe.rest_curve(c)[1][-1] for c in (20, 40, 50)] == pytest.approx([4.71e-6, 1.58e-5, 2.21e-5], rel=4e-3)
    for temperature_c in range(20, 61):
        socs, fades = trippe.rest_curve(temperature_c)
        slopes = np.diff(fades) / np.diff(socs)
        assert fades[0] > 0
        assert 0 < slopes[0] < slopes[1]


def test_a_charge_runs_through_a_pause_and_ends_with_a_discharge_or_a_trip():
    charges = trace(0.2, 0.1, 0, 0.2, -0.1, 0.1, ("trip", 0.3), 0.2).charges()
    assert charges.start_soc == pytest.approx([0.2, 0.2, 0.4, 0.2])
    assert charges.end_soc == pytest.approx([0.5, 0.5, 0.5, 0.4])
    assert charges.share == pytest.approx([1 / 3, 2 / 3, 1, 1])
    assert charges.rate == pytest.approx([0.4, 0.8, 0.4, 0.8])


def test_trippes_first_test_cycle_adds_up_to_the_measured_fade():
    """0 to 80 % in 4 h and back in under one: 5.13e-5 in Table 3.4. The fitted rest curve gives a little more."""
    used = curves().life_used_in(trace(0.0, *[0.05] * 16, *[-0.8 / 3] * 3))
    assert used.sum() * 0.2 == pytest.approx(5.13e-5, rel=0.02)


def test_cost_is_fade_over_what_a_life_allows_times_the_price_less_resale():
    ageing = {"battery_price_per_kwh": 575, "resale_share": 0.25, "end_of_life_share": 0.7}
    site = make_site(ageing={"model": "stress"} | ageing)
    cost = site.ageing.priced.cost(site.vehicles, trace(1.0, 0, 0, 0, 0)).sum()
    assert cost == pytest.approx(5.67e-6 / 0.3 * 400 * 575 * 0.75, rel=1e-3)


def test_a_table_gives_its_own_points_and_is_linear_where_they_are():
    socs, rates = (0.0, 0.3, 0.8, 1.0), (0.2, 1.0)
    points = [point for point in product(socs, socs, rates) if point[0] < point[1]]
    fades = np.random.default_rng(1).uniform(0, 1e-4, len(points))
    assert ChargeTable.of(dict(zip(points, fades, strict=True))).fade(*np.array(points).T) == pytest.approx(fades)
    linear = ChargeTable.of({(start, end, rate): (end - start) * 1e-5 for start, end, rate in points})
    assert linear.fade(*np.array([[0.1, 0.9, 0.5], [0.4, 0.5, 0.1], [0, 1, 7]]).T) == pytest.approx([8e-6, 1e-6, 1e-5])


def test_beyond_its_levels_a_table_holds_the_nearest():
    stress = curves(
        rest_table=[{"soc": 0.9, "fade_per_day": 48e-6}, {"soc": 0.5, "fade_per_day": 24e-6}],
        charge_table=[{"start_soc": 0.2, "end_soc": 0.8, "rate": 0.5, "fade": 3e-5}],
    )
    assert np.interp([0.1, 0.7, 1], stress.rest_socs, stress.rest_fade_per_h) == pytest.approx([1e-6, 1.5e-6, 2e-6])
    assert stress.charge_fade(one(0), one(1), one(2)) == pytest.approx(3e-5)


ROW = {"start_soc": 0.2, "end_soc": 0.8, "rate": 0.5, "fade": 3e-5}


@pytest.mark.parametrize(
    ("ageing", "message"),
    [
        ({"charge_table": [ROW, ROW | {"end_soc": 1}]}, "charge_table: has no row from start_soc 0.8 to end_soc 1 at"),
        ({"charge_table": [ROW, ROW]}, "charge_table: has 2 rows for start_soc, end_soc and rate"),
        ({"charge_table": [ROW | {"end_soc": 0.1}]}, r"charge_table\[number 1\]: end_soc \(0.1\) must be above"),
        ({"charge_table": [ROW | {"rate": n / 4} for n in range(1, 8)]}, "7 rates; the limits are 12 and 6"),
        ({"rest_table": [{"soc": 0.5, "fade_per_day": 0.5}]}, "fade_per_day: must be at most 0.01: it is a share"),
        ({"rest_table": [{"soc": 50, "fade_per_day": 1e-5}]}, r"rest_table\[number 1\].soc: must be less than"),
        ({"temperature_c": 10}, "temperature_c: must be greater than or equal to 20"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(ageing, message):
    with pytest.raises(InputError, match=message):
        curves(**ageing)


def test_the_manuals_examples_are_valid():
    examples = [tomllib.loads(block) for block in blocks("docs/ageing.md", "toml")]
    assert [make_site(**each).ageing.priced.curves.table is None for each in examples] == [True, False]

"""The public functions for one vehicle, against a linear program, brute force and the paper's figures."""

import re
from itertools import product

import numpy as np
import pytest

from benchmarks.vehicle_lp import cheapest_cost
from tests.support.processes import ROOT
from voltyard import InputError, dispatch_vehicle, dispatch_vehicle_with_depth_wear

SMALL = {"capacity_kwh": 100, "start_kwh": 50, "max_charge_kw": 40}


def random_vehicle(random, count):
    floor = float(random.choice([0, 20]))
    return {
        "capacity_kwh": 100,
        "min_kwh": floor,
        "start_kwh": float(random.choice([floor, 100, random.uniform(floor, 100)])),
        "end_kwh": float(random.choice([0, 100, random.uniform(0, 100)])),
        "max_charge_kw": random.choice([0, 11, 50, 700], count),
        "max_discharge_kw": random.choice([0, 22, 150], count) * random.choice([0, 1, 1]),
        "charge_efficiency": float(random.choice([1, 0.9])),
        "discharge_efficiency": float(random.choice([1, 0.85])),
        "wear_per_kwh": float(random.choice([0, 0.02])),
        "interval_minutes": int(random.choice([5, 15, 60])),
    }


def replayed_cost(found, buy, sell, vehicle):
    """Follows the powers, checks every bound, and prices them."""
    hours, energy, cost = vehicle["interval_minutes"] / 60, vehicle["start_kwh"], 0.0
    for at, power in enumerate(found.power_kw):
        assert -vehicle["max_discharge_kw"][at] <= power <= vehicle["max_charge_kw"][at]
        energy += hours * power * (vehicle["charge_efficiency"] if power > 0 else 1 / vehicle["discharge_efficiency"])
        cost += hours * power * (buy[at] if power > 0 else sell[at] - vehicle["wear_per_kwh"])
        assert vehicle["min_kwh"] - 1e-6 <= energy <= 100 + 1e-6
        assert abs(found.energy_kwh[at] - energy) < 1e-6
    assert found.shortfall_kwh == pytest.approx(max(vehicle["end_kwh"] - energy, 0), abs=1e-6)
    return cost


def test_the_dispatch_equals_the_linear_programs_optimum():
    out_of_reach = 0
    for seed in range(300):
        random = np.random.default_rng(seed)
        count = int(random.integers(1, 60))
        vehicle, buy = random_vehicle(random, count), random.normal(0.1, 0.1, count).round(random.choice([1, 4]))
        round_trip = vehicle["charge_efficiency"] * vehicle["discharge_efficiency"]
        sell = np.minimum(buy, buy / round_trip) - random.choice([1e-12, 0.05])
        found = dispatch_vehicle(buy, sell, **vehicle)
        assert found.cost == pytest.approx(replayed_cost(found, buy, sell, vehicle), abs=1e-6)
        if found.shortfall_kwh:
            out_of_reach += 1
            assert cheapest_cost(buy, sell, **vehicle | {"end_kwh": found.energy_kwh[-1] + 1e-3}) is None
            vehicle["end_kwh"] = found.energy_kwh[-1]
        assert (found.cost, found.gap) == pytest.approx((cheapest_cost(buy, sell, **vehicle), 0), abs=1e-5), seed
    assert out_of_reach > 3


def test_where_both_ways_at_once_would_pay_the_gap_bounds_the_loss():
    exact = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        vehicle, buy = random_vehicle(random, 4) | {"end_kwh": 0}, random.normal(-0.05, 0.1, 4)
        sell = buy + random.choice([0, 0.08])
        found = dispatch_vehicle(buy, sell, **vehicle)
        one_way_each = (
            {"max_charge_kw": vehicle["max_charge_kw"] * way, "max_discharge_kw": vehicle["max_discharge_kw"] * ~way}
            for way in map(np.array, product([True, False], repeat=4))
        )
        best = min(cheapest_cost(buy, sell, **vehicle | ways) for ways in one_way_each)
        assert found.cost == pytest.approx(replayed_cost(found, buy, sell, vehicle), abs=1e-6)
        assert found.cost - found.gap - 1e-6 <= best <= found.cost + 1e-6, seed
        exact += found.cost < best + 1e-6
    assert exact >= 36


def test_at_equal_prices_it_charges_early_and_never_cycles():
    found = dispatch_vehicle([0.1] * 4, **SMALL, end_kwh=65, max_discharge_kw=40)
    assert found.power_kw.tolist() == [40, 20, 0, 0]


def test_the_search_equals_brute_force():
    levels = np.arange(20.0, 101, 20)
    paths = np.array(list(product(levels, repeat=5)))
    for seed in range(150):
        random = np.random.default_rng(seed)
        buy, sell = random.normal(0.1, 0.3, (2, 5))
        start, end = random.choice(levels, 2)
        most_in, most_out = random.choice([0, 25, 50, 200], (2, 5))
        most_in[random.integers(5)] = 200
        a, b = random.uniform(500, 3000), random.uniform(-2.5, -0.7)
        energy = np.column_stack([np.full(len(paths), start), paths])
        bought, sold = np.diff(energy).clip(0) / 0.9, (-np.diff(energy)).clip(0) * 0.8
        wear = np.diff(350 * 100 / a * (1 - energy / 100) ** -b).clip(0).sum(axis=1)
        allowed = (bought <= most_in).all(axis=1) & (sold <= most_out).all(axis=1) & (paths[:, -1] >= end)
        costs = np.where(allowed, bought @ buy - sold @ sell + wear, np.inf)
        found = dispatch_vehicle_with_depth_wear(
            buy,
            sell,
            capacity_kwh=100,
            min_kwh=20,
            start_kwh=start,
            end_kwh=end,
            interval_minutes=60,
            max_charge_kw=most_in,
            max_discharge_kw=most_out,
            states=5,
            cycle_life=(a, b),
            charge_efficiency=0.9,
            discharge_efficiency=0.8,
            battery_price_per_kwh=350,
        )
        taken = np.abs(paths - found.energy_kwh).sum(axis=1).argmin()
        assert (found.cost, costs[taken], found.wear_cost) == pytest.approx((costs.min(), costs.min(), wear[taken]))


@pytest.mark.parametrize(("depth", "wear_per_kwh"), [(0.2, 0.043), (1.0, 0.128)])
def test_wear_by_depth_has_the_papers_figures(depth, wear_per_kwh):
    battery = {"capacity_kwh": 20, "start_kwh": 20, "max_charge_kw": 80, "max_discharge_kw": 80 * depth}
    found = dispatch_vehicle_with_depth_wear([9, 0], **battery, battery_price_per_kwh=350, cycle_life="usabc")
    assert found.wear_cost / (20 * depth) == pytest.approx(wear_per_kwh, abs=5e-4)


@pytest.mark.parametrize(("end_kwh", "shortfall_kwh"), [(57.77, 0), (80, 0), (95, 15)])
def test_coarse_states_cost_no_readiness(end_kwh, shortfall_kwh):
    found = dispatch_vehicle_with_depth_wear([0.1] * 3, **SMALL, end_kwh=end_kwh, battery_price_per_kwh=1, states=15)
    assert (found.energy_kwh[-1], found.shortfall_kwh) == pytest.approx((end_kwh - shortfall_kwh, shortfall_kwh))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"import_price_per_kwh": []}, "import_price_per_kwh: must be a list"),
        ({"import_price_per_kwh": "cheap"}, "import_price_per_kwh: must be a list"),
        ({"import_price_per_kwh": [[1], [1, 2]]}, "import_price_per_kwh: must be a list"),
        ({"import_price_per_kwh": [0.1, float("nan")]}, r"import_price_per_kwh\[1\]: .* not nan"),
        ({"import_price_per_kwh": range(10**12)}, "the limit is 110,000"),
        ({"export_price_per_kwh": [0.1]}, "export_price_per_kwh: has 1 intervals, but import_price_per_kwh has 2"),
        ({"max_charge_kw": -1}, "max_charge_kw: must be from 0"),
        ({"capacity_kwh": "100"}, "capacity_kwh: must be a number, not str"),
        ({"min_kwh": 60}, "start_kwh: must be from 60 to 100"),
        ({"end_kwh": 101}, "end_kwh: must be from 0 to 100"),
        ({"charge_efficiency": 92}, "charge_efficiency: .* to 1, not 92"),
        ({"cycle_life": "lead"}, 'cycle_life: must be "li-ion", "usabc" or a pair'),
        ({"cycle_life": (1331, 1.8)}, "cycle_life's b: must be from -10"),
        ({"states": 2.5}, "states: must be a whole number"),
        ({"import_price_per_kwh": [0.1] * 5000}, "states: .* use 5,000 or fewer"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    arguments = {"import_price_per_kwh": [0.1, 0.2], "battery_price_per_kwh": 100, **SMALL}
    with pytest.raises(InputError, match=message):
        dispatch_vehicle_with_depth_wear(**arguments | change)


def test_the_pages_example_prints_what_it_says(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/dispatch.md").read_text(), re.DOTALL)[1]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*  # (.*)", example, re.MULTILINE)

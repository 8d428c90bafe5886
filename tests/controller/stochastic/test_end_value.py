"""What live control takes stored energy to be worth at the planner's horizon."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, hourly, make_history, make_site
from voltyard.controller.forecast.prices import PriceForecast
from voltyard.controller.planner.problem import Stay, Store
from voltyard.controller.stochastic.end_value import HOURS, BeyondHorizon, stored_worth_per_kwh, worth_before
from voltyard.controller.stochastic.pool import FleetPool
from voltyard.controller.stochastic.programme import expected_step_back
from voltyard.controller.timebase import interval_of
from voltyard.controller.trips import Trip
from voltyard.simulation import runs

EACH_HOUR = np.ones(HOURS)
POOL = FleetPool(1000, 0.9, 0.9, 0.02, 500 * EACH_HOUR, 500 * EACH_HOUR, 50 * EACH_HOUR)
DARK = BeyondHorizon(
    import_per_kwh=np.full((HOURS, 1), 0.27),
    export_per_kwh=np.full((HOURS, 1), 0.09),
    refund_per_kwh=0.0,
    building_kw=100 * EACH_HOUR,
    pv_kw=0 * EACH_HOUR,
    pv_std_kw=0 * EACH_HOUR,
    import_room_kw=1000 * EACH_HOUR,
    export_limit_kw=1000,
)


@pytest.mark.parametrize("seed", range(5))
def test_the_worth_is_the_slope_of_the_values_that_trying_every_move_gives(seed):
    random, levels, shortage = np.random.default_rng(seed), 12, 0.9
    edges = np.sort(random.integers(-3, 4, (6, 4)))
    prices = np.sort(random.uniform(0, 0.5, (6, 3, 3)))
    values, tried = 0.2 * np.arange(levels + 1), np.arange(-3, 4)
    for stage in reversed(range(6)):
        costs = prices[stage] @ np.clip(tried - edges[stage, :-1, None], 0, np.diff(edges[stage])[:, None])
        rewards = np.where((edges[stage, 0] <= tried) & (tried <= edges[stage, -1]), -costs, -np.inf)
        widened = np.concatenate([values[0] + shortage * np.arange(-3, 0), values, np.full(3, values[-1])])
        values = expected_step_back(widened, rewards)[3:-3]
    worth = worth_before(np.full((1, levels), 0.2), edges[..., None] * 1.0, prices[..., None], shortage)
    assert worth[0] == pytest.approx(np.diff(values))


def test_energy_that_will_be_driven_away_is_worth_its_import_with_levies_and_losses():
    assert stored_worth_per_kwh(POOL, DARK) == pytest.approx(0.27 / 0.9, rel=1e-3)


@pytest.mark.parametrize(("export_limit_kw", "worth"), [(1000, 0.09 / 0.9), (0, 0)])
def test_before_a_certain_pv_surplus_energy_is_worth_the_export_that_it_allows(export_limit_kw, worth):
    sunny = replace(DARK, pv_kw=500 * EACH_HOUR, export_limit_kw=export_limit_kw)
    assert stored_worth_per_kwh(POOL, sunny) == pytest.approx(worth, abs=1e-3)


def test_an_uncertain_pv_forecast_raises_the_worth():
    sunny = replace(DARK, pv_kw=300 * EACH_HOUR)
    # In one scenario of five the sun does not even carry the building.
    uncertain = stored_worth_per_kwh(POOL, replace(sunny, pv_std_kw=200 * EACH_HOUR))
    assert uncertain == pytest.approx((0.27 + 4 * 0.09) / 5 / 0.9, rel=0.01)


def test_a_cheap_hour_lowers_the_worth_only_if_the_peak_leaves_room_to_use_that_hour():
    cheap_first = replace(DARK, import_per_kwh=np.where(np.arange(HOURS) < 3, 0.18, 0.27)[:, np.newaxis])
    assert stored_worth_per_kwh(POOL, cheap_first) == pytest.approx(0.18 / 0.9, rel=0.01)
    assert stored_worth_per_kwh(POOL, replace(cheap_first, import_room_kw=150 * EACH_HOUR)) > 0.29


def test_the_pool_lacks_a_truck_while_it_is_away_and_loses_its_trips_energy_once():
    stores = [Store(name, 0, 40, 400, (Stay(0, 1, 100, 50),)) for name in ("a", "b")]
    pool = FleetPool.of(stores, {"a": [Trip(at(-2), at(1), 70), Trip(at(2.5), at(9), 120)]}, MONDAY, 4)
    assert pool.capacity_kwh == 720
    assert pool.charge_kw.tolist() == [100, 200, 150, 100]
    assert pool.driven_kwh.tolist() == [0, 0, 120, 0]


def test_price_errors_come_only_from_past_days():
    past = np.random.default_rng(1).normal(0.1, 0.02, 24 * 20)
    now, errors = at(len(past)), []
    for tomorrow in (0.1, 5.0):
        forecast = PriceForecast(make_site().zone)
        assert forecast.errors_per_kwh(interval_of(now)).tolist() == [0]
        forecast.publish(hourly([*past, *[tomorrow] * 24]), now)
        errors.append(forecast.errors_per_kwh(interval_of(now)))
    assert errors[0].tolist() == errors[1].tolist()
    assert errors[0].std() == pytest.approx(0.021, rel=0.15)


def test_live_control_values_energy_higher_before_a_trip_that_lies_past_the_horizon():
    def first_end_value(*trips):
        site = make_site(tariff={"import_price": 0.27, "export_price": 0}, vehicle={"charge_efficiency": 0.9})
        asked = []

        def solve(planner, problem):
            asked.append(problem.end_value_per_kwh)
            return planner.plan(problem)

        history = make_history([0] * 120, t1=[(5, 6, 10, 0.5), *trips])
        runs.ClosedLoop(site, history, MONDAY, at(120), True, solve).run_until(at(0.25))
        return asked[-1]

    assert first_end_value() == pytest.approx(0.27)
    assert first_end_value((60, 70, 380, 1.0)) == pytest.approx(0.27 / 0.9, rel=0.01)

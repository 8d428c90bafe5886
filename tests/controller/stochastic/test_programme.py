"""The programmes against an outside solver, brute force, and the figures of van der Kooij et al."""

from itertools import product

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from voltyard.controller.stochastic import price_taker, programme
from voltyard.controller.stochastic.market import MeritOrder, payoffs
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.simulation.arbitrage.takers import break_even_thresholds, trade_by_daily_pattern, trade_by_thresholds

prices = st.integers(-300, 400).map(lambda per_mwh: per_mwh / 1000)
stores = st.builds(
    lambda steps, efficiency, wear: DiscreteStorage(steps, 4, efficiency, wear),  # A step is 1 kWh.
    st.integers(1, 5),
    st.sampled_from([0.5, 0.9, 1.0]),
    st.sampled_from([0.0, 0.02]),
)


def solved_profit(per_kwh, storage, end_per_kwh):
    """An LP over any powers. Only a negative price needs a binary, lest it pay to buy and sell at once."""
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    profit = held = 0
    for price in per_kwh:
        bought, sold = solver.addVariable(0, 1), solver.addVariable(0, 1)
        if price < 0:
            buying = solver.addBinary()
            solver.addConstrs(bought <= buying, sold <= 1 - buying)
        held = held + bought - sold
        solver.addConstrs(held >= 0, held <= storage.capacity_kwh)
        profit = profit - price * bought + storage.efficiency * (price - storage.wear_per_kwh) * sold
    solver.maximize(profit + end_per_kwh * held)
    return solver.getObjectiveValue()


@settings(max_examples=80)
@given(st.lists(prices, min_size=1, max_size=16), stores, prices)
def test_with_no_uncertainty_the_programme_is_perfect_foresight(per_kwh, storage, end_per_kwh):
    per_kwh, best = np.array(per_kwh), pytest.approx(solved_profit(per_kwh, storage, end_per_kwh), abs=1e-6)
    values = [
        price_taker.window_values(per_kwh[np.newaxis, at:], np.zeros((len(per_kwh) - at, 3)), end_per_kwh, storage)[0]
        for at in range(len(per_kwh) + 1)
    ]
    assert values[0][0] == best
    rewards = storage.reward(programme.all_moves(1), per_kwh[:, np.newaxis, np.newaxis])
    for moves in (
        price_taker.trade(0, per_kwh, np.array(values[1:]), storage),
        programme.best_moves(np.array([0]), storage.end_values(end_per_kwh)[np.newaxis], rewards)[:, 0],
    ):
        assert storage.reward(moves, per_kwh).sum() + end_per_kwh * moves.sum() == best


def tree_value(level, stages, top, moves, reward, end_value):
    """Tries every move at every node of the tree of prices."""
    if not stages:
        return end_value * level
    return np.mean(
        [
            max(
                reward(move, price) + tree_value(level + move, stages[1:], top, moves, reward, end_value)
                for move in moves
                if 0 <= level + move <= top
            )
            for price in stages[0]
        ]
    )


@settings(max_examples=40)
@given(st.lists(st.lists(prices, min_size=3, max_size=3), min_size=1, max_size=3), stores, prices)
def test_the_thresholds_give_what_brute_force_over_the_scenario_tree_gives(stages, storage, end_per_kwh):
    def reward(move, price):
        return -move * (price if move > 0 else storage.efficiency * (price - storage.wear_per_kwh))

    expected = np.mean(stages, axis=1)
    values = price_taker.window_values(
        expected[np.newaxis], np.sort(stages) - expected[:, np.newaxis], end_per_kwh, storage
    )
    top, halves = storage.steps, (-1, -0.5, 0, 0.5, 1)
    assert values[0] == pytest.approx(
        [tree_value(at, stages, top, halves, reward, end_per_kwh) for at in range(top + 1)]
    )


def test_a_price_maker_gets_what_brute_force_over_the_scenario_tree_gives():
    storage, size, stages = DiscreteStorage(2, 4, 0.9, 0.01), 0.2, [[0.02, 0.05], [0.03, 0.09], [0.04, 0.12]]

    def reward(move, price):
        drawn = move if move > 0 else 0.9 * move
        return -drawn * price * np.exp(size * drawn / 0.421) + 0.01 * min(drawn, 0)

    values = storage.end_values(0.04, parts=2)
    for stage in np.array(stages)[::-1]:
        paid = payoffs(storage, MeritOrder(0.1), np.array(size), programme.all_moves(2), stage[:, np.newaxis])
        values = programme.expected_step_back(values, paid.owners)
    assert values == pytest.approx(
        [tree_value(at / 2, stages, 2, (-1, -0.5, 0, 0.5, 1), reward, 0.04) for at in range(5)]
    )


def test_an_uncertain_price_is_worth_more_than_its_mean():
    # Empty, with energy worth 0.10 afterwards: a price of 0.05 or 0.15 gains 0.05 half of the time, and 0.10 nothing.
    storage, expected = DiscreteStorage(1, 4, 1.0), np.array([[0.1]])
    assert price_taker.window_values(expected, np.array([[-0.05, 0.05]]), 0.1, storage)[0, 0] == pytest.approx(0.025)
    assert price_taker.window_values(expected, np.zeros((1, 2)), 0.1, storage)[0, 0] == pytest.approx(0)


def test_a_cycle_earns_what_equation_1_of_van_der_kooij_says():
    # Van der Kooij et al. charge their write-off of 0.01 on the energy that reaches the cells.
    storage = DiscreteStorage(20, 20, 0.9, wear_per_kwh=0.01 / 0.9**0.5)
    earned = storage.reward(np.array([1.0, -1.0]), np.array([0.03, 0.08])).sum()
    assert earned == pytest.approx(-(0.03 + 0.9**0.5 * 0.01) + 0.9 * 0.08)


def test_the_merit_order_is_the_curve_of_van_der_kooij_at_their_peak_price():
    loads = np.linspace(0, 1, 5)
    printed = np.exp((loads + 0.860) / 0.421) / 1000
    curve = MeritOrder(printed[-1])
    assert curve.price_per_kwh(loads) == pytest.approx(printed)
    assert curve.load(np.append(printed, -0.05)) == pytest.approx([*loads, 0])


@pytest.mark.parametrize(("price", "move"), list(product([-0.02, 0.06], [-1.0, 0.5])))
def test_the_payoffs_are_the_change_in_the_markets_bill_and_the_area_under_its_price(price, move):
    storage, curve, size = DiscreteStorage(1, 4, 0.9), MeritOrder(0.1), 0.1
    paid = payoffs(storage, curve, np.array(size), np.array(move), np.array(price))
    before = curve.load(np.array(price))
    loads = np.linspace(before, before + size * move * (0.9 if move < 0 else 1), 2001)
    along = curve.price_per_kwh(loads) + price - curve.price_per_kwh(before)
    assert size * paid.everyone == pytest.approx(before * price - loads[-1] * along[-1])
    assert size * paid.competitive == pytest.approx(-np.trapezoid(along, loads))


def test_the_threshold_rule_just_breaks_even_between_thresholds_equally_far_from_the_mean():
    storage = DiscreteStorage(2, 4, 0.9, 0.01)
    low, high = break_even_thresholds(0.05, storage)
    assert (low + high) / 2 == pytest.approx(0.05)
    assert 0.9 * (high - 0.01) == pytest.approx(low)
    per_kwh = np.array([0.09, 0.01, 0.05, 0.01, 0.01, 0.055, 0.06])
    assert trade_by_thresholds(0, per_kwh, 0.05, storage).tolist() == [0, 1, 0, 1, 0, 0, -1]


def test_the_daily_pattern_fills_once_and_empties_once():
    assert trade_by_daily_pattern(0, np.array([3, 1, 2, 4, 6, 5.0]), DiscreteStorage(2, 4, 0.9)).tolist() == [
        0,
        1,
        1,
        0,
        -1,
        -1,
    ]


def test_power_that_does_not_divide_the_capacity_is_cut_and_never_passed():
    assert (
        DiscreteStorage(500, 150, 0.9).steps,
        DiscreteStorage(0.3, 0.4, 0.9).steps,
        DiscreteStorage(1, 100, 0.9).steps,
    ) == (14, 3, 1)

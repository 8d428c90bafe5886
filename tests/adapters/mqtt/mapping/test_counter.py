"""Power from energy registers of every coarseness, against the true power that filled them."""

import random
from math import floor

import numpy as np
import pytest

from voltyard.adapters.mqtt.mapping.counter import EnergyCounter


def estimates(true_kw, *, step_kwh, period_s, seconds, counts_every_s=1):
    """Returns the estimates by second. Readings arrive up to 0.2 s late."""
    counter, chance, found = EnergyCounter(), random.Random(1), {}
    energy_kwh = shown_kwh = 1234.567
    for second in range(seconds):
        if second % counts_every_s == 0:
            shown_kwh = round(floor(energy_kwh / step_kwh) * step_kwh, 3)
        if second % period_s == 0:
            found[second] = counter.power_kw(shown_kwh, second + chance.uniform(0, 0.2))
        energy_kwh += true_kw(second) / 3600
    return found


def since(found, start):
    return np.array([power_kw for second, power_kw in found.items() if second >= start])


@pytest.mark.parametrize("period_s", [2, 10, 15, 60])
@pytest.mark.parametrize("step_kwh", [0.001, 0.01, 0.1, 1])
@pytest.mark.parametrize("power_kw", [10.7, 47, 143])
def test_a_steady_power_is_estimated_steadily(power_kw, step_kwh, period_s):
    settled_s = max(60, 10 * period_s, 8 * step_kwh / power_kw * 3600)
    found = estimates(lambda _: power_kw, step_kwh=step_kwh, period_s=period_s, seconds=round(4 * settled_s))
    assert since(found, settled_s) == pytest.approx(power_kw, rel=0.06)


def test_a_register_with_fine_digits_that_counts_only_now_and_then_is_steady_too():
    found = estimates(lambda _: 83, step_kwh=0.001, period_s=10, seconds=3000, counts_every_s=45)
    assert since(found, 400) == pytest.approx(83, rel=0.06)


@pytest.mark.parametrize(("before_kw", "after_kw"), [(143, 47), (47, 143), (0, 47), (143, 0)])
@pytest.mark.parametrize(("step_kwh", "lag_s"), [(0.001, 20), (0.1, 60), (1, 240)])
def test_a_change_shows_within_a_few_steps(before_kw, after_kw, step_kwh, lag_s):
    found = estimates(lambda s: before_kw if s < 1800 else after_kw, step_kwh=step_kwh, period_s=10, seconds=3600)
    assert since(found, 1800 + lag_s) == pytest.approx(after_kw, rel=0.15, abs=0.5)
    one_step_kw = step_kwh * 3600 / 10
    assert since(found, 1800).max() <= 1.05 * max(before_kw, after_kw) + one_step_kw


def test_a_reset_a_long_gap_or_a_clock_set_back_gives_no_false_power():
    counter, readings = EnergyCounter(), [(0, 5), (45, 6), (55, 0), (91, 1), (4000, 90), (4036, 91), (3000, 92)]
    assert [counter.power_kw(kwh, second) for second, kwh in readings] == [None, 80, None, 100, None, 100, None]

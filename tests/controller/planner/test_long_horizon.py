"""Long spans in rolling windows, and the choice of the peak."""

from datetime import date

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site, run
from voltyard.cli.demo import demo_site
from voltyard.controller.planner.long_horizon.expected_peak import expected_peak_job, expected_peak_kw
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.simulation import runs
from voltyard.simulation.synthetic import synthetic_history

DAYS = 21


def daily_rush(demand_charge_per_kw, days=DAYS, start=MONDAY, **sections):
    """Each night a truck needs 100 kWh within ten hours, of which one is 0.10 cheaper.

    A peak of 10 kW is the least. Each kW more saves 0.10 a day, up to 100 kW.
    """
    tariff = {"demand_charge_per_kw": demand_charge_per_kw} | sections.pop("tariff", {})
    site = make_site(vehicle={"initial_soc": 0, "capacity_kwh": 100}, tariff=tariff, **sections)
    trips = [(24 * day + 10, 24 * day + 24, 100, 1) for day in range(days)]
    return site, make_history(([0.1] + [0.2] * 23) * days, start=start, t1=trips)


@pytest.mark.parametrize(
    ("rate", "planner", "peak_kw"),
    [(1.5, {}, 100), (3, {}, 10), (1.5, {"peak_search": "two-pass"}, 10), (1.5, {"solver": "pyomo:highs"}, 100)],
)
def test_the_peak_is_chosen_for_the_whole_period(rate, planner, peak_kw):
    result = run("plan", *daily_rush(rate, planner=planner), "unidirectional")
    best = rate * peak_kw + DAYS * (20 - 0.1 * peak_kw)
    assert best - 0.01 <= result.cost.total <= best * 1.002
    assert result.summary["missed_departures"] == 0


def test_each_month_gets_its_own_peak():
    start = at(24 * 24)  # Five days of March are left, and then April has twenty.
    site, history = daily_rush(1.5, days=25, start=start, tariff={"demand_period": "month"})
    grid_kw = run("plan", site, history, "unidirectional").flows.grid_kw
    assert (grid_kw[: 5 * 96 - 4].max(), grid_kw.max()) == pytest.approx((10, 100), abs=2)


def test_rolling_windows_cost_what_one_whole_problem_does():
    site = demo_site(["tariff.peak_so_far_kw=0", "tariff.v2g_levies_per_kwh=0.05"])
    history, start = synthetic_history(site, date(2026, 3, 2), 12), day_start(date(2026, 3, 2), site.zone)
    whole = Planner(site.planner).plan(span_problem(site, history, start, start + 12 * DAY_S, True))
    rolled = runs.plan(site, history, start, start + 12 * DAY_S, Strategy.BIDIRECTIONAL)
    assert rolled.cost.total == pytest.approx(whole.cost.total, rel=2e-3)


@pytest.mark.parametrize(("period", "low_kw", "high_kw"), [("year", 97, 115), ("month", 9, 11)])
def test_the_expected_peak_weighs_past_weeks_by_the_time_left(period, low_kw, high_kw):
    site, history = daily_rush(5, tariff={"expected_peak_kw": "history", "demand_period": period})
    assert low_kw <= expected_peak_kw(expected_peak_job(site, history, at(24 * 14), 0, two_way=False)) <= high_kw
    assert expected_peak_job(site, history, at(24 * 6), 0, two_way=False) is None


@pytest.mark.parametrize(("expected_kw", "peak_kw"), [(0, 10), (60, 60)])
def test_live_control_uses_the_expected_peak_as_free(expected_kw, peak_kw):
    result = run("replay", *daily_rush(5, days=1, tariff={"expected_peak_kw": expected_kw}), "unidirectional")
    assert result.summary["peak_kw"] == pytest.approx(peak_kw, abs=0.2)
    assert result.cost.demand == pytest.approx(5 * peak_kw, abs=1)

"""A connection that is far too small for its fleet must not make planning crawl."""

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site, run
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.solvers import highs


@pytest.fixture
def searches(monkeypatch):
    made = []

    def counted(*arguments, real=highs._branch):
        made.append(arguments)
        return real(*arguments)

    monkeypatch.setattr(highs, "_branch", counted)
    return made


def starved(trucks, days):
    """Each truck drives 300 kWh a day and wants to leave full. The connection gives it 120 kWh a night."""
    site = make_site(trucks, grid={"import_limit_kw": 10 * trucks}, charger={"fallback_kw": 0})
    trips = [(24 * day + 6, 24 * day + 18, 300, 1) for day in range(days)]
    return site, make_history([0.1] * 24 * days, **{each.id: trips for each in site.vehicles})


def lacking_kwh(departures):
    return sum(each.shortfall_kwh + each.public_kwh for each in departures)


def test_live_control_does_not_search_where_several_must_leave_short(searches):
    site, history = starved(2, days=4)
    problem = span_problem(site, history, MONDAY, at(96), two_way=False)
    rounded = Planner(site.planner, thorough=False).plan(problem)
    assert not searches
    proven = Planner(site.planner).plan(problem)
    assert searches
    assert lacking_kwh(rounded.departures) == pytest.approx(lacking_kwh(proven.departures), rel=0.02)


def test_one_truck_that_must_leave_short_is_no_excuse_for_failing_another(searches):
    """At their minimum only one of t2 and t3 fits at a time, which the relaxation does not see."""
    site = make_site(
        3,
        grid={"import_limit_kw": 100},
        charger={"min_power_kw": 60, "max_charge_kw": 70, "fallback_kw": 0},
        vehicle={"initial_soc": 0},
    )
    history = make_history([0.1] * 4, t1=[(0.01, 4, 0, 1)], t2=[(2, 4, 0, 0.22)], t3=[(2, 4, 0, 0.22)])
    Planner(site.planner, thorough=False).plan(span_problem(site, history, MONDAY, at(4), two_way=False))
    assert searches


def test_a_long_span_does_not_search_them_either(searches):
    result = run("plan", *starved(2, days=12), "unidirectional")
    assert not searches
    # The first trip starts full and leaves 100 kWh. Each night adds 120 kWh, and the rest is bought on the road.
    assert result.summary["public_kwh"] == pytest.approx(2 * (11 * 180 - 100), abs=1)

"""The live controller when its solver fails."""

from math import inf

import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site
from voltyard.adapters.worker import Worker
from voltyard.controller.errors import PlanningError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.planner import planner
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.simulation.runs import ClosedLoop

HISTORY = make_history([0.3, 0.1, 0.2, 0.3], t1=[(3, 9, 0, 0.25)])


def depot(history=HISTORY, fails=(0, inf), trucks=1, soc=0, **sections):
    """The solver fails between the two hours of `fails`."""

    def solve(planner, problem):
        if at(fails[0]) <= problem.start < MONDAY + fails[1] * 3600:
            raise PlanningError("out of luck")
        return planner.plan(problem)

    site = make_site(trucks, vehicle={"initial_soc": soc}, **sections)
    return ClosedLoop(site, history, MONDAY, float(history.series["prices"].ends[-1]), True, solve)


def alerts(loop):
    return [each.message for each in loop.controller.alerts.active.values() if each.kind == "solver-fallback"]


def powers_kw(loop, until_h, row=0):
    loop.run_until(at(until_h))
    return pytest.approx(by_hour(loop.depot.flows().power_kw[row]), abs=0.5)


def test_a_solver_that_always_fails_raises_the_alert_and_still_buys_cheaply():
    loop = depot()
    assert powers_kw(loop, 3) == [0, 100, 0]
    assert alerts(loop) == ["Planning failed: out of luck. Charging is planned without the solver."]


def test_with_no_solver_by_choice_there_is_no_alert():
    loop = depot(fails=(9, 9), planner={"solver": "none"})
    assert powers_kw(loop, 3) == [0, 100, 0]
    assert not alerts(loop)


def test_if_the_dispatch_raises_too_vehicles_charge_at_once(monkeypatch):
    monkeypatch.setattr(planner, "dispatch_fleet", lambda *_: 1 / 0)
    loop = depot()
    assert powers_kw(loop, 1) == [100]
    assert "ZeroDivisionError" in alerts(loop)[0]


def test_the_solvers_last_plan_carries_on_for_two_hours_and_the_solver_is_tried_again():
    loop = depot(make_history([0.2, 0.5, 0.1, 0.3], t1=[(3.75, 9, 0, 1.0)]), fails=(0.2, 2.5), soc=1)
    loop.run_until(at(0.1))
    first = loop.controller.active_plan
    assert powers_kw(loop, 2) == [0, -100]
    assert loop.controller.active_plan is first
    loop.run_until(at(2.4))
    assert (loop.controller.active_plan.plan.start >= at(2.25), len(alerts(loop))) == (True, 1)
    loop.run_until(at(2.6))
    assert not alerts(loop)


def test_a_vehicle_that_the_last_plan_does_not_know_waits_for_the_cheap_hour():
    history = make_history([0.3, 0.1, 0.2, 0.3], t1=[(3, 9, 0, 0.25)], t2=[(-1, 0.5, 0, 0), (3, 9, 0, 0.25)])
    assert powers_kw(depot(history, fails=(0.2, inf), trucks=2), 3, row=1) == [0, 100, 0]


def test_a_new_limit_ends_the_last_plan():
    loop = depot(fails=(0.2, inf))
    loop.run_until(at(0.3))
    loop.controller.handle_event(GridOrder(until=at(9), import_limit_kw=60), at(0.3))
    loop.run_until(at(0.31))
    assert 0 < loop.controller.active_plan.plan.grid_kw.max() <= 60


def test_a_solver_that_hangs_takes_turns_with_the_dispatch():
    loop, turns = depot(), []
    while len(turns) < 4:
        now = loop.depot.now
        for event in loop.reporter.events():
            loop.controller.handle_event(event, now)
        loop.controller.accept_job_result(0.0)
        decision = loop.controller.decide(now)
        turns.append(decision.without_solver)
        loop.depot.advance(now + 70)
        loop.controller.plan_failed("no answer")
    assert turns == [False, True, False, True]


async def test_the_worker_dispatches_when_its_solver_cannot():
    site = make_site(vehicle={"initial_soc": 0}, planner={"solver": "pyomo:nosuch"})
    worker = Worker(site.planner)
    try:
        plan = await worker.plan(span_problem(site, HISTORY, MONDAY, at(4), True), without_solver=True)
    finally:
        await worker.stop()
    assert by_hour(plan.power_kw[0]) == [0, 100, 0, 0]

"""The running bill and its baseline, against whole runs of the simulator."""

from contextlib import closing

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site, run
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.live.controller import Controller
from voltyard.daemon.state_saver import StateSaver
from voltyard.simulation.result import Result
from voltyard.simulation.runs import ClosedLoop

TARIFF = {"levies_per_kwh": 0.1, "demand_charge_per_kw": 2}
HISTORY = make_history(
    [0.3, 0.3, 0.4, 0.1, 0.1, 0.1, 0.2, 0.5, 0.1, 0.1, 0.1, 0.1],
    building=[40] * 12,
    t1=[(0.25, 1.1, 200, 1.0), (6, 7, 100, 0.8)],
    t2=[(0.5, 1.6, 150, 1.0)],
)


def played(site, hours):
    loop = ClosedLoop(site, HISTORY, MONDAY, at(12), two_way=True)
    loop.run_until(at(hours))
    loop.controller.decide(at(hours))
    return loop


@pytest.mark.parametrize("vehicle", [{}, {"charge_efficiency": 0.9, "wear_per_kwh": 0.02, "taper_soc": 0.8}])
def test_the_running_saving_ends_at_the_difference_between_the_two_simulated_bills(vehicle):
    site = make_site(2, tariff=TARIFF, vehicle=vehicle)
    loop, plain = played(site, 12), run("replay", site, HISTORY, "uncontrolled").cost
    cost = Result.billed(site, HISTORY, "bidirectional", loop.depot.flows()).cost
    total = loop.controller.state.accounting.statements[-1].month
    assert total.cost == pytest.approx(cost.total, rel=0.002)
    assert total.saving == pytest.approx(plain.total - cost.total, rel=0.02)
    assert total.demand_saving == pytest.approx(plain.demand - cost.demand, rel=0.02)


def test_energy_that_is_only_put_off_is_no_saving_yet():
    books = played(make_site(2, vehicle={"v2g": False}), 3).controller.state.accounting
    assert books.debt_kwh == pytest.approx(190 + 140, abs=1)
    assert books.statements[-1].day.saving == pytest.approx(0, abs=0.01)


def test_the_books_outlast_a_restart_and_start_afresh_each_day_and_month(tmp_path):
    site = make_site(2, tariff=TARIFF)
    loop = ClosedLoop(site, HISTORY, MONDAY, at(12), two_way=True)
    with closing(StateStore(tmp_path, 1)) as state_store:
        saving = StateSaver(loop.controller, state_store, MONDAY)
        loop.run_until(at(3.1))
        saving.tick(at(3.1))
    with closing(StateStore(tmp_path, 1)) as state_store:
        StateSaver(restarted := Controller(site, at(3.1)), state_store, at(3.1))
    before, after = loop.controller.state.accounting, restarted.state.accounting
    assert vars(after) == vars(before)
    month = before.statements[-1].month
    assert [after.totals(int(at(hours) // 900))[0].cost for hours in (23, 25)] == [month.cost, 0]
    assert [after.totals(int(at(24 * days) // 900))[1].cost for days in (28, 29)] == [month.cost, 0]


@pytest.mark.parametrize("from_kwh", [0, 300, 350])
def test_a_curve_run_forwards_agrees_with_its_time_between_levels(from_kwh):
    curve = ChargeCurve(100, 0.9, knee_kwh=320, taper_per_kwh=0.01)
    assert curve.reaches_kwh(from_kwh, curve.hours(from_kwh, 390)) == pytest.approx(390)

"""Windows, fuses and recorded orders in `plan`, `replay` and their results."""

from contextlib import closing
from dataclasses import replace

import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site, run
from voltyard.adapters.storage import recording
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.journal import IntervalEntry, OrderEntry
from voltyard.controller.order_history import ReceivedOrder
from voltyard.controller.planner.long_horizon.expected_peak import expected_peak_job, expected_peak_kw
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import interval_of
from voltyard.daemon.state_saver import StateSaver
from voltyard.simulation import runs
from voltyard.simulation.faults.scenario_file import parse_scenario
from voltyard.simulation.result_points import result_points
from voltyard.simulation.studies.job import StudyJob

EMPTY = {"initial_soc": 0, "v2g": False}
HISTORY = make_history([0.3, 0.1, 0.2, 0.4, 0.4], t1=[(4, 9, 0, 0.4)])
"""The truck needs 160 kWh. With no limit it takes 100 kW in the second hour and 60 kW in the third."""
WINDOW = {"start": "01:00", "end": "02:00", "import_limit_kw": 40}
ORDER = GridOrder(until=at(2), import_limit_kw=40.0, start=at(1))
MODES_AND_SOLVERS = [("plan", "highs"), ("plan", "none"), ("replay", "highs")]


def with_orders(*arrivals):
    return replace(HISTORY, orders=[ReceivedOrder(at(hour), order) for hour, order in arrivals])


@pytest.mark.parametrize(("mode", "solver"), MODES_AND_SOLVERS)
@pytest.mark.parametrize(("grid", "history"), [({"limits": [WINDOW]}, HISTORY), ({}, with_orders((-5, ORDER)))])
def test_a_truck_charges_ahead_of_a_window_or_a_standing_order(mode, solver, grid, history):
    result = run(mode, make_site(vehicle=EMPTY, grid=grid, planner={"solver": solver}), history)
    assert by_hour(result.flows.grid_kw) == pytest.approx([20, 40, 100, 0, 0], abs=1)
    assert (result.summary["missed_departures"], result.summary["overloaded_intervals"]) == (0, 0)


@pytest.mark.parametrize("solver", ["highs", "none"])
@pytest.mark.parametrize(
    "fused",
    [
        {"grid": {"phase_limit_a": 100}},
        {"circuits": [{"id": "row", "limit_kw": 500, "phase_limit_a": 100}], "charger": {"circuit": "row"}},
    ],
)
def test_a_plan_keeps_the_fuses(solver, fused):
    result = run("plan", make_site(vehicle=EMPTY, planner={"solver": solver}, **fused), HISTORY)
    assert by_hour(result.flows.grid_kw) == pytest.approx([22, 69, 69, 0, 0], abs=0.1)


def test_a_plan_curtails_the_pv_in_a_window_with_no_export():
    window = {"start": "01:00", "end": "02:00", "export_limit_kw": 0}
    site = make_site(0, grid={"limits": [window]}, pv={"peak_kw": 80, "curtailable": True})
    assert by_hour(run("plan", site, make_history([0.1] * 3, pv=[80] * 3)).flows.grid_kw) == [-80, 0, -80]


def test_a_plan_obeys_an_order_only_from_its_arrival_until_it_was_lifted():
    history = with_orders((1.25, replace(ORDER, start=0.0)), (1.75, GridOrder(until=0.0)))
    assert run("plan", make_site(vehicle=EMPTY), history).flows.grid_kw[4:8] == pytest.approx([100, 40, 40, 100])


def test_a_replay_meets_an_order_when_it_arrived_and_the_time_before_is_no_overload():
    result = run("replay", make_site(vehicle=EMPTY), with_orders((1.11, ORDER)))
    before_share = 0.11 / 0.25
    assert result.flows.grid_kw[:6] == pytest.approx([0, 0, 0, 0, 40 + 60 * before_share, 40], abs=1)
    assert result.summary["overloaded_intervals"] == 0


def test_an_order_that_finds_the_controller_dead_reaches_it_when_it_is_back():
    site = make_site(vehicle=EMPTY)
    dead = {"version": 1, "faults": [{"kind": "controller-dead", "at": 600, "seconds": 600}]}
    history, scenario = with_orders((0.25, ORDER)), parse_scenario(dead, "test", site)
    result = runs.replay_faults(site, history, MONDAY, at(5), Strategy.UNIDIRECTIONAL, scenario=scenario)
    assert by_hour(result.flows.grid_kw)[1] == pytest.approx(40, abs=1)


@pytest.mark.parametrize("strategy", ["uncontrolled", "decentralised"])
def test_strategies_that_know_no_limit_are_checked_against_that_of_each_interval(strategy):
    result = run("plan", make_site(vehicle=EMPTY, grid={"limits": [WINDOW]}), HISTORY, strategy)
    assert result.summary["overloaded_intervals"] == 4
    depot = [point.fields for point in result_points(result, result.uncontrolled()) if point.measurement == "depot"]
    assert by_hour([fields["import_limit_kw"] for fields in depot]) == [1000, 40, 1000, 1000, 1000]


def test_a_study_distinguishes_sites_by_their_windows():
    sites = make_site(), make_site(grid={"limits": [WINDOW]})
    assert (
        len({StudyJob.of(site, HISTORY, MONDAY, at(5), Strategy.BIDIRECTIONAL, "plan").fingerprint for site in sites})
        == 2
    )


def test_the_expected_peak_allows_for_the_hours_that_a_window_takes_away():
    """240 kWh a night need 20 kW over twelve hours, and 40 kW if six of them are barred."""
    trips = [(24 * day + 6, 24 * day + 18, 240, 1.0) for day in range(8)]
    history, peaks_kw = make_history([0.1] * 24 * 8, t1=trips), []
    for limits in ([], [{"start": "18:00", "end": "24:00", "import_limit_kw": 0}]):
        tariff = {"demand_charge_per_kw": 100, "expected_peak_kw": "history"}
        site = make_site(grid={"limits": limits}, tariff=tariff, vehicle={"v2g": False})
        peaks_kw.append(expected_peak_kw(expected_peak_job(site, history, at(24 * 8), 0.0, two_way=False)))
    assert peaks_kw == pytest.approx([20, 40], abs=1)


def test_orders_go_through_the_recording_into_a_plan_and_a_replay(tmp_path):
    withdrawn = GridOrder(at(3), 0.0, 5.0, at(2), "a")
    history = with_orders((0.1, ORDER), (0.1, withdrawn), (0.1, GridOrder(0.0, id="a")))
    site = make_site(vehicle=EMPTY)
    loop = runs.ClosedLoop(site, history, MONDAY, at(5), two_way=False)
    with closing(StateStore(tmp_path, 10)) as state_store:
        saving = StateSaver(loop.controller, state_store, MONDAY)
        loop.run_until(at(4.6))
        saving.tick(at(4.6))
    then, recorded = recording.read_recording(tmp_path / recording.FILE, site, MONDAY)
    assert list(recorded.orders) == history.orders
    for mode in (runs.plan, runs.replay):
        result = mode(then, recorded, MONDAY, at(4.5), Strategy.UNIDIRECTIONAL)
        assert result.flows.grid_kw[4:12] == pytest.approx([40] * 4 + [100] * 4, abs=1)


def test_retention_keeps_an_old_order_that_still_stands_and_revives_none_that_was_lifted(tmp_path):
    lasting, lifted = GridOrder(at(999), 300.0, id="lasting"), GridOrder(at(999), 10.0, id="lifted")
    arrivals = [(0, lasting), (1, lifted), (1.5, ORDER), (3, GridOrder(0.0, id="lifted")), (24, lasting)]
    intervals = [IntervalEntry(interval_of(MONDAY) + number, 1.0, 0.0, 0.1, 0.0, {}) for number in range(3 * 96)]
    with closing(StateStore(tmp_path, 1)) as state_store:
        state_store.save({}, [*(OrderEntry(at(hour), 0, order) for hour, order in arrivals), *intervals])
    _, history = recording.read_recording(tmp_path / recording.FILE, make_site(), at(48))
    assert history.orders == (ReceivedOrder(MONDAY, lasting),)

"""State and recording, through real SQLite files."""

import sqlite3
from contextlib import closing
from datetime import date

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site
from tests.support.processes import PATIENCE_S
from voltyard.adapters.storage import recording, state
from voltyard.adapters.storage.state_store import StateStore
from voltyard.cli.demo import demo_site
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState
from voltyard.controller.live.journal import IntervalEntry, Journal
from voltyard.controller.live.snapshot import Snapshot, restore, take_snapshot
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.daemon.state_saver import StateSaver
from voltyard.simulation import runs
from voltyard.simulation.synthetic import synthetic_history

TARIFF = {"levies_per_kwh": 0.1, "v2g_levies_per_kwh": 0, "demand_charge_per_kw": 0.01}


def run_saving(loop, state_store, until):
    saving = StateSaver(loop.controller, state_store, loop.depot.now)
    while loop.depot.now < until:
        loop.run_until(min(loop.depot.now + 300, until))
        loop.step()
        saving.tick(loop.depot.now)
    saving.tick(loop.depot.now, everything=True)
    state_store.close()


@pytest.fixture
def saved(tmp_path):
    """A truck has charged at 100 kW beside a 50 kW building for 40 minutes."""
    site = make_site(vehicle={"initial_soc": 0}, tariff=TARIFF)
    loop = runs.ClosedLoop(site, make_history([0.1] * 4, building=[50] * 4, t1=[(2, 9, 0, 0.5)]), MONDAY, at(4), True)
    run_saving(loop, StateStore(tmp_path, 10), MONDAY + 2400)
    return loop.controller


def test_stays_peak_interval_ledger_forecasts_and_plan_come_back(saved, tmp_path):
    now = MONDAY + 2400
    with closing(StateStore(tmp_path, 10)) as state_store:
        restarted = Controller(saved.site, now)
        StateSaver(restarted, state_store, now)
    account, before, after = restarted.state.account, take_snapshot(saved, now), take_snapshot(restarted, now)
    assert (*account.peaks_kw.values(), account.ledger_kwh) == pytest.approx((150, 50), abs=0.01)
    assert restarted.state.interval_meter.grid_so_far_kwh(0) == pytest.approx(25, abs=0.01)
    assert after.present.stays[0].energy_kwh == pytest.approx(66.67, abs=0.01)
    assert after.present == before.present
    assert after.learned.schedules == before.learned.schedules
    assert after.learned.profiles["building"].any()
    assert (after.learned.profiles["building"] == before.learned.profiles["building"]).all()
    assert (after.last_plan.plan.setpoint_kw == before.last_plan.plan.setpoint_kw).all()


def test_a_restart_between_two_reports_keeps_what_a_vehicle_arrived_with():
    site = make_site()
    before, after = Controller(site, MONDAY), Controller(site, MONDAY + 180)
    before.handle_event(ChargerState("c1", MONDAY, True, 100, "t1", 0.25), MONDAY)
    restore(after, take_snapshot(before, MONDAY + 180), MONDAY + 180)
    journal = Journal(after.state)
    after.handle_event(ChargerState("c1", MONDAY + 180, False, 0), MONDAY + 180)
    (stay,) = journal.entries
    assert (stay.arrival_kwh, stay.leaving_kwh) == pytest.approx((100, 100 + 100 * 180 / 3600))


def test_the_site_files_peak_is_not_carried_into_the_next_period(tmp_path):
    site = make_site(tariff={"demand_period": "month", "peak_so_far_kw": 300})
    for now in (MONDAY, MONDAY + 40 * DAY_S):
        with closing(StateStore(tmp_path, 10)) as state_store:
            controller = Controller(site, now)
            StateSaver(controller, state_store, now).tick(now)
    assert controller.state.account.peaks_kw == {55 * 12 + 2: 300}


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b'"ledger_kwh": 4', b'"ledger_kwh": 9').replace(
            b'"ledger_kwh": 5', b'"ledger_kwh": 9'
        ),
    ],
)
def test_a_damaged_file_is_set_aside_and_control_goes_on_with_an_alert(saved, tmp_path, spoil):
    path = tmp_path / state.FILE
    damaged = spoil(path.read_bytes())
    for number in (1, 2):
        path.write_bytes(damaged)
        with closing(StateStore(tmp_path, 10)) as state_store:
            assert state_store.snapshot == Snapshot()
            controller = Controller(saved.site, MONDAY)
            StateSaver(controller, state_store, MONDAY).tick(MONDAY)
        controller.decide(MONDAY + 60)
        assert (AlertKind.STORAGE, state.FILE) in controller.alerts.active
        assert (tmp_path / f"state.sqlite.damaged-{number}").read_bytes() == damaged


def test_a_newer_format_is_refused_and_left_alone(saved, tmp_path):
    with closing(sqlite3.connect(tmp_path / state.FILE)) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match="has format 3, from a newer Voltyard"):
        StateStore(tmp_path, 10)


def test_a_second_daemon_is_refused_until_the_first_has_gone(tmp_path):
    with closing(StateStore(tmp_path, 10)), pytest.raises(VoltyardError, match="another daemon"):
        StateStore(tmp_path, 10)
    with closing(StateStore(tmp_path, 10)) as state_store:
        assert not state_store.alert_messages


def entry(interval):
    return IntervalEntry(interval, 1.0, 0.0, 0.1, 0.0, {"padding": "x" * 500})


def test_a_full_disk_raises_an_alert_and_loses_nothing_once_it_has_room(tmp_path):
    with closing(StateStore(tmp_path, 10)) as state_store:
        state_store._connections[recording.FILE].execute("PRAGMA max_page_count = 5")
        state_store.save({}, map(entry, range(100)))
        state_store.flush(10)
        assert "disk is full" in state_store.alert_messages["disk"]
        state_store.save({}, [entry(100)])
        state_store.flush(10)
        assert not state_store.alert_messages
    with closing(sqlite3.connect(tmp_path / recording.FILE)) as connection:
        assert connection.execute("SELECT count(*) FROM intervals").fetchone() == (101,)


def test_a_hung_database_delays_nobody_and_its_backlog_is_bounded(tmp_path):
    with closing(StateStore(tmp_path, 1)) as state_store, closing(sqlite3.connect(tmp_path / state.FILE)) as rival:
        rival.execute("BEGIN EXCLUSIVE")
        state_store.save({"present": None})
        state_store.flush(0.1)
        state_store.save({}, map(entry, range(60_000)))
        assert len(state_store._entries) == 50_000
        rival.rollback()
        state_store.flush(PATIENCE_S)
    with closing(sqlite3.connect(tmp_path / recording.FILE)) as connection:
        assert connection.execute("SELECT count(*), max(interval) FROM intervals").fetchone() == (96, 59_999)


def test_a_recorded_day_replays_like_the_day_itself_and_under_other_settings(tmp_path):
    site = demo_site(["pv.curtailable=false"])
    history, start = synthetic_history(site, date(2026, 4, 13), 3), day_start(date(2026, 4, 13), site.zone) + 5 * 3600
    loop = runs.ClosedLoop(site, history, start, start + 3 * DAY_S, two_way=False)
    run_saving(loop, StateStore(tmp_path, 10), start + 2.7 * DAY_S)

    span = start + DAY_S, start + 2 * DAY_S
    then, recorded = recording.read_recording(tmp_path / recording.FILE, site, span[0])
    real = [(name, trip) for name, own in history.trips.items() for trip in own if span[0] <= trip.departure < span[1]]
    for name, trip in real:
        (again,) = (each for each in recorded.trips[name] if each.departure == trip.departure)
        assert (again.arrival, again.energy_kwh, again.departure_soc) == pytest.approx(
            (trip.arrival, trip.energy_kwh, 1), abs=0.1
        )
    assert len(real) == 12
    for strategy in (Strategy.UNCONTROLLED, Strategy.BIDIRECTIONAL):
        replayed, original = (runs.replay(*each, *span, strategy) for each in ((then, recorded), (site, history)))
        assert replayed.summary["missed_departures"] == 0
        tolerance = 0.001 if strategy is Strategy.UNCONTROLLED else 0.15  # The recording has less to learn from.
        assert replayed.cost.total == pytest.approx(original.cost.total, rel=tolerance)
    with pytest.raises(InputError, match=r"recording\.sqlite: has no value for 2026-04-12"):
        runs.replay(then, recorded, start - DAY_S, start, Strategy.UNCONTROLLED)

"""Files in format 1 must open whole in every later release. Never regenerate them.

They come from a truck charging at 100 kW towards 200 kWh, beside a 50 kW building, 40 minutes into the day.
"""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.depots import MONDAY, make_site
from voltyard.adapters.files.problem_file import read_problem
from voltyard.adapters.storage import recording, state
from voltyard.adapters.storage.database import connect
from voltyard.adapters.storage.recording import read_recording
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.journal import OrderEntry
from voltyard.controller.planner.planner import Planner

SAMPLES = Path(__file__).parent / "v1"


@pytest.fixture
def folder(tmp_path):
    for name in ("state", "recording"):
        with closing(sqlite3.connect(tmp_path / f"{name}.sqlite")) as connection:
            connection.executescript((SAMPLES / f"{name}.sql").read_text())
    return tmp_path


def test_state(folder):
    with closing(StateStore(folder, 10)) as state_store:
        assert not state_store.alert_messages
        present, learned, last_plan, *_ = vars(state_store.snapshot).values()
    assert (present.peaks_kw[55], present.ledger_kwh, present.stays[0].energy_kwh) == pytest.approx(
        (150, 50, 66.67), abs=0.01
    )
    assert learned.schedules["t1"][0].departure == MONDAY + 7200
    assert last_plan.plan.setpoint_kw[0, 0] == pytest.approx(100)


def test_recording(folder):
    site, history = read_recording(folder / "recording.sqlite", make_site(), MONDAY + 900)
    assert history.series["building"].values == pytest.approx([50, 50])
    assert (site.vehicles[0].initial_kwh, site.tariff.peak_so_far_kw) == pytest.approx((25, 150), abs=0.01)


def test_problem():
    saved = read_problem(SAMPLES / "problem.json")
    assert Planner(saved.settings).plan(saved.problem).departures[0].energy_kwh == pytest.approx(200)


def test_state_with_books_and_an_override(tmp_path):
    """Truck and building have drawn 150 kW for half an hour at 0.40."""
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as connection:
        connection.executescript((SAMPLES / "state-with-books.sql").read_text())
    with closing(StateStore(tmp_path, 10)) as state_store:
        books, override = state_store.snapshot.books, state_store.snapshot.present.overrides["t1"]
    assert (len(books.statements), books.statements[-1].month.cost) == pytest.approx((2, 30), abs=0.01)
    assert (override.charge_now, override.departure_soc, override.trip.departure) == (True, 0.9, MONDAY + 7200)


def stored(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchone()[0]


def rewrite_present(folder, old, new, *, checksum=True):
    text = stored(folder / "state.sqlite", "SELECT json FROM memory WHERE part = 'present'")
    changed = text.replace(old, new)
    with closing(sqlite3.connect(folder / "state.sqlite")) as connection, connection:
        crc32 = zlib.crc32((changed if checksum else text).encode())
        connection.execute("UPDATE memory SET json = ?, crc32 = ? WHERE part = 'present'", (changed, crc32))


def test_both_files_become_format_2_once_and_the_recording_then_takes_orders(folder):
    order = GridOrder(MONDAY + 9000, 50.0)
    for _ in range(2):
        with closing(StateStore(folder, 10)) as state_store:
            assert (state_store.alert_messages, state_store.snapshot.present.orders) == ({}, ())
            state_store.save({}, [OrderEntry(MONDAY, 0, order)])
    assert [stored(folder / f"{name}.sqlite", "PRAGMA user_version") for name in ("state", "recording")] == [2, 2]
    _, history = read_recording(folder / "recording.sqlite", make_site(), MONDAY)
    assert history.series["building"].values == pytest.approx([50, 50])
    assert [each.order for each in history.orders] == [order]


def test_the_one_order_of_format_1_becomes_a_list(folder):
    rewrite_present(folder, '"until": 0.0, "import_limit_kw": null', '"until": 1740990000.0, "import_limit_kw": 0.0')
    with closing(StateStore(folder, 10)) as state_store:
        assert state_store.snapshot.present.orders == (GridOrder(1740990000.0, import_limit_kw=0.0),)


def test_a_damaged_file_is_set_aside_in_format_1_and_not_given_a_new_checksum(folder):
    rewrite_present(folder, '"55": 150.0', '"55": 950.0', checksum=False)
    with closing(StateStore(folder, 10)) as state_store:
        assert "the checksum of present is wrong" in state_store.alert_messages["state.sqlite"]
    assert stored(folder / "state.sqlite.damaged-1", "PRAGMA user_version") == 1


def test_a_migration_that_breaks_off_leaves_format_1_whole(folder):
    def fail(connection):
        raise sqlite3.OperationalError("database or disk is full")

    path = folder / recording.FILE
    with pytest.raises(sqlite3.OperationalError):
        connect(path, recording.SCHEMA, 3, [*recording.MIGRATIONS, fail])
    assert stored(path, "PRAGMA user_version") == 1
    assert stored(path, "SELECT count(*) FROM sqlite_master WHERE name = 'orders'") == 0


def test_reading_a_recording_leaves_it_in_format_1(folder):
    before = (folder / recording.FILE).read_bytes()
    assert read_recording(folder / recording.FILE, make_site(), MONDAY)[1].orders == ()
    assert (folder / recording.FILE).read_bytes() == before


def test_a_mapped_limit_of_format_1_gets_the_id_by_which_its_input_lifts_it():
    order = {"until": (MONDAY // 86400 + 365) * 86400, "import_limit_kw": 4.2, "export_limit_kw": None, "start": 0.0}
    assert state._orders_of_format_1(order, MONDAY) == [order | {"id": "mapped import limit"}]

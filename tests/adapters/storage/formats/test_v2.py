"""Files in format 2 must open whole in every later release. Never regenerate them.

They come from a truck charging at 100 kW beside a 50 kW building, 40 minutes into the day. Two grid orders stand, and a
third has been lifted. The peak has risen from the site file's 100 kW at 2 a kW, and has been corrected to 120 kW.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.adapters.storage.recording import read_recording
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.grid_limits import GridOrder

SAMPLES = Path(__file__).parent / "v2"
STANDING = GridOrder(at(3), 80, None, at(2.5), "a"), GridOrder(at(4), None, 0, at(3))


@pytest.fixture
def folder(tmp_path):
    for name in ("state", "recording"):
        with closing(sqlite3.connect(tmp_path / f"{name}.sqlite")) as connection:
            connection.executescript((SAMPLES / f"{name}.sql").read_text())
    return tmp_path


def test_the_state_keeps_its_orders_its_corrected_peak_and_its_plan(folder):
    with closing(StateStore(folder, 10)) as state_store:
        assert not state_store.alert_messages
        saved = state_store.snapshot
    assert saved.present.orders == STANDING
    assert (saved.present.peaks_kw, saved.present.peak_so_far_kw) == ({55: 120}, 100)
    assert sum(saved.books.demand_charges.values()) == pytest.approx(2 * (120 - 100))
    assert saved.learned.schedules["t1"][0].departure == at(2)
    assert saved.last_plan.plan.setpoint_kw[0, 0] == pytest.approx(100)


def test_the_recording_keeps_each_order_with_its_arrival(folder):
    _, history = read_recording(folder / "recording.sqlite", make_site(), MONDAY + 900)
    assert history.series["building"].values == pytest.approx([50, 50])
    assert [each.arrived_at - MONDAY for each in history.orders] == [60, 120, 180, 240]
    assert history.held_orders == STANDING

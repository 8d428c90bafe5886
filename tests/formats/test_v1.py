"""Files in format 1 must open whole in every later release. Never regenerate them.

They come from a truck charging at 100 kW towards 200 kWh, beside a 50 kW building, 40 minutes into the day.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from adapters.files.problem_file import read_problem
from adapters.storage.keeper import Keeper
from adapters.storage.recording import read_recording
from controller.planner.solver import Planner
from tests.support.depots import MONDAY, make_site

SAMPLES = Path(__file__).parent / "v1"


@pytest.fixture
def folder(tmp_path):
    for name in ("state", "recording"):
        with closing(sqlite3.connect(tmp_path / f"{name}.sqlite")) as connection:
            connection.executescript((SAMPLES / f"{name}.sql").read_text())
    return tmp_path


def test_state(folder):
    with closing(Keeper(folder, 10)) as keeper:
        assert not keeper.troubles
        present, learned, last_plan, *_ = vars(keeper.snapshot).values()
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
    with closing(Keeper(tmp_path, 10)) as keeper:
        books, override = keeper.snapshot.books, keeper.snapshot.present.overrides["t1"]
    assert (len(books.statements), books.statements[-1].month.cost) == pytest.approx((2, 30), abs=0.01)
    assert (override.charge_now, override.departure_soc, override.trip.departure) == (True, 0.9, MONDAY + 7200)

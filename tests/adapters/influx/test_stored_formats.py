"""The stored formats, against samples that an earlier version wrote. The samples must never be regenerated."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.depots import make_site
from voltyard.adapters.influx.points import entry_points
from voltyard.adapters.influx.schema import LineProtocol
from voltyard.adapters.influx.spool import Spool
from voltyard.controller.billing.bill import Cost
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.depot.accounting import CostTotal, Statement
from voltyard.controller.live.journal import IntervalEntry, OrderEntry, StayEntry

ENTRIES = [
    IntervalEntry(1000, 40.0, 10.0, 0.1, 200.0, {"t1": 300.0}),
    StayEntry("t2", 890_000.0, None, "c2", 50.0, 60.0, None),
    StayEntry("t1", 880_000.0, 901_000.0, "c1", 100.0, 300.0, 0.9),
    OrderEntry(902_000.0, 0, GridOrder(990_000.0, 150.0, 75.0, 903_000.0, "order")),
    Statement(
        1000,
        1,
        2,
        3,
        4,
        5,
        6,
        7,
        8,
        9,
        10,
        Cost(*range(11, 18)),
        CostTotal(18, 19, 20),
        CostTotal(21, 22, 23),
        CostTotal(24, 25, 26),
    ),
]
STORED = Path(__file__).parent / "stored"
STORED_LINES = (STORED / "entries.lp").read_bytes().splitlines()


def test_the_journals_entries_keep_their_measurements_tags_and_fields():
    points = entry_points(make_site(), ENTRIES, measured=frozenset({"t1"}), now=0)
    assert [LineProtocol("depot", "live").of(point) for point in points] == STORED_LINES


def test_a_spool_of_format_1_is_read_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "influxdb-spool.sqlite")) as connection:
        connection.executescript((STORED / "spool-v1.sql").read_text())
    batches, lines = Spool(tmp_path, 1e6).oldest()
    assert [(batch.essential, batch.points) for batch in batches] == [(True, len(STORED_LINES)), (False, 1)]
    assert lines == [*STORED_LINES, b"meter,run=live,site=depot,meter=grid power_kw=50.0,age_s=0.0 902000000"]

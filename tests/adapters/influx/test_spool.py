"""The spool, through real SQLite files."""

import sqlite3
from contextlib import closing
from random import Random

from voltyard.adapters.influx import spool
from voltyard.adapters.influx.spool import FILE, Spool


def line(number):
    """About 1 kB, once compressed."""
    return b"%d %s" % (number, Random(number).randbytes(900).hex().encode())


def drain(waiting):
    numbers = []
    while (oldest := waiting.oldest())[0]:
        numbers += [int(each.split()[0]) for each in oldest[1]]
        waiting.sent(oldest[0])
    return numbers


def test_what_was_not_sent_survives_without_a_clean_close(tmp_path):
    first = Spool(tmp_path, 1e6)
    first.add([line(0)], False)
    assert drain(first) == [0]
    first.add([line(1), line(2)], False)
    first.oldest()
    assert drain(second := Spool(tmp_path, 1e6)) == [1, 2]
    assert second.waiting_bytes == 0


def test_a_full_spool_drops_the_oldest_samples_and_keeps_the_essential_points(tmp_path):
    waiting = Spool(tmp_path, 10_000)
    for number in range(100):
        waiting.add([line(number)], essential=number < 3)
    waiting.close()
    assert (tmp_path / FILE).stat().st_size < 50_000
    assert (waiting.lost_points, drain(waiting)) == (91, [0, 1, 2, 94, 95, 96, 97, 98, 99])


def test_on_a_full_disk_points_wait_in_memory_in_order_and_reach_the_disk_later(tmp_path):
    waiting = Spool(tmp_path, 1e6)
    waiting.add([line(0)], False)
    waiting._connection.execute("PRAGMA max_page_count = 1")
    for number in range(1, 30):
        waiting.add([line(number)], False)
    assert "disk is full" in waiting.failure
    assert drain(waiting) == list(range(30))
    for number in range(30, 60):
        waiting.add([line(number)], False)
    waiting._connection.execute("PRAGMA max_page_count = 1000")
    waiting.add([line(60)], False)
    assert not waiting.failure
    assert drain(Spool(tmp_path, 1e6)) == list(range(30, 61))


def test_without_a_disk_memory_is_bounded_too(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MAX_MEMORY_BYTES", 4000)
    waiting = Spool(tmp_path / "missing", 1e6)
    for number in range(10):
        waiting.add([line(number)], essential=number == 1)
    assert (waiting.lost_points, drain(waiting)) == (7, [1, 8, 9])


def test_a_damaged_file_is_set_aside(tmp_path):
    (tmp_path / FILE).write_bytes(b"not a database" * 100)
    waiting = Spool(tmp_path, 1e6)
    waiting.add([line(1)], False)
    assert f"set aside as {FILE}.damaged-1" in waiting.damage
    assert drain(Spool(tmp_path, 1e6)) == [1]


def test_a_newer_format_is_left_alone_while_points_still_flow(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE)) as connection:
        connection.execute("PRAGMA user_version = 2")
    before, waiting = (tmp_path / FILE).read_bytes(), Spool(tmp_path, 1e6)
    waiting.add([line(1)], False)
    assert "has format 2, from a newer Voltyard" in waiting.failure
    assert (drain(waiting), (tmp_path / FILE).read_bytes()) == ([1], before)

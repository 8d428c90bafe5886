"""Measures memory and disk use over a simulated month, with controller, planner and storage in one process."""

import gc
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import date
from pathlib import Path

import psutil

from benchmarks.report import BenchmarkParser, Row, Table, publish
from voltyard.adapters.storage.state_store import StateStore
from voltyard.cli.demo import demo_site
from voltyard.controller.timebase import DAY_S, INTERVAL_S, INTERVALS_PER_DAY, day_start
from voltyard.daemon.state_saver import StateSaver
from voltyard.simulation import runs
from voltyard.simulation.synthetic import synthetic_history

BLOCKS = ("daemon-month",)

FIRST_DAY, DAYS = date(2026, 4, 15), 31
RETENTION_DAYS = 7


def usage_rows(folder: Path, sampled_intervals: Sequence[int]) -> Iterator[Row]:
    """Runs the demo's depot, and yields the day, the memory and the disk use after each of those intervals."""
    site = demo_site(["tariff.v2g_levies_per_kwh=0.05"])
    start = day_start(FIRST_DAY, site.zone)
    history = synthetic_history(site, FIRST_DAY, DAYS)
    loop = runs.ClosedLoop(site, history, start, start + (DAYS + 2) * DAY_S, two_way=True)
    with closing(StateStore(folder, retention_days=RETENTION_DAYS)) as state_store:
        saving = StateSaver(loop.controller, state_store, start)
        for interval in range(1, max(sampled_intervals) + 1):
            loop.run_until(start + interval * INTERVAL_S)
            saving.tick(loop.depot.now)
            if interval in sampled_intervals:
                gc.collect()
                stored = sum(each.stat().st_size for each in folder.iterdir())
                resident = psutil.Process().memory_info().rss
                yield interval // INTERVALS_PER_DAY, f"{resident / 2**20:.1f}", f"{stored / 2**20:.1f}"


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("month", __doc__, uses_shared_records=False).options(arguments)
    sampled_intervals = [2] if options.small else [day * INTERVALS_PER_DAY for day in range(1, DAYS + 1, 5)]
    with tempfile.TemporaryDirectory() as folder:
        rows = list(usage_rows(Path(folder), sampled_intervals))
    publish("daemon-month", [Table(("After day", "Resident memory, MiB", "On disk, MiB"), rows)], options)


if __name__ == "__main__":
    main()

"""Resident memory over a simulated month: controller, planner and storage in one process.

python -m benchmarks.month
"""

import gc
import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path

import psutil

from voltyard.adapters.storage.state_store import StateStore
from voltyard.cli.demo import demo_site
from voltyard.controller.timebase import DAY_S, INTERVAL_S, day_start
from voltyard.daemon.saving import Saving
from voltyard.simulation import runs
from voltyard.simulation.synthetic import synthetic_history

FIRST_DAY, DAYS = date(2026, 4, 15), 31

if __name__ == "__main__":
    site = demo_site(["tariff.v2g_levies_per_kwh=0.05"])
    start = day_start(FIRST_DAY, site.zone)
    loop = runs.ClosedLoop(
        site, synthetic_history(site, FIRST_DAY, DAYS), start, start + (DAYS + 2) * DAY_S, two_way=True
    )
    with tempfile.TemporaryDirectory() as folder, closing(StateStore(Path(folder), retention_days=7)) as state_store:
        saving = Saving(loop.controller, state_store, start)
        for interval in range(1, 96 * DAYS + 1):
            loop.run_until(start + interval * INTERVAL_S)
            saving.tick(loop.depot.now)
            if interval % (5 * 96) == 96:
                gc.collect()
                stored = sum(each.stat().st_size for each in Path(folder).iterdir())
                resident = psutil.Process().memory_info().rss
                print(
                    f"day {interval // 96}: {resident / 2**20:.1f} MB resident, {stored / 2**20:.1f} MB on disk",
                    flush=True,
                )

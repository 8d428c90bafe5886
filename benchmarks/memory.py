"""Measures the resident memory of `voltyard run` and its workers while it controls 30 simulated trucks for a minute."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.cases import SMALL_TRUCKS, TRUCKS
from benchmarks.command_line import VOLTYARD, site_text
from benchmarks.report import ROOT, SHARED, BenchmarkParser, Table, publish
from voltyard.adapters.mqtt.broker import free_port

BLOCKS = ("daemon-memory",)

SAMPLE_S = 0.1
SHARED_DAY = "2021-08-10"


def sample_memory(site_file: Path, day: str | None, folder: Path, seconds: float) -> list[list[float]]:
    """Returns samples of the memory in MiB, each with the daemon first and then its workers."""
    settings = [
        f"--set=mqtt.embedded_port={free_port()}",
        f"--set=web.listen=127.0.0.1:{free_port()}",
        f"--set=storage.directory={folder}",
    ]
    simulate = [*VOLTYARD, "simulate", site_file, *settings, *(["--day", day] if day else [])]
    quiet = {"cwd": ROOT, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    daemon = psutil.Popen([*VOLTYARD, "run", site_file, *settings], **quiet)
    simulator = psutil.Popen(simulate, **quiet)
    samples = []
    try:
        for _ in range(round(seconds / SAMPLE_S)):
            time.sleep(SAMPLE_S)
            if daemon.poll() is not None or simulator.poll() is not None:
                sys.exit("The daemon or the simulator ended early, so there is nothing to measure")
            with suppress(psutil.NoSuchProcess):  # A worker may end between the listing and the reading.
                samples.append([each.memory_info().rss / 2**20 for each in (daemon, *daemon.children())])
    finally:
        for process in (simulator, daemon):
            with suppress(psutil.NoSuchProcess):
                process.terminate()
            process.wait()
    return samples


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("memory", __doc__).options(arguments)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        site_file, day = SHARED / "cases" / "summer.toml", SHARED_DAY
        if options.made_up:
            # For a site with no history, the simulator makes up the day.
            site_file, day = folder / "site.toml", None
            site_file.write_text(site_text(SMALL_TRUCKS if options.small else TRUCKS, charger_kw=100, limit_kw=1500))
        samples = sample_memory(site_file, day, folder, seconds=3 if options.small else 60)
    rows = [
        (label, f"{sum(sample):.0f}", " + ".join(f"{each:.0f}" for each in sample))
        for label, sample in (("At its highest", max(samples, key=sum)), ("At the end", samples[-1]))
    ]
    publish(
        "daemon-memory", [Table(("When", "Resident memory, MiB", "The daemon and each worker, MiB"), rows)], options
    )


if __name__ == "__main__":
    main()

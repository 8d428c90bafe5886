"""The program that runs one job of a study in a process of its own.

It reads the packed job from standard input, whose length in bytes is its only argument, and writes the pickled outcome
to standard output. The parent keeps standard input open, and the program exits as soon as that closes.
"""

import os
import pickle
import sys
import tempfile
import threading
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.controller.errors import VoltyardError
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S
from voltyard.simulation import runs
from voltyard.simulation.energy_attribution import self_consumption
from voltyard.simulation.result import Result
from voltyard.simulation.studies.job import COMPRESSION_LEVEL, JobOutcome, StudyJob, unpack_job

STDIN, STDOUT, STDERR = 0, 1, 2
DROPPED_SUMMARY_KEYS = ("format_version", "site", "strategy")


def run_job(job: StudyJob, details: bool) -> JobOutcome:
    """Runs a job in this process. With `details`, the outcome also carries the run's result files."""
    run = runs.plan if job.mode == "plan" else runs.replay
    try:
        result = run(job.site, job.history, job.start, job.end, job.strategy)
    except VoltyardError as error:
        return JobOutcome(cause=str(error))
    files = _compressed_result_files(result) if details else {}
    return JobOutcome(_figures(result), files=files)


def _compressed_result_files(result: Result) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        result.write(folder)
        return {path.name: zlib.compress(path.read_bytes(), COMPRESSION_LEVEL) for path in Path(folder).iterdir()}


def _figures(result: Result) -> dict[str, Any]:
    """Returns what a study stores of a run: its summary, and the energies that explain it."""
    flows = result.flows
    start = flows.first * INTERVAL_S
    end = (flows.first + flows.count) * INTERVAL_S
    trips = [trip for log in result.history.trips.values() for trip in log if start <= trip.departure < end]
    vehicle_power_kw = flows.power_kw[: len(result.site.vehicles)]
    energies = {
        "building_kwh": flows.building_kw.sum() * INTERVAL_H,
        "pv_kwh": flows.pv_kw.sum() * INTERVAL_H,
        "curtailed_kwh": flows.curtailed_kw.sum() * INTERVAL_H,
        "driven_kwh": sum(trip.energy_kwh for trip in trips),
        "discharged_kwh": np.maximum(-vehicle_power_kw, 0).sum() * INTERVAL_H,
    }
    figures = {key: value for key, value in result.summary.items() if key not in DROPPED_SUMMARY_KEYS}
    figures |= {key: round(float(kwh), 4) for key, kwh in energies.items()}
    share = self_consumption(flows)
    figures["self_consumption"] = None if share is None else round(share, 6)
    return figures


def _exit_when_closed(descriptor: int) -> None:
    """Waits until the parent has closed its end of the pipe, or has died, and then ends this process at once."""
    os.read(descriptor, 1)
    os._exit(1)


def main() -> None:
    # The two channels to the parent move to private descriptors. A solver that prints must not corrupt the outcome,
    # and on Windows a library that inspects standard input would hang while a thread is waiting on it.
    with os.fdopen(os.dup(STDIN), "rb") as from_parent, os.fdopen(os.dup(STDOUT), "wb") as to_parent:
        with open(os.devnull, "rb") as empty:
            os.dup2(empty.fileno(), STDIN)
        os.dup2(STDERR, STDOUT)
        job, details = unpack_job(from_parent.read(int(sys.argv[1])))
        # The thread waits on a copy that is never closed, since closing a descriptor in use would block on Windows.
        threading.Thread(target=_exit_when_closed, args=[os.dup(from_parent.fileno())], daemon=True).start()
        pickle.dump(run_job(job, details), to_parent)


if __name__ == "__main__":
    main()

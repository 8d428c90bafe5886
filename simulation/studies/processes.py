"""Runs each job in a process of its own, here or on a cluster's worker, so that a crash costs that job alone."""

import os
import pickle
import signal
import subprocess
import sys
import zlib
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from tempfile import TemporaryFile
from threading import Event

from voltyard.simulation.studies.job import ROOT, JobOutcome, StudyJob, code_fingerprint

POLL_S = 0.1

Outcomes = Generator[tuple[StudyJob, JobOutcome], None, None]
"""In the order in which they end. Closing it gives up the rest."""


def parcel_of(job: StudyJob, details: bool) -> bytes:
    return zlib.compress(pickle.dumps((job, details)), 1)


def run_parcel(parcel: bytes, code: str, stop: Event | None = None) -> JobOutcome:
    if code != code_fingerprint():
        return JobOutcome(
            cause="the worker has another version of Voltyard or of HiGHS; install the same on all machines"
        )
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    # Files that have no name leave nothing behind, and unlike pipes they never block.
    with TemporaryFile() as question, TemporaryFile() as answer, TemporaryFile() as errors:
        question.write(parcel)
        question.seek(0)
        # Its own session keeps Ctrl-C from it, and it ends as soon as its stdin closes.
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "voltyard.simulation.studies.child", str(question.fileno())],
            stdin=subprocess.PIPE,
            stdout=answer,
            stderr=errors,
            pass_fds=[question.fileno()],
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
            start_new_session=True,
        ) as process:
            while process.poll() is None and not (stop and stop.is_set()):
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_S)
            process.kill()
        answer.seek(0)
        errors.seek(0)
        if process.returncode == 0:
            outcome: JobOutcome = pickle.load(answer)
            return outcome
        return JobOutcome(cause=_crash(process.returncode, errors.read().decode(errors="replace")))


def _crash(status: int, errors: str) -> str:
    if status < 0:
        hint = "; the machine may be out of memory" * (status == -signal.SIGKILL)
        return f"its process was ended by signal {-status} ({signal.strsignal(-status)}){hint}"
    return ": ".join([f"its process ended with status {status}", *errors.strip().splitlines()[-1:]])


def run_locally(jobs: Sequence[StudyJob], details: bool, processes: int) -> Outcomes:
    stop = Event()

    def run(job: StudyJob) -> tuple[StudyJob, JobOutcome]:
        try:
            return job, run_parcel(parcel_of(job, details), code_fingerprint(), stop)
        except OSError as error:
            return job, JobOutcome(cause=f"its process could not be run: {error}")

    pool = ThreadPoolExecutor(processes)
    try:
        pending = {pool.submit(run, job) for job in jobs}
        while pending:
            # A signal may land on another thread, and then only a timeout wakes this one to handle it.
            ended, pending = wait(pending, POLL_S, FIRST_COMPLETED)
            yield from (future.result() for future in ended)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()

"""Runs each job in a child process of its own, here or on a cluster's worker, so that a crash costs only that job.

A process pool of the standard library would not do: one crash breaks the whole pool, and a Dask worker may not start
one. Parent and child talk only through the standard streams, which every operating system can pass on.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from tempfile import TemporaryFile
from threading import Event, Thread
from typing import IO, Any

from voltyard.simulation.studies.job import PACKAGE_FOLDER, JobOutcome, StudyJob, code_fingerprint, pack_job

POLL_S = 0.1
CHILD_MODULE = "voltyard.simulation.studies.child"
OUT_OF_MEMORY_SIGNAL = 9
"""SIGKILL, which Linux sends when memory runs out. The module `signal` has no such name on Windows."""

Outcomes = Generator[tuple[StudyJob, JobOutcome], None, None]
"""Jobs with their outcomes, in the order in which they finish. Closing the generator abandons the remaining jobs."""


def run_locally(jobs: Sequence[StudyJob], details: bool, processes: int) -> Outcomes:
    """Runs the jobs on this machine, up to `processes` at a time."""
    stop = Event()

    def run(job: StudyJob) -> tuple[StudyJob, JobOutcome]:
        try:
            return job, run_in_child(pack_job(job, details), code_fingerprint(), stop)
        except OSError as error:
            return job, JobOutcome(cause=f"its process could not be run: {error}")

    pool = ThreadPoolExecutor(processes)
    try:
        pending = {pool.submit(run, job) for job in jobs}
        while pending:
            # A signal may land on another thread, and then only a timeout wakes this one to handle it.
            finished, pending = wait(pending, POLL_S, FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()


def run_in_child(packed_job: bytes, expected_code: str, stop: Event | None = None) -> JobOutcome:
    """Runs one job in a child process and waits for its outcome. Setting `stop` kills the child.

    `expected_code` is the `code_fingerprint` of the machine that runs the study.
    """
    if expected_code != code_fingerprint():
        return JobOutcome(
            cause="the worker has another version of Voltyard or of HiGHS; install the same on all machines"
        )
    # The child writes to temporary files, because a pipe that nobody reads would fill up and block it.
    with TemporaryFile() as output, TemporaryFile() as errors:
        status = _run_child_program(packed_job, output, errors, stop or Event())
        if status != 0:
            errors.seek(0)
            return JobOutcome(cause=_describe_crash(status, errors.read().decode("utf-8", errors="replace")))
        output.seek(0)
        outcome: JobOutcome = pickle.load(output)
        return outcome


def _run_child_program(packed_job: bytes, output: IO[bytes], errors: IO[bytes], stop: Event) -> int:
    """Returns the child's exit status. Its standard input stays open meanwhile, so it exits if this process dies."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", CHILD_MODULE, str(len(packed_job))],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=errors,
        env=_child_environment(),
        **_own_process_group(),
    ) as process:
        # Writing blocks until the child reads. It has its own thread, so that a child that hangs can still be stopped.
        sender = Thread(target=_send, args=[packed_job, process.stdin], daemon=True)
        sender.start()
        while process.poll() is None and not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_S)
        process.kill()
        sender.join()
    return process.returncode


def _send(data: bytes, pipe: IO[bytes]) -> None:
    unsent = memoryview(data)
    with suppress(OSError):  # The child has ended, and its exit status will say why.
        while unsent:
            unsent = unsent[pipe.write(unsent) :]


def _child_environment() -> dict[str, str]:
    """Returns an environment in which the child imports this same Voltyard, and by default computes on one thread."""
    paths = os.pathsep.join(filter(None, [str(PACKAGE_FOLDER.parent), os.environ.get("PYTHONPATH")]))
    return {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths, "PYTHONIOENCODING": "utf-8"}


def _own_process_group() -> dict[str, Any]:
    """Returns the options that keep Ctrl-C from reaching a child, which would make its job look as if it had failed."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _describe_crash(status: int, errors: str) -> str:
    if status >= 0:
        last_line = errors.strip().splitlines()[-1:]
        return ": ".join([f"its process ended with status {status}", *last_line])
    # Only a POSIX system reports a negative status, which is the number of the signal.
    hint = "; the machine may be out of memory" if -status == OUT_OF_MEMORY_SIGNAL else ""
    return f"its process was ended by signal {-status} ({signal.strsignal(-status)}){hint}"

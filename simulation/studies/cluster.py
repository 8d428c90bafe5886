"""Runs a study's jobs on a Dask cluster. Dask is optional, so it is imported only when a study asks for it."""

import logging
import re
import time
import warnings
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

from voltyard.controller.errors import InputError, VoltyardError
from voltyard.simulation.studies.job import JobOutcome, StudyJob, code_fingerprint, pack_job
from voltyard.simulation.studies.processes import POLL_S, Outcomes, run_in_child

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10
WORKER_CHECK_S = 2
"""How often to check whether workers have joined or left."""
JOBS_PER_THREAD = 2
"""About this many jobs are submitted for each worker thread. The scheduler holds their data, so more costs memory."""
MAX_PORT = 65535


def check_address(address: str) -> None:
    """Raises InputError unless the address is a host and a port, with or without one of Dask's protocols."""
    match = re.fullmatch(r"(?:(?:tcp|tls|wss?)://)?(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})", address, re.ASCII)
    if match is None or int(match[1]) > MAX_PORT:
        raise InputError(f"--scheduler: {address[:70]!r} is not an address such as tcp://127.0.0.1:8786")


def run_on_cluster(jobs: Sequence[StudyJob], details: bool, address: str) -> Outcomes:
    """Runs the jobs on the workers of the scheduler at `address`. If it has no workers, this waits for one."""
    client = _connect(address)
    waiting = deque(jobs)
    running: dict[Any, StudyJob] = {}
    had_workers = True
    with client:
        while waiting or running:
            threads = _count_worker_threads(client, address)
            if had_workers and not threads:
                log.warning(f"The cluster at {address} has no workers; waiting for one.")
            had_workers = threads > 0
            while waiting and len(running) <= JOBS_PER_THREAD * threads:
                job = waiting.popleft()
                running[_submit(client, job, details)] = job
            for future in _wait_for_any(running):
                outcome = _outcome(future)
                if outcome.cause:
                    # A lost scheduler fails every future, through no fault of its job. This raises in that case.
                    _count_worker_threads(client, address)
                yield running.pop(future), outcome


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler: needs Dask; install Voltyard with the extra [cluster]") from None
    dask: Any = distributed
    try:
        return dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:  # Dask raises TypeError if TLS is not set up.
        raise VoltyardError(f"--scheduler {address}: cannot reach a Dask scheduler there: {error}") from None


def _submit(client: Any, job: StudyJob, details: bool) -> Any:
    """Returns the job's future. The data travel in the task, so the scheduler can reassign it if a worker dies."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(run_in_child, pack_job(job, details), code_fingerprint(), key=f"voltyard-{uuid4().hex}")


def _wait_for_any(futures: Collection[Any]) -> list[Any]:
    """Returns the finished futures as soon as there is one, or an empty list after `WORKER_CHECK_S`."""
    deadline = time.monotonic() + WORKER_CHECK_S
    while time.monotonic() < deadline and not any(future.done() for future in futures):
        time.sleep(POLL_S)
    return [future for future in futures if future.done()]


def _count_worker_threads(client: Any, address: str) -> int:
    """Returns the number of threads of all workers. Raises VoltyardError if the scheduler is gone."""
    with suppress(Exception):  # What Dask raises depends on how far it has come in closing.
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    raise VoltyardError(f"--scheduler {address}: the scheduler is gone; run the same command again to resume")


def _outcome(future: Any) -> JobOutcome:
    try:
        outcome: JobOutcome = future.result()
    except Exception as error:  # Dask re-raises whatever the worker raised.
        return JobOutcome(cause=f"the cluster could not run it: {type(error).__name__}: {error}")
    return outcome

"""Runs jobs on Dask distributed. It is optional, so it is imported only when a run needs it."""

import logging
import re
import time
import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

from voltyard.controller.errors import InputError, VoltyardError
from voltyard.simulation.studies.job import JobOutcome, StudyJob, code_fingerprint
from voltyard.simulation.studies.processes import POLL_S, Outcomes, parcel_of, run_parcel

log = logging.getLogger(__name__)

CONNECT_S = 10
LOOK_S = 2
"""How often to look whether workers have come or gone."""


def check_address(address: str) -> None:
    match = re.fullmatch(r"(?:(?:tcp|tls|wss?)://)?(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})", address, re.ASCII)
    if match is None or int(match[1]) > 65535:
        raise InputError(f"--scheduler: {address[:70]!r} is not an address such as tcp://127.0.0.1:8786")


def run_on_cluster(jobs: Sequence[StudyJob], details: bool, address: str) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler: needs Dask; install Voltyard with the extra [cluster]") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:  # The last is how it says that TLS is not set up.
        raise VoltyardError(f"--scheduler {address}: cannot reach a Dask scheduler there: {error}") from None
    waiting, running, deserted = deque(jobs), dict[Any, StudyJob](), False
    with client:
        while waiting or running:
            threads = _threads(client, address)
            if not threads and not deserted:
                log.warning(f"The cluster at {address} has no workers; waiting for one.")
            deserted = not threads
            # The data ride in the task, so the scheduler can hand a dead worker's task to another. A few at a time
            # keep its memory small.
            while waiting and len(running) <= 2 * threads:
                job = waiting.popleft()
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    key = f"voltyard-{uuid4().hex}"
                    running[client.submit(run_parcel, parcel_of(job, details), code_fingerprint(), key=key)] = job
            look_at = time.monotonic() + LOOK_S
            while time.monotonic() < look_at and not any(future.done() for future in running):
                time.sleep(POLL_S)
            for future in [each for each in running if each.done()]:
                if (outcome := _outcome(future)).cause:
                    _threads(client, address)  # A lost scheduler fails every future, through no fault of its job.
                yield running.pop(future), outcome


def _threads(client: Any, address: str) -> int:
    with suppress(Exception):  # What Dask raises depends on how far it has come in closing.
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    raise VoltyardError(f"--scheduler {address}: the scheduler is gone; the same command goes on from here")


def _outcome(future: Any) -> JobOutcome:
    try:
        outcome: JobOutcome = future.result()
    except Exception as error:  # Whatever a worker raised comes back as it was.
        return JobOutcome(cause=f"the cluster could not run it: {type(error).__name__}: {error}")
    return outcome

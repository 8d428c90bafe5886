"""Runs the planner in a child process, so that a solver that hangs or crashes cannot stop the control loop.

Requests and answers cross the child's standard input and output as pickles, each preceded by its length.
"""

import asyncio
import os
import pickle
import struct
import sys
from contextlib import suppress
from typing import Any

from voltyard.controller.errors import PlanningError, VoltyardError
from voltyard.controller.live.background_jobs import BackgroundJob, ClearSkyJob, JobResult, run_job
from voltyard.controller.planner.long_horizon.expected_peak import ExpectedPeakJob
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site.settings import PlannerSettings

_LENGTH = struct.Struct("!Q")
TIME_LIMIT_FACTOR, GRACE_S = 1.1, 5.0
"""A solve may take the solver's time limit times this factor, plus this time to start and to build the model."""
HEURISTIC_LIMIT_S = 60.0
JOB_LIMIT_S = {ExpectedPeakJob: 3600.0, ClearSkyJob: 60.0}


class Worker:
    """Handles one request at a time. The process starts when it is needed, and again after any failure."""

    def __init__(self, settings: PlannerSettings) -> None:
        self._settings = settings
        self._lock = asyncio.Lock()
        self.process: asyncio.subprocess.Process | None = None

    async def start(self) -> asyncio.subprocess.Process:
        if self.process is None or self.process.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            # -P keeps the working directory off the path; its own session keeps Ctrl-C from reaching it.
            self.process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "voltyard.adapters.worker"),
                stdin=pipe,
                stdout=pipe,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        return self.process

    async def stop(self) -> None:
        if (process := self.process) is not None:
            self.process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def plan(self, problem: Problem, *, without_solver: bool = False) -> Plan:
        """Returns a plan for the problem. Raises PlanningError if there is none, or if the process hangs or dies.

        The heuristic runs in the process too, since a thread would share the interpreter's lock with the balancer.
        """
        uses_heuristic = without_solver or self._settings.solver == "none"
        limit_s = HEURISTIC_LIMIT_S if uses_heuristic else TIME_LIMIT_FACTOR * self._settings.time_limit_s + GRACE_S
        async with self._lock:
            plan: Plan = await self._request(problem, limit_s, without_solver)
        return plan

    async def run_job(self, job: BackgroundJob) -> JobResult:
        """Runs a background job, and then ends the process to free the memory that the job took."""
        async with self._lock:
            try:
                result: JobResult = await self._request(job, JOB_LIMIT_S[type(job)])
            finally:
                await self.stop()
        return result

    async def _request(self, request: Problem | BackgroundJob, limit_s: float, without_solver: bool = False) -> Any:
        try:
            async with asyncio.timeout(limit_s):
                process = await self.start()
                assert process.stdin is not None
                assert process.stdout is not None
                process.stdin.write(_framed((self._settings, request, without_solver)))
                await process.stdin.drain()
                (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
                answer = pickle.loads(await process.stdout.readexactly(length))
        except TimeoutError:
            await self.stop()
            raise PlanningError(f"the solver gave no answer in {limit_s:.0f} s and was killed") from None
        except (asyncio.IncompleteReadError, OSError):
            await self.stop()
            raise PlanningError("the solver's process died") from None
        if isinstance(answer, str):
            raise PlanningError(answer)
        return answer


def _framed(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def _serve() -> None:
    """Answers requests until the daemon closes the pipe. A failure is answered with its cause as text."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must stay out of the pipe.
    if hasattr(os, "nice"):
        os.nice(10)  # On a small computer the balancer must get the CPU first.
    planner: Planner | None = None
    while len(header := sys.stdin.buffer.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        settings, request, without_solver = pickle.loads(sys.stdin.buffer.read(length))
        planner = planner or Planner(settings, thorough=False)
        answer: Plan | JobResult | str
        plan = plan_without_solver if without_solver else planner.plan
        try:
            answer = plan(request) if isinstance(request, Problem) else run_job(request)
        except VoltyardError as error:
            answer = str(error)
        answers.write(_framed(answer))
        answers.flush()


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        _serve()

"""Restarts and their alerts, on virtual time."""

import asyncio
from itertools import pairwise

import pytest

from tests.support.virtual_loop import run_on_virtual_time
from voltyard.controller.errors import PlanningError
from voltyard.daemon.services import ControlRound
from voltyard.daemon.services.supervisor import Supervisor


def now():
    return asyncio.get_running_loop().time()


class Flaky:
    """A service that fails in one way during some spans of time."""

    def __init__(self, fault=None, *spans, name="flaky", cleanup_s=0):
        self.name, self._fault, self._spans, self._cleanup_s = name, fault, spans, cleanup_s
        self.starts, self.ends, self.entries = [], [], []

    def _suffers(self, fault):
        return fault == self._fault and any(start <= now() < end for start, end in self._spans)

    async def run(self):
        self.starts.append(now())
        try:
            while not self._suffers("returns"):
                if self._suffers("raises"):
                    raise ExceptionGroup("as from a task group", [KeyError("s3cret")])
                if self._suffers("is cancelled"):
                    raise asyncio.CancelledError
                await asyncio.sleep(1)
        finally:
            await asyncio.sleep(self._cleanup_s)
            self.ends.append(now())

    def tick(self, latest):
        if self._suffers("raises in tick"):
            raise KeyError("s3cret")
        self.entries += latest.entries


def supervise(seconds, *services):
    """Runs a round in the middle of each second, with its number for an entry. Returns each change of the alerts."""
    changes = []

    async def daemon():
        supervisor = Supervisor(lambda alerts: changes.append((now(), alerts)))
        tasks = [asyncio.create_task(supervisor.keep_running(each)) for each in services]
        for number in range(seconds):
            await asyncio.sleep(0.5)
            supervisor.tick(ControlRound(now(), (), [number], 0, True))
            await asyncio.sleep(0.5)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    run_on_virtual_time(daemon())
    return changes


@pytest.mark.parametrize("fault", ["raises", "returns", "is cancelled", "raises in tick"])
def test_a_service_that_fails_once_is_restarted_and_alerts_until_it_has_run_for_a_minute(fault):
    flaky, other = Flaky(fault, (5, 6)), Flaky(name="other")
    (failed_at, alerts), recovery = supervise(100, flaky, other)
    assert 5 <= failed_at < 6
    assert flaky.starts == [0, failed_at + 1]
    assert list(alerts) == ["flaky"]
    assert "s3cret" not in alerts["flaky"]
    assert recovery == (failed_at + 61, {})
    assert (other.starts, other.entries) == ([0], list(range(100)))


def test_the_wait_doubles_up_to_ten_seconds_and_is_short_again_after_a_stable_run(caplog):
    flaky = Flaky("raises", (0, 40), (200, 201))
    changes = supervise(210, flaky)
    assert flaky.starts == [0, 1, 3, 7, 15, 25, 35, 45, 201]
    assert [(moment, list(alerts)) for moment, alerts in changes] == [(0, ["flaky"]), (105, []), (200, ["flaky"])]
    assert caplog.text.count("KeyError: 's3cret'") == 2


def test_the_journal_entries_of_missed_rounds_are_handed_over_after_the_restart():
    flaky = Flaky("raises in tick", (5, 6), cleanup_s=3.2)
    supervise(20, flaky)
    assert flaky.entries == [number for number in range(20) if number != 5]


@pytest.mark.parametrize(("spans", "ends"), [([], [15]), ([(8, 9)], [13.5])])
def test_a_stop_lets_a_service_finish_cleaning_up_even_during_a_restart(spans, ends):
    flaky = Flaky("raises in tick", *spans, cleanup_s=5)
    supervise(10, flaky)
    assert (flaky.starts, flaky.ends) == ([0], ends)


def test_a_slow_job_alerts_from_its_first_failure_until_it_is_done():
    starts, changes = [], []

    async def job():
        starts.append(now())
        await asyncio.sleep(100)
        if len(starts) < 3:
            raise PlanningError("the solver's process died")

    supervisor = Supervisor(lambda alerts: changes.append((now(), alerts)))
    run_on_virtual_time(supervisor.retry_until_done("jobs", job))
    assert starts == [0, 110, 230]
    message = 'The service "jobs" has failed, and is being restarted: the solver\'s process died.'
    assert changes == [(100, {"jobs": message}), (330, {})]


def test_the_wait_before_a_job_is_repeated_doubles_up_to_an_hour():
    starts = []

    async def job():
        starts.append(now())
        if len(starts) < 12:
            raise PlanningError("the solver's process died")

    run_on_virtual_time(Supervisor(lambda alerts: None).retry_until_done("jobs", job))
    waits = [later - earlier for earlier, later in pairwise(starts)]
    assert waits == [10, 20, 40, 80, 160, 320, 640, 1280, 2560, 3600, 3600]

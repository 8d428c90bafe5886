"""A few of the campaign's days, and whether its judge can tell good from bad."""

from dataclasses import replace

import pytest

from benchmarks.fault_days import fault_day
from benchmarks.fault_verdict import judge
from benchmarks.faults import play
from controller.commands import Reason, Setpoint
from simulation.faults.pilot import Answer
from simulation.faults.record import Record
from simulation.faults.scenario import Scenario


@pytest.mark.parametrize("seed", [0, 7, 128])
def test_a_day_of_random_faults_has_no_lasting_overload_and_no_silent_miss(seed):
    verdict = play(seed)
    assert (verdict.departures, verdict.overloads, verdict.unwarned) == (6, [], [])


def test_trading_leaves_time_for_a_building_that_takes_half_the_connection_for_hours():
    assert play(25).missed == 0


class Constant:
    def __init__(self, power_kw):
        self.power_kw = power_kw

    def boot(self, now):
        self.until = now + 86400

    def answer(self, events, now):
        return Answer(
            [Setpoint("charger", f"c{n}", now, self.power_kw, self.until, 0, Reason.PLAN) for n in range(1, 7)]
        )


def verdict_on(power_kw):
    day = replace(fault_day(0), scenario=Scenario(version=1))
    record = Record(day.depot(), Constant(power_kw))
    record.run_until(record.depot.end)
    return judge(day, record)


def test_the_judge_blames_full_power_for_overloads_and_no_power_for_misses():
    reckless, idle = verdict_on(150), verdict_on(0)
    assert ({name for name, *_ in reckless.overloads}, reckless.missed) == ({"grid", "east", "west"}, 0)
    assert (idle.overloads, len(idle.unwarned), idle.unavoidable) == ([], 6, 0)

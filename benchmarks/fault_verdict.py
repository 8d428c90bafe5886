"""Judges a day of the campaign by the simulator's truth. docs/faults.md states these rules in words."""

from collections import Counter
from dataclasses import dataclass
from math import inf

from benchmarks.fault_days import Day
from benchmarks.fault_energy import Departures, Overrun, judge_departures, overruns
from benchmarks.fault_hunting import Hunt, hunts
from benchmarks.fault_room import RoomUse, room_use
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.faults.kinds import UNSOUND_METER, FaultKind
from voltyard.simulation.faults.overloads import Exclusion, Overload, OverloadJudge
from voltyard.simulation.faults.record import RunRecord

PEAK_TOLERANCE = 0.01
"""Of the day's true peak."""
SETTLE_S = 60
"""A quarter hour is judged only if the grid meter was already sound and heard this long before it began."""
SPOILS_THE_METER = {*UNSOUND_METER, FaultKind.METER_LAGS}
SPOILS_THE_BOOKS = {FaultKind.BROKER_OUTAGE, FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD, FaultKind.CLOCK_JUMP}


@dataclass(frozen=True, slots=True)
class WrongPeak:
    since: float
    """When the quarter hour began."""
    booked_kw: float
    true_kw: float


@dataclass
class Verdict:
    overloads: list[Overload]
    excused_s: Counter[Exclusion]
    at_limit_s: float
    departures: Departures
    overruns: list[Overrun]
    judged_intervals: int
    wrong_peaks: list[WrongPeak]
    room: RoomUse
    hunts: list[Hunt]

    @property
    def failures(self) -> list[str]:
        """The names of the criteria that the day fails."""
        criteria = {
            "overload": self.overloads,
            "silent miss": self.departures.unwarned,
            "floor or ceiling": self.overruns,
            "peak": self.wrong_peaks,
            "room": self.room.is_timid,
            "hunting": self.hunts,
        }
        return [name for name, failed in criteria.items() if failed]


def judge(day: Day, record: RunRecord) -> Verdict:
    limits = OverloadJudge(record.depot)
    for moment in record.moments:
        limits.note(moment)
    limits.finish()
    intervals = _sound_intervals(day, record)
    return Verdict(
        overloads=sorted(limits.lasting, key=lambda overload: overload.since),
        excused_s=limits.excused_s,
        at_limit_s=limits.at_limit_s,
        departures=judge_departures(day, record),
        overruns=overruns(day, record),
        judged_intervals=len(intervals),
        wrong_peaks=_wrong_peaks(record, intervals),
        room=room_use(day, record),
        hunts=hunts(record, limits.steps_at),
    )


def _sound_intervals(day: Day, record: RunRecord) -> list[int]:
    """Returns the intervals in which the grid meter was sound and heard, up to when their booking was looked at."""
    spoilt = [
        (fault.start(day.start), fault.start(day.start) + (fault.seconds or inf))
        for fault in day.scenario.faults
        if fault.kind in SPOILS_THE_BOOKS or (fault.kind in SPOILS_THE_METER and fault.device in (None, "grid"))
    ]
    return [
        interval
        for interval in record.booked_peaks_kw
        if interval + 1 in record.booked_peaks_kw
        and not any(
            since < (interval + 1.5) * INTERVAL_S and until > interval * INTERVAL_S - SETTLE_S
            for since, until in spoilt
        )
    ]


def _wrong_peaks(record: RunRecord, intervals: list[int]) -> list[WrongPeak]:
    """Each interval must leave the booked peak at the higher of what it was and the interval's true mean."""
    flows, booked_kw, wrong = record.depot.flows(), record.booked_peaks_kw, []
    grid_kw = flows.grid_kw
    tolerance_kw = PEAK_TOLERANCE * max(float(grid_kw.max()), 0.0)
    for interval in intervals:
        true_kw = max(booked_kw[interval], float(grid_kw[interval - flows.first]))
        if abs(booked_kw[interval + 1] - true_kw) > tolerance_kw:
            wrong.append(WrongPeak(interval * INTERVAL_S, booked_kw[interval + 1], true_kw))
    return wrong

"""Assesses a day of the campaign by the simulator's true values. docs/faults.md states the criteria in words."""

from collections import Counter
from dataclasses import dataclass
from math import inf

from benchmarks.faults.days import Day
from benchmarks.faults.energy import DepartureCounts, Overrun, count_departures, overruns
from benchmarks.faults.headroom import HeadroomUse, headroom_use
from benchmarks.faults.hunting import Hunt, hunts
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.faults.kinds import FAULTY_METER, FaultKind
from voltyard.simulation.faults.overloads import Exclusion, Overload, OverloadMonitor
from voltyard.simulation.faults.record import RunRecord

PEAK_TOLERANCE = 0.01
"""The recorded peak may be off by this share of the day's true peak."""
SETTLE_S = 60
"""An interval's peak is checked only if sound grid readings were already arriving this long before it began."""
METER_FAULTS = {*FAULTY_METER, FaultKind.METER_LAGS}
ACCOUNTING_FAULTS = {FaultKind.BROKER_OUTAGE, FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD, FaultKind.CLOCK_JUMP}


@dataclass(frozen=True, slots=True)
class WrongPeak:
    """An interval after which the controller's billing peak differed from the true one."""

    since: float
    """When the interval began."""
    recorded_kw: float
    true_kw: float


@dataclass
class Assessment:
    """What one controller did on one day, by each criterion."""

    overloads: list[Overload]
    excluded_s: Counter[Exclusion]
    """Seconds of overload that do not count against the controller, by reason."""
    at_limit_s: float
    departures: DepartureCounts
    overruns: list[Overrun]
    checked_intervals: int
    wrong_peaks: list[WrongPeak]
    headroom: HeadroomUse
    hunts: list[Hunt]

    @property
    def failures(self) -> list[str]:
        """The names of the criteria that the day fails."""
        criteria = {
            "overload": self.overloads,
            "silent miss": self.departures.without_alert,
            "floor or ceiling": self.overruns,
            "peak": self.wrong_peaks,
            "headroom": self.headroom.is_underused,
            "hunting": self.hunts,
        }
        return [name for name, failed in criteria.items() if failed]


def assess(day: Day, record: RunRecord) -> Assessment:
    limits = OverloadMonitor(record.depot)
    for true_state in record.true_states:
        limits.observe(true_state)
    limits.finish()
    intervals = _sound_intervals(day, record)
    return Assessment(
        overloads=sorted(limits.lasting, key=lambda overload: overload.since),
        excluded_s=limits.excluded_s,
        at_limit_s=limits.at_limit_s,
        departures=count_departures(day, record),
        overruns=overruns(day, record),
        checked_intervals=len(intervals),
        wrong_peaks=_wrong_peaks(record, intervals),
        headroom=headroom_use(day, record),
        hunts=hunts(record, limits.steps_at),
    )


def _sound_intervals(day: Day, record: RunRecord) -> list[int]:
    """Returns the intervals with sound grid readings, up to when the peak was read halfway through the next."""
    faulty_spans = [
        (fault.start(day.start), fault.start(day.start) + (fault.seconds or inf))
        for fault in day.scenario.faults
        if fault.kind in ACCOUNTING_FAULTS or (fault.kind in METER_FAULTS and fault.device in (None, "grid"))
    ]
    return [
        interval
        for interval in record.billing_peaks_kw
        if interval + 1 in record.billing_peaks_kw
        and not any(
            since < (interval + 1.5) * INTERVAL_S and until > interval * INTERVAL_S - SETTLE_S
            for since, until in faulty_spans
        )
    ]


def _wrong_peaks(record: RunRecord, intervals: list[int]) -> list[WrongPeak]:
    """Returns the intervals that did not leave the peak at the higher of what it was and their own true mean."""
    flows = record.depot.flows()
    recorded_kw = record.billing_peaks_kw
    wrong = []
    grid_kw = flows.grid_kw
    tolerance_kw = PEAK_TOLERANCE * max(float(grid_kw.max()), 0.0)
    for interval in intervals:
        true_kw = max(recorded_kw[interval], float(grid_kw[interval - flows.first]))
        if abs(recorded_kw[interval + 1] - true_kw) > tolerance_kw:
            wrong.append(WrongPeak(interval * INTERVAL_S, recorded_kw[interval + 1], true_kw))
    return wrong

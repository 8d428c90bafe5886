"""A meter's running total."""

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.series.spans import Readings, in_steps
from voltyard.adapters.files.series.timeline import usual_step
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S, Floats

MAX_GLITCH = 4
COUNTER_WORDS = r"stand\b|counter|register|cumul|kumul|lifetime|\b[12] 8 \d\b"


def is_counter(values: Floats, named: bool) -> bool:
    """Energy for each interval falls about as often as it rises. A total only falls when it starts again."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises, falls = int(np.sum(steps > 0)), steps < 0
    if not rises:
        return named and len(known) > 1 and not falls.any()
    far_from_zero = known[0] > 50 * np.median(steps[steps > 0])
    if far_from_zero and 20 * falls.sum() <= rises and (named or rises > 2 or known[0] > 1000):
        return True
    restarts = known[1:][falls] < 0.2 * known[:-1][falls]
    return rises >= (2 if named else 12) and 6 * falls.sum() <= rises and (named or bool(restarts.all()))


def counter_spans(readings: Readings, report: ReadLog) -> Series:
    """The mean power between readings. NaN where the counter fell, or was not read for over an hour."""
    step_s = usual_step(readings.moments)
    own = _without_glitches(readings.at(~np.isnan(readings.values)), report)
    lengths, energies = np.diff(own.moments), np.diff(own.values)
    if not len(lengths):
        raise report.error("a counter needs two readings", *own.lines.tolist())
    if lengths.min() > HOUR_S:
        raise report.error(
            "rows are more than an hour apart; give a reading for every hour or quarter hour", own.lines[1]
        )
    if (fell := energies < 0).any():
        report.warn("the counter falls, as after a reset; that interval has no value", own.lines[1:][fell].tolist())
    known = ~fell & ((lengths <= HOUR_S) | (energies == 0))
    if (spread := known & (lengths >= 2 * step_s) & (lengths % step_s == 0) & (energies > 0)).any():
        report.warn("readings are missing before it, so the energy is spread evenly", own.lines[1:][spread].tolist())
    series = Series(own.moments[:-1][known], own.moments[1:][known], (energies * HOUR_S / lengths)[known])
    return in_steps(series, max(step_s, 60), report)


def _without_glitches(readings: Readings, report: ReadLog) -> Readings:
    """A logger that cannot reach the meter writes 0, and some round a reading now and then. No energy flowed."""
    values = readings.values
    changes = np.flatnonzero(np.diff(values)) + 1
    level = values[np.append(0, changes)] if len(values) else values
    low = np.zeros(len(level), dtype=bool)
    low[1:-1] = (level[1:-1] < level[:-2]) & (level[2:] >= level[:-2])
    if len(level) > 2:
        low[0] = level[0] == 0 and level[1] > 1000 * np.median(np.abs(np.diff(level[1:])))
    dropped = low[np.searchsorted(changes, np.arange(len(values)), "right")] if len(values) else low
    kept = np.flatnonzero(~dropped)
    for at in np.flatnonzero(np.diff(values[kept]) < 0) + 1:
        recent = kept[max(at - MAX_GLITCH - 1, 0) : at]
        if values[recent[0]] <= values[kept[at]] and values[kept[at]] > 0.5 * values[recent[-1]]:
            dropped[recent[values[recent] > values[kept[at]]]] = True
    if dropped.any():
        sentence = f"left out {counted(int(dropped.sum()), 'reading')} where the counter jumps and comes back"
        report.warn(sentence, readings.lines[dropped].tolist())
    return readings.at(~dropped)

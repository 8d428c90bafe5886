"""Turns readings, which have one time each, into a series of values over intervals.

A reading is either the power, price or energy of one interval, or the running total of an energy counter.
"""

from dataclasses import dataclass

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Bools, Floats, Ints

TIME_TOLERANCE_S = 1e-3
FIVE_MINUTES_S = 300
"""Every usual resolution of a meter or a market is a multiple of this."""
MIN_EQUAL_STEPS = 4
"""So many equal steps in a row show a resolution rather than a gap."""
MAX_INTERVALS = 10_000_000
MAX_GLITCH_READINGS = 4
"""A counter that is too high for at most so many readings, and then comes back, has had a glitch."""
MIN_COUNTER_STEP_S = 60


@dataclass(frozen=True)
class Readings:
    """Values with their times in UTC, and the line of each in the file."""

    moments: Floats
    values: Floats
    lines: Ints
    lengths: Floats | None = None
    """The length of each interval in seconds, where the file gives it."""
    in_first_pass: Bools | None = None
    """Which readings lie in the first pass of the hour that the clocks repeat."""

    def at(self, rows: Ints | Bools) -> "Readings":
        lengths = None if self.lengths is None else self.lengths[rows]
        in_first_pass = None if self.in_first_pass is None else self.in_first_pass[rows]
        return Readings(self.moments[rows], self.values[rows], self.lines[rows], lengths, in_first_pass)


def sort_readings(readings: Readings, report: ReadLog) -> Readings:
    """Returns the readings in order of time, without repeats. Two different values for one time are an error."""
    if np.any(np.diff(readings.moments) < 0):
        report.note("rows put in order of time")
    # Of two rows for one time, the one with a value goes first.
    readings = readings.at(np.lexsort((np.isnan(readings.values), readings.moments)))
    values, lines = readings.values, readings.lines
    repeats_time = np.diff(readings.moments, prepend=-np.inf) == 0
    changes_value = (np.diff(values, prepend=np.nan) != 0) & ~np.isnan(values)
    conflicts = np.flatnonzero(repeats_time & changes_value)
    if len(conflicts):
        row = conflicts[0]
        raise report.error(
            f"its time is also on {report.row_noun} {lines[row - 1]}, with another value ({values[row - 1]:g},"
            f" here {values[row]:g}); keep one of them, or set the hint only if the file stacks several series",
            lines[row],
        )
    if repeats_time.any():
        repeated = lines[repeats_time].tolist()
        report.warn(f"left out {counted(len(repeated), 'row')} that repeat others", repeated)
    return readings.at(~repeats_time)


def usual_step_s(moments: Floats) -> float:
    """Returns the most frequent time between readings, or a quarter hour if there is only one."""
    steps, counts = np.unique(np.diff(np.unique(moments)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else float(INTERVAL_S)


def is_irregular(moments: Floats) -> bool:
    """Returns whether the times follow no grid, as from a logger that writes on change or whose clock wanders."""
    steps = np.diff(moments)
    if len(steps) <= 2 * MIN_EQUAL_STEPS:
        return False
    most_steps_differ = 2 * np.sum(steps[1:] == steps[:-1]) < len(steps) - 1
    return bool(most_steps_differ and np.any(steps % FIVE_MINUTES_S))


def interval_series(readings: Readings, report: ReadLog, *, marks_end: bool, is_energy: bool) -> Series:
    """Returns sorted readings as a series, with energy turned into mean power. Blank rows stay in, as NaN."""
    moments, lengths = readings.moments, readings.lengths
    if lengths is None:
        # An interval that is marked by its end reaches backwards, so the same rule applies with time reversed.
        lengths = _infer_lengths(-moments[::-1])[::-1] if marks_end else _infer_lengths(moments)
    starts = moments - lengths if marks_end else moments
    if lengths.min() > HOUR_S:
        cause = "rows are more than an hour apart; give a value for every hour or quarter hour"
        raise report.error(cause, readings.lines[min(1, len(starts) - 1)])
    to_next_s = np.diff(starts, append=np.inf)
    overlaps = np.flatnonzero(lengths > to_next_s + TIME_TOLERANCE_S)
    if len(overlaps):
        line, next_line = readings.lines[overlaps[0] : overlaps[0] + 2]
        raise report.error(f"its interval overlaps that on {report.row_noun} {next_line}", line)
    lengths = _cover_repeated_hour(readings, lengths, to_next_s, marks_end, report)
    values = readings.values * HOUR_S / lengths if is_energy else readings.values
    return split_into_steps(Series(starts, starts + lengths, values), HOUR_S, report)


def _infer_lengths(starts: Floats) -> Floats:
    """Returns how long each row holds. A file may change its resolution, but a single longer step is a gap."""
    steps = np.diff(starts)
    if not len(steps):
        return np.array([float(INTERVAL_S)])
    if is_irregular(starts):
        usual_s = float(np.median(steps))
        return np.append(np.where(steps <= HOUR_S, steps, usual_s), usual_s)
    run_starts = np.flatnonzero(np.diff(steps, prepend=-1))
    run_sizes = np.diff(run_starts, append=len(steps))
    regular = np.flatnonzero(np.repeat(run_sizes >= MIN_EQUAL_STEPS, run_sizes) & (steps <= HOUR_S))
    if len(regular):
        # Each row takes the resolution of the last regular run. Rows before the first run take that run's.
        latest = np.maximum(np.searchsorted(regular, np.arange(len(starts)), "right") - 1, 0)
        resolution_s = steps[regular[latest]]
    else:
        resolution_s = np.full(len(starts), steps.min())
    return np.asarray(np.minimum(resolution_s, np.append(steps, steps[-1])))


def _cover_repeated_hour(
    readings: Readings, lengths: Floats, to_next_s: Floats, marks_end: bool, report: ReadLog
) -> Floats:
    """Returns the lengths, with an hourly row stretched over both passes if the file has the repeated hour once."""
    if readings.in_first_pass is None:
        return lengths
    has_second_pass = np.isin(readings.moments + HOUR_S, readings.moments)
    is_before_gap = (to_next_s > lengths) & np.isfinite(to_next_s)
    is_alone = readings.in_first_pass & ~has_second_pass & is_before_gap
    covers_both = is_alone & (lengths == HOUR_S) & (to_next_s == 2 * HOUR_S) & (not marks_end)
    if is_alone.any():
        remedy = ", whose row is taken to cover both" if covers_both.any() else ""
        report.warn(
            f"the hour that the clocks repeat is there only once{remedy}. If the file keeps to UTC or to winter"
            " time, set the hint zone",
            readings.lines[is_alone].tolist(),
        )
    return np.where(covers_both, 2 * HOUR_S, lengths)


def split_into_steps(series: Series, step_s: float, report: ReadLog) -> Series:
    """Returns the series with each span that is several whole steps long cut into those steps."""
    lengths = series.ends - series.starts
    pieces = np.where(lengths % step_s == 0, lengths // step_s, 1).astype(np.int64)
    if pieces.sum() > MAX_INTERVALS:
        raise report.error(f"spans more than the limit of {MAX_INTERVALS:,} intervals")
    if pieces.max(initial=1) == 1:
        return series
    span = np.repeat(np.arange(len(pieces)), pieces)
    first_piece = np.cumsum(pieces) - pieces
    step_in_span = np.arange(len(span)) - first_piece[span]
    starts = series.starts[span] + step_in_span * step_s
    ends = np.where(pieces[span] > 1, starts + step_s, series.ends[span])
    return Series(starts, ends, series.values[span])


def average_onto_quarter_hours(series: Series) -> Series:
    first = int(series.starts[0] // INTERVAL_S)
    return Series.of_intervals(first, series.means(first, int(series.ends[-1] // INTERVAL_S) - first + 1))


def looks_like_counter(values_kwh: Floats, named_as_counter: bool) -> bool:
    """Returns whether energy values are a running total, rather than the energy of each interval.

    The energy of each interval falls about as often as it rises, while a total only falls when it starts again. Less
    evidence is needed if the heading suggests a counter.
    """
    known = values_kwh[~np.isnan(values_kwh)]
    steps = np.diff(known)
    rises = int(np.sum(steps > 0))
    is_fall = steps < 0
    falls = int(is_fall.sum())
    if not rises:
        return named_as_counter and len(known) > 1 and not falls
    # A lifetime total is large compared with its steps, and hardly ever falls.
    starts_high = known[0] > 50 * np.median(steps[steps > 0])
    has_enough_evidence = named_as_counter or rises > 2 or known[0] > 1000
    if starts_high and 20 * falls <= rises and has_enough_evidence:
        return True
    # A daily total starts low, and falls only by going back to nearly zero.
    mostly_rises = rises >= (2 if named_as_counter else 12) and 6 * falls <= rises
    falls_are_resets = bool(np.all(known[1:][is_fall] < 0.2 * known[:-1][is_fall]))
    return mostly_rises and (named_as_counter or falls_are_resets)


def counter_series(readings: Readings, report: ReadLog) -> Series:
    """Returns the mean power between a counter's readings.

    A span is left out where the counter fell, or where it rose but was not read for over an hour.
    """
    step_s = usual_step_s(readings.moments)
    readings = _drop_glitches(readings.at(~np.isnan(readings.values)), report)
    starts, ends, lines = readings.moments[:-1], readings.moments[1:], readings.lines[1:]
    lengths = ends - starts
    energies_kwh = np.diff(readings.values)
    if not len(lengths):
        raise report.error("a counter needs two readings", *readings.lines.tolist())
    if lengths.min() > HOUR_S:
        raise report.error("rows are more than an hour apart; give a reading for every hour or quarter hour", lines[0])
    fell = energies_kwh < 0
    if fell.any():
        report.warn("the counter falls, as after a reset; that interval has no value", lines[fell].tolist())
    known = ~fell & ((lengths <= HOUR_S) | (energies_kwh == 0))
    is_spread = known & (lengths >= 2 * step_s) & (lengths % step_s == 0) & (energies_kwh > 0)
    if is_spread.any():
        report.warn("readings are missing before it, so the energy is spread evenly", lines[is_spread].tolist())
    series = Series(starts[known], ends[known], (energies_kwh * HOUR_S / lengths)[known])
    return split_into_steps(series, max(step_s, MIN_COUNTER_STEP_S), report)


def _drop_glitches(readings: Readings, report: ReadLog) -> Readings:
    """Leaves out readings at which the counter jumps and comes back, since no energy flowed."""
    is_glitch = _find_dips(readings.values)
    is_glitch[_find_spikes(readings.values, np.flatnonzero(~is_glitch))] = True
    if is_glitch.any():
        lines = readings.lines[is_glitch].tolist()
        report.warn(f"left out {counted(len(lines), 'reading')} where the counter jumps and comes back", lines)
    return readings.at(~is_glitch)


def _find_dips(values: Floats) -> Bools:
    """Returns which readings are too low, as when a logger cannot reach the meter and writes 0."""
    if not len(values):
        return np.zeros(0, dtype=bool)
    changes = np.flatnonzero(np.diff(values)) + 1
    levels = values[np.append(0, changes)]  # One for each run of equal readings.
    is_dip = np.zeros(len(levels), dtype=bool)
    is_dip[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    if len(levels) > 2:
        # A zero at the very start is a dip if the jump that follows dwarfs the later steps.
        is_dip[0] = levels[0] == 0 and levels[1] > 1000 * np.median(np.abs(np.diff(levels[1:])))
    level_of_reading = np.searchsorted(changes, np.arange(len(values)), "right")
    return is_dip[level_of_reading]


def _find_spikes(values: Floats, rows: Ints) -> list[int]:
    """Returns those of the rows that are too high, as when a portal rounds a reading up now and then."""
    spikes: list[int] = []
    for fall in np.flatnonzero(np.diff(values[rows]) < 0) + 1:
        value = values[rows[fall]]
        recent = rows[max(fall - MAX_GLITCH_READINGS - 1, 0) : fall]
        continues_earlier_rise = values[recent[0]] <= value
        is_no_reset = value > 0.5 * values[recent[-1]]
        if continues_earlier_rise and is_no_reset:
            spikes += recent[values[recent] > value].tolist()
    return spikes

"""From readings at moments to values over spans."""

from dataclasses import dataclass

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.series.timeline import usual_step
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, Bools, Floats, Ints

RUN = 4
"""So many equal steps in a row show a resolution rather than a gap."""
MAX_PIECES = 10_000_000


@dataclass(frozen=True)
class Readings:
    """In order of time, and no time twice."""

    moments: Floats
    values: Floats
    lines: Ints
    lengths: Floats | None = None
    doubled: Bools | None = None
    """In the first pass of the hour that the clocks repeat."""

    def at(self, rows: Ints | Bools) -> "Readings":
        lengths = None if self.lengths is None else self.lengths[rows]
        doubled = None if self.doubled is None else self.doubled[rows]
        return Readings(self.moments[rows], self.values[rows], self.lines[rows], lengths, doubled)


def in_order(readings: Readings, report: ReadLog) -> Readings:
    if np.any(np.diff(readings.moments) < 0):
        report.say("rows put in order of time")
    # Of two rows for one time, one with a value goes first.
    own = readings.at(np.lexsort((np.isnan(readings.values), readings.moments)))
    repeated = np.diff(own.moments, prepend=-np.inf) == 0
    differs = np.diff(own.values, prepend=np.nan) != 0
    for row in np.flatnonzero(repeated & differs & ~np.isnan(own.values))[:1]:
        raise report.error(
            f"its time is also on {report.place} {own.lines[row - 1]}, with another value ({own.values[row - 1]:g},"
            f" here {own.values[row]:g}); keep one of them, or set the hint only if the file stacks several series",
            own.lines[row],
        )
    if repeated.any():
        report.warn(f"left out {counted(int(repeated.sum()), 'row')} that repeat others", own.lines[repeated].tolist())
    return own.at(~repeated)


def is_irregular(moments: Floats) -> bool:
    """As from a logger that writes on change, or whose clock wanders."""
    steps = np.diff(moments)
    return len(steps) > 2 * RUN and 2 * np.sum(steps[1:] == steps[:-1]) < len(steps) - 1 and bool(np.any(steps % 300))


def lengths_of(moments: Floats) -> Floats:
    """How long each row holds. A file may change its resolution; a longer step than its neighbours' is a gap."""
    steps = np.diff(moments)
    if not len(steps):
        return np.array([float(INTERVAL_S)])
    if is_irregular(moments):
        usual = float(np.median(steps))
        return np.append(np.where(steps <= HOUR_S, steps, usual), usual)
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    sizes = np.diff(starts, append=len(steps))
    regular = np.flatnonzero(np.repeat(sizes >= RUN, sizes) & (steps <= HOUR_S))
    if len(regular):
        # Each row takes the resolution of the last regular run; rows before the first take the first's.
        latest = np.maximum(np.searchsorted(regular, np.arange(len(moments)), "right") - 1, 0)
        resolution = steps[regular[latest]]
    else:
        resolution = np.full(len(moments), steps.min())
    return np.asarray(np.minimum(resolution, np.append(steps, steps[-1])))


def interval_spans(readings: Readings, at_end: bool, energy: bool, report: ReadLog) -> Series:
    """Blank rows stay in, as NaN."""
    moments, lengths = readings.moments, readings.lengths
    if lengths is None:
        lengths = lengths_of(-moments[::-1])[::-1] if at_end else lengths_of(moments)
    starts = moments - lengths if at_end else moments
    if lengths.min() > HOUR_S:
        cause = "rows are more than an hour apart; give a value for every hour or quarter hour"
        raise report.error(cause, readings.lines[min(1, len(starts) - 1)])
    room = np.diff(starts, append=np.inf)
    for row in np.flatnonzero(lengths > room + 1e-3)[:1]:
        raise report.error(
            f"its interval overlaps that on {report.place} {readings.lines[row + 1]}", readings.lines[row]
        )
    if readings.doubled is not None:
        lone = readings.doubled & ~np.isin(moments + HOUR_S, moments) & (room > lengths) & np.isfinite(room)
        both = lone & (lengths == HOUR_S) & (room == 2 * HOUR_S) & (not at_end)
        lengths = np.where(both, 2 * HOUR_S, lengths)
        if lone.any():
            taken = ", whose row is taken to cover both" * bool(both.any())
            report.warn(
                f"the hour that the clocks repeat is there only once{taken}. If the file keeps to UTC or to winter"
                " time, set the hint zone",
                readings.lines[lone].tolist(),
            )
    values = readings.values * HOUR_S / lengths if energy else readings.values
    return in_steps(Series(starts, starts + lengths, values), HOUR_S, report)


def in_steps(series: Series, step_s: float, report: ReadLog) -> Series:
    """Cuts each span that is several whole steps long."""
    lengths = series.ends - series.starts
    pieces = np.where(lengths % step_s == 0, lengths // step_s, 1).astype(np.int64)
    if pieces.sum() > MAX_PIECES:
        raise report.error(f"spans more than the limit of {MAX_PIECES:,} intervals")
    if pieces.max(initial=1) == 1:
        return series
    owner = np.repeat(np.arange(len(pieces)), pieces)
    starts = series.starts[owner] + (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]) * step_s
    return Series(starts, np.where(pieces[owner] > 1, starts + step_s, series.ends[owner]), series.values[owner])


def on_quarter_hours(series: Series) -> Series:
    first = int(series.starts[0] // INTERVAL_S)
    return Series.of_intervals(first, series.means(first, int(series.ends[-1] // INTERVAL_S) - first + 1))


def resolution_of(series: Series) -> float:
    return usual_step(np.append(series.starts, series.ends[-1]))

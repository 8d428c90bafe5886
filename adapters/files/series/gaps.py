"""Gaps: all are reported, and only a short one in power, or a solar plant's night, is filled."""

from datetime import datetime, tzinfo

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, listed
from voltyard.adapters.files.series.spans import in_steps, resolution_of
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, HOUR_S, Bools, Floats, iso

MAX_FILLED_S = HOUR_S
MAX_NIGHT_S = 20 * HOUR_S
DUSK_SHARE = 0.15
"""Of the peak: more than this next to a gap is no dusk or dawn."""
NIGHT_HOUR = 1


def without_blanks(series: Series) -> Series:
    known = ~np.isnan(series.values)
    return Series(series.starts[known], series.ends[known], series.values[known])


def mended(rows: Series, power: bool, zone: tzinfo, report: ReadLog) -> Series:
    """`rows` holds NaN where the file has a row with no value."""
    series = without_blanks(rows)
    if not len(series.values):
        raise report.error("has times but no values")
    starts, ends = np.append(rows.starts[0], series.ends), np.append(series.starts, rows.ends[-1])
    before, after = np.append(np.nan, series.values), np.append(series.values, np.nan)
    found = ends - starts > 1e-3
    if not found.any():
        return series
    starts, ends, before, after = starts[found], ends[found], before[found], after[found]
    values = np.full(len(starts), np.nan)

    def spans(chosen: Bools) -> str:
        return listed(f"{iso(starts[at], zone)} to {iso(ends[at], zone)}" for at in np.flatnonzero(chosen))

    if power:
        dim = np.fmax(before, after) <= DUSK_SHARE * series.values.max()
        night = dim & (ends - starts <= MAX_NIGHT_S) & _touch_midnight(starts, ends, zone)
        if night.any() and _rests_at_night(series, zone):
            values[night | ((np.fmin(before, after) == 0) & dim & (ends - starts <= 3 * HOUR_S))] = 0
            report.warn(
                f"has no values in {counted(int(night.sum()), 'night')}, as from a solar plant; they count as 0"
            )
        short = np.isnan(values) & (ends - starts <= MAX_FILLED_S) & ~np.isnan(before + after)
        values[short] = (before + after)[short] / 2
        if short.any():
            report.warn(
                f"filled {counted(int(short.sum()), 'gap')} of up to an hour with the mean of the values on both sides:"
                f" {spans(short)}"
            )
    if (left := np.isnan(values)).any():
        report.warn(f"{counted(int(left.sum()), 'gap')} with no value: {spans(left)}")
    filled = in_steps(Series(starts[~left], ends[~left], values[~left]), resolution_of(series), report)
    order = np.argsort(np.append(series.starts, filled.starts))
    pairs = (series.starts, filled.starts), (series.ends, filled.ends), (series.values, filled.values)
    return Series(*(np.concatenate(pair)[order] for pair in pairs))


def _time_of_day(moments: Floats, zone: tzinfo) -> Floats:
    """By the first moment's clock, which is near enough to tell night from day."""
    offset = datetime.fromtimestamp(moments[0], zone).utcoffset()
    return np.asarray((moments + (offset.total_seconds() if offset else 0)) % DAY_S)


def _touch_midnight(starts: Floats, ends: Floats, zone: tzinfo) -> Bools:
    begins = _time_of_day(starts, zone)
    return np.asarray((begins <= NIGHT_HOUR * HOUR_S) | (begins + ends - starts >= DAY_S - NIGHT_HOUR * HOUR_S))


def _rests_at_night(series: Series, zone: tzinfo) -> bool:
    clock = _time_of_day(series.starts, zone)
    at_night = (clock < 2 * NIGHT_HOUR * HOUR_S) | (clock >= DAY_S - NIGHT_HOUR * HOUR_S)
    return series.values.max() > 0 and not np.any(series.values[at_night] > 0.01 * series.values.max())

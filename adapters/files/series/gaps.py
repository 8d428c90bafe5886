"""Reports the gaps in a series. Only a short gap in power, or a PV plant's night, is filled."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, listed
from voltyard.adapters.files.series.readings import TIME_TOLERANCE_S, split_into_steps, usual_step_s
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, HOUR_S, Bools, Floats, iso

MAX_FILLED_S = HOUR_S
MAX_NIGHT_S = 20 * HOUR_S
MAX_TWILIGHT_S = 3 * HOUR_S
"""A gap of up to this length between zero and twilight counts as part of the night."""
TWILIGHT_SHARE = 0.15
"""Beside a gap, more than this share of the peak is neither dusk nor dawn."""
NIGHT_SHARE = 0.01
"""A series with more than this share of its peak around midnight is not that of a PV plant."""
NEAR_MIDNIGHT_S = HOUR_S


@dataclass(frozen=True)
class _Gaps:
    starts: Floats
    ends: Floats
    values_before: Floats
    """NaN for a gap at the start of the series."""
    values_after: Floats
    """NaN for a gap at its end."""

    @property
    def lengths_s(self) -> Floats:
        return self.ends - self.starts

    def describe(self, chosen: Bools, zone: tzinfo) -> str:
        return listed(f"{iso(self.starts[at], zone)} to {iso(self.ends[at], zone)}" for at in np.flatnonzero(chosen))


def handle_gaps(rows: Series, zone: tzinfo, report: ReadLog, *, may_fill: bool) -> Series:
    """Returns the series without NaN, and warns of each gap. `rows` holds NaN where the file has a blank value."""
    known = ~np.isnan(rows.values)
    series = Series(rows.starts[known], rows.ends[known], rows.values[known])
    if not len(series.values):
        raise report.error("has times but no values")
    gaps = _find_gaps(series, start=rows.starts[0], end=rows.ends[-1])
    if not len(gaps.starts):
        return series
    fills = np.full(len(gaps.starts), np.nan)
    if may_fill:
        _fill_nights(fills, gaps, series, zone, report)
        _fill_short_gaps(fills, gaps, zone, report)
    is_open = np.isnan(fills)
    if is_open.any():
        report.warn(f"{counted(int(is_open.sum()), 'gap')} with no value: {gaps.describe(is_open, zone)}")
    filled = Series(gaps.starts[~is_open], gaps.ends[~is_open], fills[~is_open])
    resolution_s = usual_step_s(np.append(series.starts, series.ends[-1]))
    return _merge(series, split_into_steps(filled, resolution_s, report))


def _find_gaps(series: Series, start: float, end: float) -> _Gaps:
    starts = np.append(start, series.ends)
    ends = np.append(series.starts, end)
    is_gap = ends - starts > TIME_TOLERANCE_S
    return _Gaps(
        starts=starts[is_gap],
        ends=ends[is_gap],
        values_before=np.append(np.nan, series.values)[is_gap],
        values_after=np.append(series.values, np.nan)[is_gap],
    )


def _fill_nights(fills: Floats, gaps: _Gaps, series: Series, zone: tzinfo, report: ReadLog) -> None:
    """Sets the nights to zero if the series is that of a PV plant, since many inverters log nothing in the dark."""
    is_dim = np.fmax(gaps.values_before, gaps.values_after) <= TWILIGHT_SHARE * series.values.max()
    is_night = is_dim & (gaps.lengths_s <= MAX_NIGHT_S) & _touch_midnight(gaps, zone)
    if is_night.any() and _is_zero_at_night(series, zone):
        borders_on_zero = np.fmin(gaps.values_before, gaps.values_after) == 0
        is_twilight = borders_on_zero & is_dim & (gaps.lengths_s <= MAX_TWILIGHT_S)
        fills[is_night | is_twilight] = 0
        nights = counted(int(is_night.sum()), "night")
        report.warn(f"has no values in {nights}, as from a solar plant; they count as 0")


def _fill_short_gaps(fills: Floats, gaps: _Gaps, zone: tzinfo, report: ReadLog) -> None:
    means = (gaps.values_before + gaps.values_after) / 2
    is_short = np.isnan(fills) & (gaps.lengths_s <= MAX_FILLED_S) & ~np.isnan(means)
    fills[is_short] = means[is_short]
    if is_short.any():
        report.warn(
            f"filled {counted(int(is_short.sum()), 'gap')} of up to an hour with the mean of the values on both sides:"
            f" {gaps.describe(is_short, zone)}"
        )


def _merge(one: Series, other: Series) -> Series:
    starts = np.append(one.starts, other.starts)
    order = np.argsort(starts)
    return Series(starts[order], np.append(one.ends, other.ends)[order], np.append(one.values, other.values)[order])


def _time_of_day_s(moments: Floats, zone: tzinfo) -> Floats:
    """Uses the first moment's offset from UTC throughout, which is near enough to tell night from day."""
    offset = datetime.fromtimestamp(moments[0], zone).utcoffset()
    return np.asarray((moments + (offset.total_seconds() if offset else 0)) % DAY_S)


def _touch_midnight(gaps: _Gaps, zone: tzinfo) -> Bools:
    begins_s = _time_of_day_s(gaps.starts, zone)
    return np.asarray((begins_s <= NEAR_MIDNIGHT_S) | (begins_s + gaps.ends - gaps.starts >= DAY_S - NEAR_MIDNIGHT_S))


def _is_zero_at_night(series: Series, zone: tzinfo) -> bool:
    time_of_day_s = _time_of_day_s(series.starts, zone)
    at_night = (time_of_day_s < 2 * NEAR_MIDNIGHT_S) | (time_of_day_s >= DAY_S - NEAR_MIDNIGHT_S)
    peak = series.values.max()
    return peak > 0 and not np.any(series.values[at_night] > NIGHT_SHARE * peak)

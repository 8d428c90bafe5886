"""Works out when each row of a series is, in UTC.

Files rarely say whether a time marks the start or the end of its interval, or how they write the hours that the clocks
skip in spring and repeat in autumn. This module infers both from the times themselves.
"""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from voltyard.adapters.files.series.readings import FIVE_MINUTES_S, usual_step_s
from voltyard.adapters.files.series.time_columns import ENDS, STARTS, TimeColumns
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.adapters.files.tables.timestamps import Timestamps, choose_zone, read_timestamps, utc_by_both_offsets
from voltyard.controller.timebase import DAY_S, HOUR_S, Bools, Floats, Ints, iso

CANONICAL_VALUE_NAME = r"power_kw|price_[a-z]{3}_per_mwh"


@dataclass(frozen=True)
class RowTimes:
    """The times of a table's rows. Every array is in the order in which the rows were recorded."""

    rows: Ints
    """The index of each in the table."""
    moments: Floats
    lengths: Floats | None
    """In seconds, where the file gives both edges. The moments are then starts."""
    marks_end: bool
    """Whether a moment is the end of its interval."""
    edge_reason: str
    """The evidence for `marks_end`, as a phrase for the user."""
    in_skipped_hour: Bools
    in_first_pass: Bools
    """Which rows lie in the first pass of the hour that the clocks repeat."""
    zone: tzinfo


class _UtcTimes(NamedTuple):
    moments: Floats
    in_skipped_hour: Bools
    in_first_pass: Bools

    def count_impossible(self) -> int:
        """Returns how many rows lie in the skipped hour or repeat another row's moment."""
        existing = self.moments[~self.in_skipped_hour]
        return int(self.in_skipped_hour.sum()) + len(existing) - len(np.unique(existing))


def read_row_times(
    table: Table, columns: TimeColumns, site_zone: tzinfo, edge_hint: str | None, *, is_prices: bool
) -> RowTimes:
    """Returns the rows' times. `edge_hint` is the user's hint `stamp`."""
    stamps, *ends = read_timestamps(table, columns.stamp, *filter(None, [columns.end]))
    zone = choose_zone(table, columns.stamp, stamps, site_zone)
    order = _recorded_order(table, stamps)
    rows = np.arange(len(table.lines))[order]
    stamps = stamps.at(order)
    lengths = None
    if ends:
        times = _to_utc(stamps, zone)
        lengths = _interval_lengths(stamps, times.moments, ends[0].at(order), zone, columns.end_shares_date)
        for row in rows[~(lengths > 0) & ~times.in_skipped_hour].tolist():
            table.reject_row(row, "the interval does not end after it starts")
        marks_end, reason = False, "the file gives both edges"
    else:
        times, marks_end, reason = _read_single_edge(table, columns.stamp, stamps, zone, edge_hint, is_prices)
    return RowTimes(
        rows=rows,
        moments=times.moments,
        lengths=lengths,
        marks_end=marks_end,
        edge_reason=reason,
        in_skipped_hour=times.in_skipped_hour,
        in_first_pass=times.in_first_pass,
        zone=zone,
    )


def _recorded_order(table: Table, stamps: Timestamps) -> slice:
    steps = np.diff(stamps.seconds)
    if np.sum(steps < 0) > np.sum(steps > 0):
        table.report.note("newest row first")
        return slice(None, None, -1)
    return slice(None)


def _read_single_edge(
    table: Table, column: Column, stamps: Timestamps, zone: tzinfo, edge_hint: str | None, is_prices: bool
) -> tuple[_UtcTimes, bool, str]:
    """Returns the times of a table with one time for each row, whether they mark interval ends, and why."""
    stamps, end_evidence = _correct_ends_within_day(stamps)
    times = _to_utc(stamps, zone)
    step_s = usual_step_s(stamps.seconds)
    # Some meters write an interval's end by the clock of its start: 02:00 in spring, and 03:00 twice in autumn.
    starts = _to_utc(stamps.shifted(-step_s), zone)
    uses_clock_of_start = step_s <= HOUR_S and starts.count_impossible() < times.count_impossible()
    if edge_hint:
        marks_end, reason = edge_hint == "end", "as the hint says"
    elif end_evidence:
        marks_end, reason = True, end_evidence
    elif uses_clock_of_start:
        marks_end, reason = True, "as the rows at the clock change show"
    else:
        marks_end, reason = _edge_from_headings(table, column) or _edge_from_times(column, stamps, step_s, is_prices)
    if marks_end and uses_clock_of_start:
        times = starts._replace(moments=starts.moments + step_s)
    return times, marks_end, reason


def _correct_ends_within_day(stamps: Timestamps) -> tuple[Timestamps, str]:
    """Undoes two ways of writing an interval's end so that it stays on its date. Also returns which, or ""."""
    if len(stamps.seconds) > 1 and np.all(stamps.seconds % FIVE_MINUTES_S == FIVE_MINUTES_S - 1):
        return stamps.shifted(1.0), "since each is an interval's last second"
    is_midnight = stamps.wall % DAY_S == 0
    jumps_back_s = -np.diff(stamps.wall, prepend=stamps.wall[0])[is_midnight]
    if is_midnight.any() and np.all((jumps_back_s >= DAY_S - HOUR_S) & (jumps_back_s < DAY_S)):
        return stamps.a_day_later(is_midnight), "since 00:00 is each date's last row"
    return stamps, ""


def _to_utc(stamps: Timestamps, zone: tzinfo) -> _UtcTimes:
    """A time in the repeated hour belongs to its second pass once the clock has gone back, or if it occurred before."""
    before, after = utc_by_both_offsets(stamps, zone)
    in_repeated_hour = before < after
    in_second_pass = np.zeros(len(before), dtype=bool)
    seen: set[float] = set()
    previous = -np.inf
    has_gone_back = False
    for row in np.flatnonzero(in_repeated_hour):
        wall = stamps.seconds[row]
        is_same_night = abs(wall - previous) < HOUR_S
        has_gone_back = is_same_night and (has_gone_back or wall < previous)
        in_second_pass[row] = has_gone_back or wall in seen
        previous = wall
        seen.add(wall)
    return _UtcTimes(
        moments=np.where(in_second_pass, after, before),
        in_skipped_hour=before > after,
        in_first_pass=in_repeated_hour & ~in_second_pass,
    )


def _interval_lengths(
    starts: Timestamps, starts_utc: Floats, ends: Timestamps, zone: tzinfo, end_shares_date: bool
) -> Floats:
    """Returns the seconds from each start to its end, or 0 where the end does not follow the start."""
    if end_shares_date:
        # A clock change can put an end up to an hour before its start. One that is further back is on the next day.
        ends = ends.a_day_later(ends.wall <= starts.wall - 2 * HOUR_S)
    # At a clock change, an end may be written by the old clock, the new one or the start's. The nearest was meant.
    by_old_clock, by_new_clock = utc_by_both_offsets(ends, zone)
    both_have_offsets = ~np.isnan(starts.offsets) & ~np.isnan(ends.offsets)
    by_clock_of_start = np.where(both_have_offsets, np.inf, starts_utc + ends.wall - starts.wall)
    candidates = np.array([by_old_clock, by_new_clock, by_clock_of_start]) - starts_utc
    lengths = np.where(candidates > 0, candidates, np.inf).min(axis=0)
    is_at_clock_change = starts_utc != utc_by_both_offsets(starts, zone)[1]
    lengths = np.where(np.isinf(lengths), np.where(is_at_clock_change, HOUR_S, 0), lengths)
    for missing_s in (1, 60):  # A quarter hour may be written as ending at 00:14:59 or 00:14.
        lengths = np.where((lengths + missing_s) % FIVE_MINUTES_S == 0, lengths + missing_s, lengths)
    return np.asarray(lengths)


def _edge_from_headings(table: Table, column: Column) -> tuple[bool, str] | None:
    """Returns whether the times mark interval ends and why, or None if the headings do not show it."""
    heading = Column(words(column.heading), cells=())
    if heading.named(STARTS) != heading.named(ENDS):
        return heading.named(ENDS), "as the heading says"
    has_canonical_values = any(re.fullmatch(CANONICAL_VALUE_NAME, each.name) for each in table.columns)
    if column.key == "time" and has_canonical_values and len(table.columns) == 2:
        return False, "as the canonical header says"
    # InfluxDB adds the bounds of the query to each row.
    bounds = {each.name: each.cells[0] for each in table.columns if each.name in ("_start", "_stop")}
    if bounds.get("_stop") in column.cells and bounds.get("_start") not in column.cells:
        return True, "since the last is the query's _stop"
    return None


def _edge_from_times(column: Column, stamps: Timestamps, step_s: float, is_prices: bool) -> tuple[bool, str]:
    """Returns whether the times mark interval ends and why, judged by the first and the last time of day."""
    first_s = float(stamps.wall[stamps.seconds.argmin()]) % DAY_S
    last_s = float(stamps.wall[stamps.seconds.argmax()]) % DAY_S
    if any(" 24:00" in cell or "T24:00" in cell for cell in (column.cells[0], column.cells[-1])):
        return True, "since a day ends at 24:00"
    if first_s == 0:
        return False, "since the first is midnight"
    # An hourly file from 01:00 to midnight may just as well hold whole UTC days, so more evidence is needed.
    has_no_offsets = bool(np.isnan(stamps.offsets).all())
    signs_for = sum([has_no_offsets, last_s == 0, step_s < HOUR_S])
    signs_against = int(last_s == DAY_S - step_s)
    if first_s == step_s and not is_prices and signs_for - signs_against >= 2:  # Markets always give the start.
        return True, "since the first is one step past midnight"
    return False, "since nothing shows otherwise"


def existing_rows(table: Table, times: RowTimes, values: Floats) -> Bools:
    """Returns which rows to keep: all but placeholders in the skipped hour.

    Real values in that hour show that the file is in another time zone, and are an error.
    """
    skipped = np.flatnonzero(times.in_skipped_hour)
    if len(skipped):
        if _may_be_real(values, skipped, times):
            table.reject_row(
                int(times.rows[skipped[0]]),
                f"this time does not exist in {times.zone}, where the clocks skip that hour. If the file keeps to"
                ' UTC or to winter time, set the hint zone to "UTC" or to an offset such as "+01:00"',
            )
        table.report.note(
            f"placeholders in the skipped hour before {iso(times.moments[skipped[0]], times.zone)} left out"
        )
    return ~times.in_skipped_hour


def _may_be_real(values: Floats, skipped: Ints, times: RowTimes) -> bool:
    if np.nan_to_num(values[skipped]).any():
        return True
    if np.isnan(values[skipped]).all():
        return False
    # Zeros among zeros, as at night, could be real, unless a repeated hour shows that the file does use local time.
    neighbours = values[np.clip([skipped[0] - 1, skipped[-1] + 1], 0, len(values) - 1)]
    has_repeated_hour = np.isin(times.moments[times.in_first_pass] + HOUR_S, times.moments).any()
    return not np.nan_to_num(neighbours).any() and not has_repeated_hour

"""When each row is, in UTC: its order, its edge of the interval, and the two clock changes."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.series.time_columns import ENDS, STARTS, TimeColumns
from voltyard.adapters.files.tables.stamps import Stamps, read_stamps
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.adapters.files.tables.zones import both_readings, zone_of
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_S, Bools, Floats, Ints, iso

CANONICAL = r"power_kw|price_[a-z]{3}_per_mwh"


@dataclass(frozen=True)
class Timeline:
    """The table's rows in the order in which they were recorded."""

    rows: Ints
    moments: Floats
    lengths: Floats | None
    """Where the file gives both edges; the moments are then starts."""
    at_end: bool
    why: str
    """What shows the edge that the moments mark."""
    skipped: Bools
    """Rows in the hour that the clocks skip."""
    doubled: Bools
    """Rows in the first pass of the hour that the clocks repeat."""
    zone: tzinfo


def read_timeline(table: Table, columns: TimeColumns, default: tzinfo, edge: str | None, prices: bool) -> Timeline:
    stamps, *ends = read_stamps(table, columns.stamp, *filter(None, [columns.end]))
    zone = zone_of(table, columns.stamp, stamps, default)
    steps = np.diff(stamps.seconds)
    order = slice(None, None, -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1)
    if order.step < 0:
        table.report.say("newest row first")
    rows, stamps = np.arange(len(table.lines))[order], stamps.at(order)
    stamps, sign_of_ends = (stamps, "") if ends else _as_true_ends(stamps)
    moments, skipped, doubled = _in_utc(stamps, zone)
    if ends:
        lengths = _lengths(stamps, moments, ends[0].at(order), zone, columns.end_is_clock)
        for row in rows[~(lengths > 0) & ~skipped][:1].tolist():
            table.refuse(row, "the interval does not end after it starts")
        return Timeline(rows, moments, lengths, False, "the file gives both edges", skipped, doubled, zone)

    step = usual_step(stamps.seconds)
    # Some meters write an interval's end by the clock of its start: 02:00 in spring, and 03:00 twice in autumn.
    earlier, *flags = _in_utc(stamps.shifted(-step), zone)
    by_start_clock = step <= HOUR_S and _misfits(earlier, flags[0]) < _misfits(moments, skipped)
    if edge:
        at_end, why = edge == "end", "as the hint says"
    elif sign_of_ends:
        at_end, why = True, sign_of_ends
    elif by_start_clock:
        at_end, why = True, "as the rows at the clock change show"
    else:
        at_end, why = _edge(table, columns.stamp, stamps, step, prices)
    if at_end and by_start_clock:
        moments, (skipped, doubled) = earlier + step, flags
    return Timeline(rows, moments, None, at_end, why, skipped, doubled, zone)


def _as_true_ends(stamps: Stamps) -> tuple[Stamps, str]:
    """Two ways of writing an interval's end so that it stays within its day."""
    if len(stamps.seconds) > 1 and np.all(stamps.seconds % 300 == 299):
        return stamps.shifted(1.0), "since each is an interval's last second"
    midnight = stamps.wall % DAY_S == 0
    back_s = -np.diff(stamps.wall, prepend=stamps.wall[0])[midnight]
    if midnight.any() and np.all((back_s >= DAY_S - HOUR_S) & (back_s < DAY_S)):
        return stamps.shifted(np.where(midnight, float(DAY_S), 0.0)), "since 00:00 is each date's last row"
    return stamps, ""


def usual_step(moments: Floats) -> float:
    steps, counts = np.unique(np.diff(np.unique(moments)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else float(INTERVAL_S)


def _in_utc(stamps: Stamps, zone: tzinfo) -> tuple[Floats, Bools, Bools]:
    before, after = both_readings(stamps, zone)
    second = np.zeros(len(before), dtype=bool)
    seen: set[float] = set()
    previous, turned_back = -np.inf, False
    for row in np.flatnonzero(before < after):
        wall = stamps.seconds[row]
        turned_back = abs(wall - previous) < HOUR_S and (turned_back or wall < previous)
        second[row], previous = turned_back or wall in seen, wall
        seen.add(wall)
    return np.where(second, after, before), before > after, (before < after) & ~second


def _misfits(moments: Floats, skipped: Bools) -> int:
    return int(skipped.sum()) + len(moments[~skipped]) - len(np.unique(moments[~skipped]))


def _lengths(starts: Stamps, moments: Floats, ends: Stamps, zone: tzinfo, clock_only: bool) -> Floats:
    if clock_only:
        ends = ends.shifted(np.where((ends.wall <= starts.wall - 2 * HOUR_S), float(DAY_S), 0.0))
    spans = np.array([*both_readings(ends, zone), moments + ends.wall - starts.wall]) - moments
    spans[2, ~np.isnan(starts.offsets) & ~np.isnan(ends.offsets)] = np.inf
    # At a clock change an end may be written by either clock. The nearest reading is the one that was meant.
    lengths = np.where(spans > 0, spans, np.inf).min(axis=0)
    lengths[np.isinf(lengths)] = np.where(moments != both_readings(starts, zone)[1], HOUR_S, 0)[np.isinf(lengths)]
    for last in (1, 60):  # 00:14:59 or 00:14, for a quarter hour
        lengths = np.where((lengths + last) % 300 == 0, lengths + last, lengths)
    return np.asarray(lengths)


def _edge(table: Table, column: Column, stamps: Stamps, step: float, prices: bool) -> tuple[bool, str]:
    heading = Column(words(column.heading), ())
    if heading.named(STARTS) != heading.named(ENDS):
        return heading.named(ENDS), "as the heading says"
    if (
        column.key == "time"
        and any(re.fullmatch(CANONICAL, each.name) for each in table.columns)
        and len(table.columns) == 2
    ):
        return False, "as the canonical header says"
    bounds = {each.name: each.cells[0] for each in table.columns if each.name in ("_start", "_stop")}
    if bounds.get("_stop") in column.cells and bounds.get("_start") not in column.cells:
        return True, "since the last is the query's _stop"
    first, last = (float(stamps.wall[at]) % DAY_S for at in (stamps.seconds.argmin(), stamps.seconds.argmax()))
    if any(" 24:00" in cell or "T24:00" in cell for cell in (column.cells[0], column.cells[-1])):
        return True, "since a day ends at 24:00"
    if first == 0:
        return False, "since the first is midnight"
    # An hourly file from 01:00 to midnight may as well be whole UTC days, and prices are stamped at their start.
    naive = bool(np.isnan(stamps.offsets).all())
    signs = naive + (last == 0) + (step < HOUR_S) - (last == DAY_S - step)
    if first == step and not prices and signs >= 2:
        return True, "since the first is one step past midnight"
    return False, "since nothing shows otherwise"


def existing_rows(table: Table, timeline: Timeline, values: Floats) -> Bools:
    """Leaves out placeholders in the skipped hour. Real values there show that the zone is another."""
    skipped = np.flatnonzero(timeline.skipped)
    if len(skipped):
        beside = values[np.clip([skipped[0] - 1, skipped[-1] + 1], 0, len(values) - 1)]
        filled = np.nan_to_num(values[skipped]).any()
        # Zeros among zeros, as at night, could be real.
        doubtful = not np.isnan(values[skipped]).all() and not np.nan_to_num(beside).any() and not _repeats(timeline)
        if filled or doubtful:
            table.refuse(
                int(timeline.rows[skipped[0]]),
                f"this time does not exist in {timeline.zone}, where the clocks skip that hour. If the file keeps to"
                ' UTC or to winter time, set the hint zone to "UTC" or to an offset such as "+01:00"',
            )
        table.report.say(
            f"placeholders in the skipped hour before {iso(timeline.moments[skipped[0]], timeline.zone)} left out"
        )
    return ~timeline.skipped


def _repeats(timeline: Timeline) -> bool:
    return bool(np.isin(timeline.moments[timeline.doubled] + HOUR_S, timeline.moments).any())

"""Chooses one of a meter's channels, as MSCONS and Green Button files hold them, and turns it into a series."""

import re
from dataclasses import dataclass, field

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, listed, quoted
from voltyard.adapters.files.series.readings import Readings, counter_series, interval_series, sort_readings
from voltyard.adapters.files.series.units import SeriesUnit, power_unit
from voltyard.adapters.files.tables.timestamps import EARLIEST, LATEST
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import Floats

MAX_VALUE = 1e12


@dataclass
class Channel:
    """One quantity that a meter records, such as the energy imported."""

    name: str
    unit: SeriesUnit | None
    is_export: bool = False
    is_counter: bool = False
    """Whether its values are running totals."""
    intervals: list[tuple[float, float, float, int]] = field(default_factory=list)
    """The start, the end, the value and the position in the file of each interval."""


def channel_series(channels: list[Channel], hints: SeriesHints, role: str, report: ReadLog) -> Series:
    """Returns the power in kW of the channel that the hint `column` or the role selects."""
    channel = _choose_channel([each for each in channels if each.intervals], hints.column, role, report)
    unit = power_unit(hints.unit) if hints.unit else channel.unit
    if unit is None:
        raise report.error(
            f"{quoted(channel.name)} has no unit of active power or energy; set the hint unit to kW or kWh"
        )
    starts, ends, values, positions = np.array(channel.intervals).T
    is_energy = unit.measures == "energy"
    is_counter = is_energy and (channel.is_counter if hints.counter is None else hints.counter)
    if not is_counter:
        starts, ends = _undo_clock_adjustments(starts, ends, positions, report)
    is_valid = (starts >= EARLIEST) & (ends < LATEST) & ((starts < ends) | is_counter) & ~(np.abs(values) > MAX_VALUE)
    if not is_valid.all():
        raise report.error("its interval or its value is impossible", int(positions[~is_valid][0]))
    report.note(f"{quoted(channel.name)} in {unit.name}{' as a running total' if is_counter else ''}")
    readings = Readings(
        moments=ends if is_counter else starts,
        values=values * unit.factor,
        lines=positions.astype(np.int64),
        lengths=ends - starts,
    )
    readings = sort_readings(readings, report)
    if is_counter:
        return counter_series(readings, report)
    return interval_series(readings, report, marks_end=False, is_energy=is_energy)


def _undo_clock_adjustments(starts: Floats, ends: Floats, positions: Floats, report: ReadLog) -> tuple[Floats, Floats]:
    """Puts the intervals on an even grid where setting the meter's clock has left some too long or too short.

    This is safe only if they follow each other without a gap and their number is right, since then none is missing.
    """
    step_s = float(np.median(ends - starts))
    edges = starts[0] + step_s * np.arange(len(starts) + 1)
    is_off_grid = (starts != edges[:-1]) | (ends != edges[1:])
    is_complete = np.array_equal(starts[1:], ends[:-1]) and ends[-1] == edges[-1]
    if not (is_off_grid.any() and is_complete):
        return starts, ends
    moved = counted(int(is_off_grid.sum()), "value")
    report.warn(
        f"the meter's clock was set; {moved} are put on an even {step_s / 60:g} min grid",
        positions[is_off_grid].astype(int).tolist(),
    )
    return edges[:-1], edges[1:]


def _choose_channel(channels: list[Channel], wanted: str | None, role: str, report: ReadLog) -> Channel:
    if not channels:
        raise report.error("holds no intervals with values")
    if wanted is None:
        # Each preference narrows the choice only if some channel meets it.
        found = [each for each in channels if each.unit] or channels
        found = [each for each in found if not each.is_counter] or found
        found = [each for each in found if role and each.is_export == (role == "pv")] or found
    elif re.fullmatch(r"[1-9]\d?", wanted, re.ASCII):
        found = channels[int(wanted) - 1 : int(wanted)]
    else:
        found = [each for each in channels if wanted.casefold() in each.name.casefold()]
    if len(found) != 1:
        names = listed(f"{quoted(each.name)} ({number})" for number, each in enumerate(channels, 1))
        raise report.error(f"holds the channels {names}; set the hint column to one of them")
    return found[0]

"""Formats that hold a list of intervals for each of a meter's channels."""

import re
from dataclasses import dataclass, field

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, listed, quoted
from voltyard.adapters.files.series.counters import counter_spans
from voltyard.adapters.files.series.spans import Readings, in_order, interval_spans
from voltyard.adapters.files.series.units import Unit, power_unit
from voltyard.adapters.files.tables.stamps import EARLIEST, LATEST
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import Floats

MAX_VALUE = 1e12


@dataclass
class Channel:
    name: str
    unit: Unit | None
    delivers: bool = False
    """It counts what the site feeds in."""
    counter: bool = False
    intervals: list[tuple[float, float, float, int]] = field(default_factory=list)
    """Start, end, value, and where in the file it stands."""


def channel_series(channels: list[Channel], hints: SeriesHints, role: str, report: ReadLog) -> Series:
    channel = _chosen([each for each in channels if each.intervals], hints.column, role, report)
    unit = power_unit(hints.unit) if hints.unit else channel.unit
    if unit is None:
        raise report.error(
            f"{quoted(channel.name)} has no unit of active power or energy; set the hint unit to kW or kWh"
        )
    starts, ends, values, places = np.array(channel.intervals).T
    counter = unit.measures == "energy" and (channel.counter if hints.counter is None else hints.counter)
    if not counter:
        starts, ends = _steadied(starts, ends, places, report)
    sound = (starts >= EARLIEST) & (ends < LATEST) & ((starts < ends) | counter) & ~(np.abs(values) > MAX_VALUE)
    if not sound.all():
        raise report.error("its interval or its value is impossible", int(places[~sound][0]))
    report.say(f"{quoted(channel.name)} in {unit.name}{' as a running total' * counter}")
    readings = Readings(ends if counter else starts, values * unit.factor, places.astype(np.int64), ends - starts)
    readings = in_order(readings, report)
    return (
        counter_spans(readings, report)
        if counter
        else interval_spans(readings, False, unit.measures == "energy", report)
    )


def _steadied(starts: Floats, ends: Floats, places: Floats, report: ReadLog) -> tuple[Floats, Floats]:
    """Setting a meter's clock leaves odd intervals. If they chain up and their number is right, none is missing."""
    step_s = float(np.median(ends - starts))
    even = starts[0] + step_s * np.arange(len(starts) + 1)
    odd = (starts != even[:-1]) | (ends != even[1:])
    if not (odd.any() and np.array_equal(starts[1:], ends[:-1]) and ends[-1] == even[-1]):
        return starts, ends
    sentence = (
        f"the meter's clock was set; {counted(int(odd.sum()), 'value')} are put on an even {step_s / 60:g} min grid"
    )
    report.warn(sentence, places[odd].astype(int).tolist())
    return even[:-1], even[1:]


def _chosen(channels: list[Channel], wanted: str | None, role: str, report: ReadLog) -> Channel:
    if not channels:
        raise report.error("holds no intervals with values")
    if wanted is None:
        found = [each for each in channels if each.unit] or channels
        found = [each for each in found if not each.counter] or found
        found = [each for each in found if role and each.delivers == (role == "pv")] or found
    elif re.fullmatch(r"[1-9]\d?", wanted, re.ASCII):
        found = channels[int(wanted) - 1 : int(wanted)]
    else:
        found = [each for each in channels if wanted.casefold() in each.name.casefold()]
    if len(found) != 1:
        names = listed(f"{quoted(each.name)} ({number})" for number, each in enumerate(channels, 1))
        raise report.error(f"holds the channels {names}; set the hint column to one of them")
    return found[0]

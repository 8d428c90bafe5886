"""From a wall clock to UTC."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from voltyard.adapters.files.tables.stamps import Stamps, holds_clocks, holds_dates
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.controller.site.integrations.sources import zone_named
from voltyard.controller.timebase import DAY_S, Floats

# In a heading, CET means the clock of Central Europe, summer time included.
_CLOCKS = {
    "CET|CEST|MEZ|MESZ": "Europe/Brussels",
    "EET|EEST": "Europe/Athens",
    "WET|BST": "Europe/London",
    "UTC|GMT": "UTC",
}
_MIDNIGHT_1970 = datetime.fromtimestamp(0, UTC)


def zone_columns(table: Table) -> list[Column]:
    return [
        each
        for each in table.columns
        if each.named(r"\b(time ?zone|zeitzone|tz)\b|^(utc )?offset$")
        and each.sample
        and not holds_dates(each)
        and not holds_clocks(each)
    ]


def with_zone_column(table: Table, times: Column, position: int) -> Column:
    """Adds what a column of zones says. Of two such columns, `position` 0 is the start's and -1 the end's."""
    zones = zone_columns(table)
    if not zones or all(re.search(r"(Z|[+-]\d\d:\d\d)$", cell) for cell in times.sample):
        return times
    names = zones[position].cells
    if len(set(names)) == 1 and _stated(names[0]):
        return replace(times, more=(*times.more, names[0]))
    return replace(times, cells=[f"{time} {name}" for time, name in zip(times.cells, names, strict=True)])


def zone_of(table: Table, column: Column, stamps: Stamps, default: tzinfo) -> tzinfo:
    """The zone of the column's times that have no offset."""
    if not (np.isnan(stamps.offsets) & ~np.isnan(stamps.seconds)).any():
        table.report.say("times with their own offsets")
        return default
    in_title = re.search(r"(?i)(?:time ?zone|zeitzone|times? (?:are )?in)\W+(.*)", table.title)
    if table.hints.zone:
        zone, source = zone_named(table.hints.zone), "as the hint says"
    elif stated := _stated(column.heading) or (in_title and _stated(in_title[1])):
        zone, source = stated, "as the file says"
    else:
        zone, source = default, "since the file names no zone (hint: zone)"
    table.report.say(f"times in {zone}, {source}")
    return zone


def _stated(text: str) -> tzinfo | None:
    names = re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text)
    names += [name for pattern, name in _CLOCKS.items() if re.search(rf"(?i)(?<![a-z])({pattern})(?![a-z])", text)]
    if names == ["UTC"]:
        names[:0] = re.findall(r"(?i)(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)", text)
    for name in names:
        with suppress(ValueError):
            return zone_named(name)
    return None


def both_readings(stamps: Stamps, zone: tzinfo) -> tuple[Floats, Floats]:
    """UTC by the offset before a clock change, and by the one after.

    The first is the earlier in the hour that is repeated, and the later in the hour that is skipped.
    """

    def offset(wall: float, fold: int) -> float:
        moment = (_MIDNIGHT_1970 + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold)
        return (moment.utcoffset() or timedelta()).total_seconds()

    rows = np.flatnonzero(np.isnan(stamps.offsets) & ~np.isnan(stamps.seconds))
    days, day_of_row = np.unique(stamps.seconds[rows] // DAY_S * DAY_S, return_inverse=True)
    morning = np.array([offset(day, 0) for day in days.tolist()])
    night = np.array([offset(day + DAY_S - 1, 1) for day in days.tolist()])
    before = stamps.seconds.copy()
    before[rows] -= morning[day_of_row]
    after = before.copy()
    for row in rows[(morning != night)[day_of_row]]:
        wall = float(stamps.seconds[row])
        before[row], after[row] = wall - offset(wall, 0), wall - offset(wall, 1)
    return before, after

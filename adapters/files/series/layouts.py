"""Bringing a publisher's layout to one row for each interval."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.series.places import is_home
from voltyard.adapters.files.tables.numbers import holds_numbers
from voltyard.adapters.files.tables.spelling import RANGE, is_clock
from voltyard.adapters.files.tables.stamps import holds_dates, holds_days, joined, read_stamps
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.zones import both_readings, zone_of
from voltyard.controller.timebase import HOUR_S, iso

MIN_CLOCK_COLUMNS = 23
SERIES_LABEL = (
    r"^(field|measurement|entity id|series|metric|sensor|area|map ?code|area ?(code|name)|bidding zone|region"
    r"|(\w+ )?name"
    r"|type|tags?( \w+)?|obis\w*( \w+)?|zaehlpunkt\w*|messlokation|meter( id)?|channel|kanal"
    r"|(energie)?richtung|direction)$"
)


def one_row_each(table: Table, zone: tzinfo) -> Table:
    return _with_clock(_main_auction(_unfolded(_with_known_units(table))), zone)


def _with_known_units(table: Table) -> Table:
    """Two publishers leave their units to their manuals."""
    columns = {each.key: each for each in table.columns}
    changed = {}
    if "value exc vat" in columns:
        table.report.say("Octopus Energy's rates")
        changed = {key: replace(each, more=("p/kWh",)) for key, each in columns.items() if key.endswith("c vat")}
    elif "time" in columns and re.fullmatch(r"\d{8}:\d{4}", "".join(columns["time"].sample[:1])):
        if "p" not in columns:
            raise table.error("holds PVGIS's irradiance, but no power; download it with PV power ticked")
        table.report.say("PVGIS's hourly means, each for the UTC hour that holds its time")
        hours = [re.sub(r"(?<=:\d\d)\d\d$", "00Z", cell) for cell in columns["time"].cells]
        changed = {"time": Column("time", hours, ("start",)), "p": replace(columns["p"], more=("[W]",))}
    return replace(table, columns=[changed.get(each.key, each) for each in table.columns])


def _unfolded(table: Table) -> Table:
    """From a row for each day, with a column for each time of day."""
    clocks = [each for each in table.columns if is_clock(each.name)]
    days = next((each for each in table.columns if holds_dates(each)), None)
    if len(clocks) < MIN_CLOCK_COLUMNS or days is None:
        return table
    table.report.say("a row for each day")
    names = [each.name for each in clocks]
    cells = [cell for row in zip(*(each.cells for each in clocks), strict=True) for cell in row]
    rows = [row for row in range(len(table.lines)) for _ in clocks]
    labels = [each for each in table.columns if each not in clocks and not holds_numbers(each)]
    tall = replace(table, columns=labels).with_rows(rows)
    times = names * len(table.lines)
    if not RANGE.search(names[0]) and re.match(r"0?0:00", names[-1]):
        times = [*names[:-1], "24:00"] * len(table.lines)
    return replace(tall, columns=[*tall.columns, Column("time of day", times), Column("value", cells, clocks[0].more)])


def _main_auction(table: Table) -> Table:
    """ENTSO-E lists a second auction for some zones, under the same times."""
    column = next((each for each in table.columns if each.key == "sequence"), None)
    if column is None:
        return table
    rows = [row for row, cell in enumerate(column.cells) if not re.fullmatch(r"(?i)(sequence )+[2-9]", cell)]
    if 0 < len(rows) < len(table.lines):
        table.report.say("the main auction, sequence 1 (hint: only)")
        return table.with_rows(rows)
    return table


def _with_clock(table: Table, zone: tzinfo) -> Table:
    """From hours that are numbered through the day, from 0 by the clock or from 1 by their order."""
    hours = next((each for each in table.columns if each.named(r"^(hours?|stunde|hour ending|he)$")), None)
    days = next((each for each in table.columns if holds_days(each)), None)
    if hours is None or days is None or not all(re.fullmatch(r"[012]?\d", cell, re.ASCII) for cell in hours.cells):
        return table
    numbers = np.array(hours.cells, dtype=int)
    if 0 in numbers:
        times = joined(days, replace(hours, cells=[f"{cell}:00" for cell in hours.cells]))
    elif 1 in numbers:
        table.report.say(f"{hours} counts each day's hours from 1")
        (midnights,) = read_stamps(table, days)
        starts = both_readings(midnights, zone_of(table, days, midnights, zone))[0] + HOUR_S * (numbers - 1)
        times = Column("start", [iso(start) for start in starts.tolist()])
    else:
        raise table.error(f"{hours} may count from 0 or from 1; give whole days, or times such as 06:00")
    return replace(table, columns=[times, *(each for each in table.columns if each not in (days, hours))])


def one_series(table: Table, times: Column, home: tzinfo | None) -> Table:
    """Of a table that stacks several series, the one for the site's place. Otherwise the user must choose."""
    named = (each for each in table.columns if each.named(SERIES_LABEL))
    labels = {
        each: list(dict.fromkeys(each.cells)) for each in named if 1 < len(set(each.cells)) <= len(each.cells) / 2
    }
    for column, found in labels.items():
        if len(own := [label for label in found if home and is_home(label, home)]) == 1:
            table.report.say(f"the rows of {quoted(own[0])}, for {home} (hint: only)")
            return table.with_rows([row for row, label in enumerate(column.cells) if label == own[0]])
    for column, found in labels.items():
        # A label that merely changes, as when a meter is replaced, repeats no times and does not alternate.
        alternates = sum(map(str.__ne__, column.cells, column.cells[1:])) >= len(found)
        if column.named("^(field|entity id|series)$") or alternates or len(set(times.cells)) < 0.75 * len(times.cells):
            raise table.error(
                f"holds several series, told apart by {column}: {listed(map(quoted, found))};"
                " set the hint only to that column and one of them"
            )
    return table

"""Brings a publisher's layout to one row for each interval of one series."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.series.value_column import names_bidding_zone
from voltyard.adapters.files.tables.date_formats import RANGE_DASH, is_time_of_day
from voltyard.adapters.files.tables.numbers import holds_numbers
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.timestamps import (
    choose_zone,
    holds_dates,
    holds_days,
    join_date_and_time,
    read_timestamps,
    utc_by_both_offsets,
)
from voltyard.controller.timebase import HOUR_S, iso

MIN_TIME_COLUMNS = 23
"""A table with a row for each day has at least a column for each hour of the shortest day."""
MIN_DISTINCT_TIMES = 0.75
"""With a smaller share of distinct times than this, a table with labels is taken to stack several series."""
SERIES_LABEL = (
    r"^(field|measurement|entity id|series|metric|sensor|area|map ?code|area ?(code|name)|bidding zone|region"
    r"|(\w+ )?name"
    r"|type|tags?( \w+)?|obis\w*( \w+)?|zaehlpunkt\w*|messlokation|meter( id)?|channel|kanal"
    r"|(energie)?richtung|direction)$"
)
"""The names of columns that may say which series a row belongs to."""


def normalize_layout(table: Table, zone: tzinfo) -> Table:
    """Returns the table with one row for each interval, and with times and units that the other steps can read."""
    table = _add_publishers_units(table)
    table = _unpivot_days(table)
    table = _keep_main_auction(table)
    return _hour_numbers_as_times(table, zone)


def _add_publishers_units(table: Table) -> Table:
    """Adds the units that Octopus Energy and PVGIS state only in their manuals."""
    columns = {column.key: column for column in table.columns}
    changed = {}
    if "value exc vat" in columns:
        table.report.note("Octopus Energy's rates")
        changed = {key: replace(each, subheadings=("p/kWh",)) for key, each in columns.items() if key.endswith("c vat")}
    elif "time" in columns and re.fullmatch(r"\d{8}:\d{4}", "".join(columns["time"].sample[:1])):
        if "p" not in columns:
            raise table.error("holds PVGIS's irradiance, but no power; download it with PV power ticked")
        table.report.note("PVGIS's hourly means, each for the UTC hour that holds its time")
        hours = [re.sub(r"(?<=:\d\d)\d\d$", "00Z", cell) for cell in columns["time"].cells]
        changed = {"time": Column("time", hours, ("start",)), "p": replace(columns["p"], subheadings=("[W]",))}
    return replace(table, columns=[changed.get(column.key, column) for column in table.columns])


def _unpivot_days(table: Table) -> Table:
    """Turns a table with a row for each day and a column for each time of day into one with a row for each value."""
    by_time = [column for column in table.columns if is_time_of_day(column.name)]
    if len(by_time) < MIN_TIME_COLUMNS or not any(map(holds_dates, table.columns)):
        return table
    table.report.note("a row for each day")
    times = [column.name for column in by_time]
    if not RANGE_DASH.search(times[0]) and re.match(r"0?0:00", times[-1]):
        times[-1] = "24:00"
    values = [cell for day in zip(*(column.cells for column in by_time), strict=True) for cell in day]
    labels = [column for column in table.columns if column not in by_time and not holds_numbers(column)]
    tall = replace(table, columns=labels).with_rows([row for row in range(len(table.lines)) for _ in by_time])
    time_column = Column("time of day", times * len(table.lines))
    value_column = Column("value", values, by_time[0].subheadings)
    return replace(tall, columns=[*tall.columns, time_column, value_column])


def _keep_main_auction(table: Table) -> Table:
    """Leaves out the second auction that ENTSO-E lists for some zones, under the same times."""
    column = next((each for each in table.columns if each.key == "sequence"), None)
    if column is None:
        return table
    rows = [row for row, cell in enumerate(column.cells) if not re.fullmatch(r"(?i)(sequence )+[2-9]", cell)]
    if 0 < len(rows) < len(table.lines):
        table.report.note("the main auction, sequence 1 (hint: only)")
        return table.with_rows(rows)
    return table


def _hour_numbers_as_times(table: Table, zone: tzinfo) -> Table:
    """Replaces a column of days and one of hour numbers by one of times.

    Numbers from 0 are hours on the clock. Numbers from 1 count the hours since midnight, and so may reach 25.
    """
    hours = next((each for each in table.columns if each.named(r"^(hours?|stunde|hour ending|he)$")), None)
    days = next((each for each in table.columns if holds_days(each)), None)
    if hours is None or days is None or not all(re.fullmatch(r"[012]?\d", cell, re.ASCII) for cell in hours.cells):
        return table
    numbers = np.array(hours.cells, dtype=int)
    if 0 in numbers:
        times = join_date_and_time(days, replace(hours, cells=[f"{cell}:00" for cell in hours.cells]))
    elif 1 in numbers:
        table.report.note(f"{hours} counts each day's hours from 1")
        (stamps,) = read_timestamps(table, days)
        midnights, _ = utc_by_both_offsets(stamps, choose_zone(table, days, stamps, zone))
        starts = midnights + HOUR_S * (numbers - 1)
        times = Column("start", [iso(start) for start in starts.tolist()])
    else:
        raise table.error(f"{hours} may count from 0 or from 1; give whole days, or times such as 06:00")
    return replace(table, columns=[times, *(each for each in table.columns if each not in (days, hours))])


def select_stacked_series(table: Table, times: Column, site_zone: tzinfo | None) -> Table:
    """Returns the rows of the site's bidding zone if the table stacks several series, and else the same table.

    Raises InputError if it stacks several series and the site's time zone does not single one out.
    """
    labels_by_column = {
        column: list(dict.fromkeys(column.cells))
        for column in table.columns
        if column.named(SERIES_LABEL) and 1 < len(set(column.cells)) <= len(column.cells) / 2
    }
    for column, labels in labels_by_column.items():
        local = [label for label in labels if site_zone and names_bidding_zone(label, site_zone)]
        if len(local) == 1:
            table.report.note(f"the rows of {quoted(local[0])}, for {site_zone} (hint: only)")
            return table.with_rows([row for row, label in enumerate(column.cells) if label == local[0]])
    for column, labels in labels_by_column.items():
        # A label that merely changes, as when a meter is replaced, repeats no times and does not alternate.
        alternates = column.count_changes() >= len(labels)
        repeats_times = len(set(times.cells)) < MIN_DISTINCT_TIMES * len(times.cells)
        if column.named("^(field|entity id|series)$") or alternates or repeats_times:
            raise table.error(
                f"holds several series, told apart by {column}: {listed(map(quoted, labels))};"
                " set the hint only to that column and one of them"
            )
    return table

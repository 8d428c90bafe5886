"""Reads wind speeds from a table, such as a weather service's download."""

import re
from datetime import tzinfo
from pathlib import Path

from voltyard.adapters.files.read_log import ReadLog, listed, quoted
from voltyard.adapters.files.series import SeriesRead
from voltyard.adapters.files.series.from_table import column_series
from voltyard.adapters.files.series.gaps import handle_gaps
from voltyard.adapters.files.series.units import SeriesUnit
from voltyard.adapters.files.series.value_column import ValueColumn, ambiguous_columns_error
from voltyard.adapters.files.tables.content import as_table, read_content
from voltyard.adapters.files.tables.numbers import unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.controller.site.integrations.sources import SeriesHints

MAX_M_PER_S = 120
SPEED = r"wind ?(speed|geschw|velo)|\bws ?\d|^wind( m s| km h)?$"
UNITS = {
    "m/s": (r"\bm ?(per )?s(ec)?\b|\bmps\b|^ws10m$", 1.0),  # The last is how PVGIS says it.
    "km/h": (r"\bkm ?(per )?h\b|\bkph\b", 1 / 3.6),
    "mph": (r"\bmp ?h\b", 0.44704),
    "kn": (r"\bk(n|t|ts|nots?)\b", 0.514444),
}
"""The pattern that names each unit, and its factor to m/s."""


def read_wind_speeds(path: Path, hints: SeriesHints, zone: tzinfo) -> SeriesRead:
    """Returns the file's wind speeds in m/s. Gaps are reported, and never filled."""
    report = ReadLog(path)
    rows = column_series(as_table(read_content(hints, report), hints, report), hints, zone, _speed_column)
    impossible = rows.values[(rows.values < 0) | (rows.values > MAX_M_PER_S)]
    if len(impossible):
        raise report.error(
            f"holds a wind speed of {impossible[0]:g} m/s; leave a missing value blank, and check the hint unit"
        )
    return SeriesRead(handle_gaps(rows, zone, report, may_fill=False), None, report)


def _speed_column(table: Table, hints: SeriesHints) -> ValueColumn:
    if hints.column:
        found = [table.find(hints.column, "column")]
    else:
        found = [column for column in table.columns if column.named(SPEED)]
    if not found:
        raise table.error(
            f"has no wind speed among {listed(table.columns)}; if one is, set the hint column and the hint unit"
        )
    if len(found) > 1:
        raise ambiguous_columns_error(table, found)
    return ValueColumn(found[0], _unit(table, found[0], hints))


def _unit(table: Table, column: Column, hints: SeriesHints) -> SeriesUnit:
    texts = [hints.unit] if hints.unit else [*column.subheadings, column.name, unit_in_cells(column)]
    for text in texts:
        for name, (pattern, factor) in UNITS.items():
            if re.search(pattern, words(text)):
                return SeriesUnit("speed", name, factor)
    cause = f"the hint unit is {quoted(hints.unit)}" if hints.unit else f"{column} names no unit"
    raise table.error(f"{cause}; set the hint unit to one of {', '.join(UNITS)}")

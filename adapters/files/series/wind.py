"""Wind speeds from a table, such as a weather service's download."""

import re
from datetime import tzinfo
from pathlib import Path

from voltyard.adapters.files.read_log import ReadLog, listed, quoted
from voltyard.adapters.files.series import SeriesRead
from voltyard.adapters.files.series.from_table import column_series
from voltyard.adapters.files.series.gaps import mended
from voltyard.adapters.files.series.units import Unit
from voltyard.adapters.files.series.values import Candidate, undecided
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


def read_wind_speeds(path: Path, hints: SeriesHints, zone: tzinfo) -> SeriesRead:
    """In m/s."""
    report = ReadLog(path)
    rows = column_series(as_table(read_content(hints, report), hints, report), hints, zone, _speeds)
    for value in rows.values[(rows.values < 0) | (rows.values > MAX_M_PER_S)][:1].tolist():
        raise report.error(f"holds a wind speed of {value:g} m/s; leave a missing value blank, and check the hint unit")
    return SeriesRead(mended(rows, False, zone, report), None, report)


def _speeds(table: Table, hints: SeriesHints) -> Candidate:
    found = [table.find(hints.column, "column")] if hints.column else [c for c in table.columns if c.named(SPEED)]
    if not found:
        raise table.error(f"has no wind speed among {listed(table.columns)}; if one is, set the hints column and unit")
    if len(found) > 1:
        raise undecided(table, found)
    return Candidate(found[0], _unit(table, found[0], hints))


def _unit(table: Table, column: Column, hints: SeriesHints) -> Unit:
    for text in [hints.unit] if hints.unit else [*column.more, column.name, unit_in_cells(column)]:
        for name, (pattern, factor) in UNITS.items():
            if re.search(pattern, words(text)):
                return Unit("speed", name, factor)
    cause = f"the hint unit is {quoted(hints.unit)}" if hints.unit else f"{column} names no unit"
    raise table.error(f"{cause}; set the hint unit to one of {', '.join(UNITS)}")

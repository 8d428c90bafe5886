"""Reads a time series of prices or power from a user's file.

MSCONS and Green Button files hold a meter's `channels`, and `a44` reads ENTSO-E's price document. Any other file is
read as a table (`from_table`). Whatever the format, `gaps` then reports what is missing and fills what it may.
"""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.series.a44 import a44_prices
from voltyard.adapters.files.series.channels import Channel, channel_series
from voltyard.adapters.files.series.from_table import table_series
from voltyard.adapters.files.series.gaps import handle_gaps
from voltyard.adapters.files.series.green_button import green_button_channels, is_green_button
from voltyard.adapters.files.series.mscons import is_edifact, mscons_channels
from voltyard.adapters.files.series.units import Kind
from voltyard.adapters.files.tables.content import Content, as_table, read_content
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints, zone_named
from voltyard.controller.timebase import iso

__all__ = ["Kind", "SeriesRead", "read_series"]

MAX_LENGTHS_LISTED = 4


@dataclass(frozen=True)
class SeriesRead:
    """A series, with the record of how its file was read."""

    series: Series
    """In kW, or per MWh."""
    currency: str | None
    """The currency of prices, if the file names it."""
    report: ReadLog


def read_series(path: Path, kind: Kind, hints: SeriesHints, zone: tzinfo, role: str = "") -> SeriesRead:
    """Returns the file's prices or power. Raises InputError if the file is unusable or ambiguous.

    `zone` is the site's time zone. A `role`, "building" or "pv", chooses among the columns of a file that holds both.
    """
    report = ReadLog(path)
    content = read_content(hints, report)
    channels = _meter_channels(content, hints, zone, report)
    currency = None
    if channels is not None:
        if kind == "prices":
            raise report.error("holds a meter's values, not prices")
        rows = channel_series(channels, hints, role, report)
    elif isinstance(content, Element) and content.tag.endswith("_MarketDocument"):
        if kind == "power":
            raise report.error("is a market document of ENTSO-E, not a site's power")
        rows, currency = a44_prices(content, report)
    else:
        rows, unit = table_series(as_table(content, hints, report), hints, kind, role, zone)
        currency = unit.currency
    series = handle_gaps(rows, zone, report, may_fill=kind == "power")
    report.note(_summary(series, zone))
    return SeriesRead(series, currency, report)


def _meter_channels(content: Content, hints: SeriesHints, zone: tzinfo, report: ReadLog) -> list[Channel] | None:
    """Returns the channels of an MSCONS or Green Button file, and None for any other."""
    if isinstance(content, str) and is_edifact(content):
        return mscons_channels(content, zone_named(hints.zone) if hints.zone else zone, report)
    if isinstance(content, Element) and is_green_button(content):
        return green_button_channels(content, report)
    return None


def _summary(series: Series, zone: tzinfo) -> str:
    lengths_s = np.unique(np.round(series.ends - series.starts))[:MAX_LENGTHS_LISTED]
    minutes = " or ".join(f"{length_s / 60:g}" for length_s in lengths_s)
    return (
        f"{counted(len(series.values), 'interval')} of {minutes} min,"
        f" {iso(series.starts[0], zone)} to {iso(series.ends[-1], zone)}"
    )

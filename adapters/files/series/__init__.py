"""Prices or power from any file that is understood."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.series.a44 import a44_prices
from voltyard.adapters.files.series.channels import channel_series
from voltyard.adapters.files.series.from_table import table_series
from voltyard.adapters.files.series.gaps import mended
from voltyard.adapters.files.series.green_button import green_button_channels, is_green_button
from voltyard.adapters.files.series.mscons import is_edifact, mscons_channels
from voltyard.adapters.files.series.units import Kind
from voltyard.adapters.files.tables.content import as_table, read_content
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints, zone_named
from voltyard.controller.timebase import iso

__all__ = ["Kind", "SeriesRead", "read_series"]


@dataclass(frozen=True)
class SeriesRead:
    series: Series
    """In kW, or per MWh."""
    currency: str | None
    """Of prices, if the file names it."""
    report: ReadLog


def read_series(path: Path, kind: Kind, hints: SeriesHints, zone: tzinfo, role: str = "") -> SeriesRead:
    """A `role`, "building" or "pv", chooses among the columns of a file that holds both."""
    report = ReadLog(path)
    content = read_content(hints, report)
    currency = channels = None
    if isinstance(content, str) and is_edifact(content):
        channels = mscons_channels(content, zone_named(hints.zone) if hints.zone else zone, report)
    elif isinstance(content, Element) and is_green_button(content):
        channels = green_button_channels(content, report)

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
    series = mended(rows, kind == "power", zone, report)
    minutes = " or ".join(f"{each / 60:g}" for each in np.unique(np.round(series.ends - series.starts))[:4])
    report.say(
        f"{counted(len(series.values), 'interval')} of {minutes} min,"
        f" {iso(series.starts[0], zone)} to {iso(series.ends[-1], zone)}"
    )
    return SeriesRead(series, currency, report)

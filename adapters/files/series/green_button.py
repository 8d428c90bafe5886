"""Parses Green Button's XML (NAESB ESPI), in which North American utilities offer meter data.

The file is an Atom feed. A block of intervals belongs to a `MeterReading`, which links to the `ReadingType` that says
what its numbers are.
"""

from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.series.channels import Channel
from voltyard.adapters.files.series.units import SeriesUnit

# ESPI's codes for uom, flowDirection and accumulationBehaviour.
WATT = "38"
WATT_HOUR = "72"
REVERSE_FLOW = "19"
RUNNING_TOTALS = ("3", "9")


def is_green_button(root: Element) -> bool:
    return root.find(".//{*}IntervalReading") is not None


def green_button_channels(root: Element, report: ReadLog) -> list[Channel]:
    """Returns a channel for each `MeterReading`, and one for the intervals that belong to none."""
    report.note("Green Button")
    report.row_noun = "reading"
    entries = root.findall(".//{*}entry") or [root]
    types = {entry: found for entry in entries if (found := entry.find(".//{*}ReadingType")) is not None}
    type_by_meter = _reading_type_by_meter(entries, types)
    only_type = next(iter(types.values())) if len(types) == 1 else None
    channels: dict[str, Channel] = {}
    number = 0
    for entry in entries:
        meter = _meter_link(entry)
        if meter not in type_by_meter:
            meter = ""
        reading_type = type_by_meter.get(meter, only_type)
        for reading in entry.iterfind(".//{*}IntervalReading"):
            number += 1
            try:
                if meter not in channels:
                    channels[meter] = _channel(meter, reading_type)
                channels[meter].intervals.append((*_span(reading, reading_type), number))
            except (ValueError, OverflowError):
                raise report.error("its start, duration, value or multiplier is not a number", number) from None
    return list(channels.values())


def _reading_type_by_meter(entries: list[Element], types: dict[Element, Element]) -> dict[str, Element]:
    type_by_link = {link: reading_type for entry, reading_type in types.items() for link in _links(entry, "self")}
    type_by_meter = {}
    for entry in entries:
        if entry.find(".//{*}MeterReading") is not None:
            for link in _links(entry, "related"):
                if link in type_by_link:
                    type_by_meter.update(dict.fromkeys(_links(entry, "self"), type_by_link[link]))
    return type_by_meter


def _meter_link(entry: Element) -> str:
    """Returns the link of the `MeterReading` that a block belongs to, with which the block's own link begins."""
    links = _links(entry, "self") + _links(entry, "up")
    return links[0].partition("/IntervalBlock")[0] if links else ""


def _span(reading: Element, reading_type: Element | None) -> tuple[float, float, float]:
    start = float(_text(reading, "start"))
    length_s = float(_text(reading, "duration") or _text(reading_type, "intervalLength"))
    return start, start + length_s, float(_text(reading, "value") or "nan")


def _channel(meter: str, reading_type: Element | None) -> Channel:
    exponent = int(_text(reading_type, "powerOfTenMultiplier") or 0)
    factor = 10.0**exponent / 1000
    suffix = f" x 10^{exponent}" if exponent else ""
    units = {WATT: SeriesUnit("power", f"W{suffix}", factor), WATT_HOUR: SeriesUnit("energy", f"Wh{suffix}", factor)}
    is_export = _text(reading_type, "flowDirection") == REVERSE_FLOW
    return Channel(
        name=f"{'export' if is_export else 'import'} {meter}".strip(),
        unit=units.get(_text(reading_type, "uom")),
        is_export=is_export,
        is_counter=_text(reading_type, "accumulationBehaviour") in RUNNING_TOTALS,
    )


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").strip("/") for link in entry.iterfind("{*}link") if link.get("rel") == relation]


def _text(element: Element | None, tag: str) -> str:
    return "" if element is None else element.findtext(f".//{{*}}{tag}", "").strip()

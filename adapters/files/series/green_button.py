"""Green Button's XML (NAESB ESPI), as North American utilities offer it."""

from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.series.channels import Channel
from voltyard.adapters.files.series.units import Unit

WATT, WATT_HOUR = "38", "72"
REVERSE = "19"
RUNNING_TOTALS = ("3", "9")


def is_green_button(root: Element) -> bool:
    return root.find(".//{*}IntervalReading") is not None


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").strip("/") for link in entry.iterfind("{*}link") if link.get("rel") == relation]


def _text(element: Element | None, tag: str) -> str:
    return "" if element is None else element.findtext(f".//{{*}}{tag}", "").strip()


def green_button_channels(root: Element, report: ReadLog) -> list[Channel]:
    report.say("Green Button")
    report.place = "reading"
    entries = root.findall(".//{*}entry") or [root]
    types = [(entry, found) for entry in entries if (found := entry.find(".//{*}ReadingType")) is not None]
    type_by_link = {link: found for entry, found in types for link in _links(entry, "self")}
    # A block belongs to a meter reading, and that points to the type which says what its numbers are.
    type_by_meter = {
        own: type_by_link[link]
        for entry in entries
        if entry.find(".//{*}MeterReading") is not None
        for link in _links(entry, "related")
        if link in type_by_link
        for own in _links(entry, "self")
    }
    channels: dict[str, Channel] = {}
    number = 0
    for entry in entries:
        meter = next(iter(_links(entry, "self") + _links(entry, "up")), "").partition("/IntervalBlock")[0]
        meter = meter if meter in type_by_meter else ""
        kind = type_by_meter.get(meter, types[0][1] if len(types) == 1 else None)
        for reading in entry.iterfind(".//{*}IntervalReading"):
            number += 1
            try:
                if meter not in channels:
                    channels[meter] = _channel(meter, kind)
                start = float(_text(reading, "start"))
                length_s = float(_text(reading, "duration") or _text(kind, "intervalLength"))
                channels[meter].intervals.append(
                    (start, start + length_s, float(_text(reading, "value") or "nan"), number)
                )
            except (ValueError, OverflowError):
                raise report.error("its start, duration, value or multiplier is not a number", number) from None
    return list(channels.values())


def _channel(meter: str, kind: Element | None) -> Channel:
    power = int(_text(kind, "powerOfTenMultiplier") or 0)
    factor, times = 10.0**power / 1000, f" x 10^{power}" * bool(power)
    units = {WATT: Unit("power", f"W{times}", factor), WATT_HOUR: Unit("energy", f"Wh{times}", factor)}
    delivers = _text(kind, "flowDirection") == REVERSE
    name = f"{'export' if delivers else 'import'} {meter}".strip()
    return Channel(
        name, units.get(_text(kind, "uom")), delivers, _text(kind, "accumulationBehaviour") in RUNNING_TOTALS
    )

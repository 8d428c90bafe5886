"""Parses load profiles in EDIFACT's MSCONS format, as German and Austrian grid operators send them.

A message is a list of segments. These are the ones that matter:

    UNH, UNT   the start and the end of a message
    LOC        the metering point
    LIN, PIA   the start of a channel, and its OBIS code
    QTY        one value, with its status and unit
    DTM        a start, an end or a period: of the value before it, or else of the metering point
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo

from voltyard.adapters.files.read_log import ReadLog, counted, quoted
from voltyard.adapters.files.series.channels import Channel
from voltyard.adapters.files.series.units import obis_unit, power_unit

MAX_SEGMENTS = 2_000_000
MAX_CHARACTERS = 30 * MAX_SEGMENTS
UNIT_BY_CODE = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "WHR": "Wh", "WTT": "W"}
DEFAULT_SEPARATORS = ":+.? '"
PRIVATE_USE = 0xE000
"""The start of a range of Unicode that no message uses."""

# The qualifiers of a DTM segment.
START = "163"
END = "164"
PERIOD = "672"

# The statuses of a QTY segment. Any other marks an estimate.
MEASURED = ("220", "46", "79")
UNUSABLE = ("20", "Z30", "ZZZ")

Segment = list[list[str]]
"""A segment's elements, each as the list of its components."""


def is_edifact(text: str) -> bool:
    return re.match(r"\s*(UNA.{6}\s*UN[BH]|UN[BH]\+)", text, re.DOTALL) is not None


def mscons_channels(text: str, zone: tzinfo, report: ReadLog) -> list[Channel]:
    """Returns a channel for each metering point and OBIS code. `zone` is that of times without an offset."""
    report.note("MSCONS")
    report.row_noun = "segment"
    parser = _MsconsParser(zone, report)
    for number, segment in enumerate(_segments(text, report), 1):
        try:
            parser.read(segment, number)
        except (ValueError, OverflowError):
            as_written = "+".join(":".join(element) for element in segment)
            raise report.error(f"{quoted(as_written)} cannot be read", number) from None
    return parser.finish()


def _segments(text: str, report: ReadLog) -> Iterator[Segment]:
    text = text.replace("\n", "").strip()
    separators = DEFAULT_SEPARATORS
    if text.startswith("UNA"):  # The message declares its own.
        separators = text[3:9].ljust(6)
        text = text[9:]
    component, element, _decimal_mark, escape, _reserved, terminator = tuple(separators)
    if text.count(terminator) > MAX_SEGMENTS or len(text) > MAX_CHARACTERS:
        raise report.error(f"is longer than the limit of {MAX_SEGMENTS:,} segments")
    # Escaped characters are moved to a private range while the text is split, so that they separate nothing.
    text = re.sub(f"{re.escape(escape)}([ -~])", lambda match: chr(PRIVATE_USE + ord(match[1])), text)
    restore = {PRIVATE_USE + code: code for code in range(128)}
    for segment in text.split(terminator):
        yield [[each.translate(restore) for each in part.split(component)] for part in segment.strip().split(element)]


@dataclass
class _Quantity:
    channel: Channel
    value: float
    segment_number: int
    times: dict[str, float]
    """Its start and its end, by qualifier. The segments that follow it fill them in."""


class _MsconsParser:
    """Collects the values of the segments that it is given, one after another."""

    def __init__(self, zone: tzinfo, report: ReadLog) -> None:
        self._zone = zone
        self._report = report
        self._channels: dict[str, Channel] = {}
        self._quantities: list[_Quantity] = []
        self._estimated_segments: list[int] = []
        self._is_message_closed = False
        self._location = ""
        self._obis_code = ""
        self._values_in_channel = 0
        self._location_times: dict[str, float] = {}
        self._open_times = self._location_times  # Where the next DTM segment belongs.

    def read(self, segment: Segment, number: int) -> None:
        match segment:
            case [["UNH"], _, [message_type, *_], *_]:
                self._is_message_closed = False
                if message_type != "MSCONS":
                    cause = f"is an EDIFACT message of type {quoted(message_type)}, not MSCONS"
                    raise self._report.error(cause, number)
            case [["UNT"], *_]:
                self._is_message_closed = True
            case [["LOC"], _, *elements]:
                self._location = _location_id(elements)
                self._location_times = {}
                self._open_times = self._location_times
            case [["LIN"], *_]:
                self._obis_code = ""
                self._values_in_channel = 0
                self._open_times = self._location_times
            case [["PIA"], _, components, *_]:
                self._obis_code = _obis_code(components)
            case [["QTY"], [status, amount, *unit_codes], *_]:
                self._add_quantity(self._channel(unit_codes), status, amount, number)
            case [["DTM"], [qualifier, minutes, *_]] if qualifier == PERIOD:
                self._location_times[PERIOD] = 60 * float(minutes)
            case [["DTM"], [qualifier, moment, *_]] if qualifier in (START, END):
                self._open_times[qualifier] = _moment(moment, self._zone)

    def finish(self) -> list[Channel]:
        if not self._is_message_closed:
            raise self._report.error("is cut off: its last message has no UNT segment")
        for quantity in self._quantities:
            times, number = quantity.times, quantity.segment_number
            if START not in times or END not in times:
                raise self._report.error("the value has no start and end, so this is no load profile", number)
            quantity.channel.intervals.append((times[START], times[END], quantity.value, number))
        if estimated := self._estimated_segments:
            sentence = f"the sender marks {counted(len(estimated), 'value')} as estimated; they are used"
            self._report.warn(sentence, estimated)
        return list(self._channels.values())

    def _channel(self, unit_codes: list[str]) -> Channel:
        """Returns the current channel. Its first value gives it its unit, or else its OBIS code does."""
        code = self._obis_code
        name = f"{self._location} {code}".strip()
        if name not in self._channels:
            self._channels[name] = Channel(
                name=name,
                unit=power_unit(UNIT_BY_CODE.get(unit_codes[0], "")) if any(unit_codes) else obis_unit(code),
                is_export=":2." in code,
                is_counter=bool(re.search(r":[12]\.8\.", code)),
            )
        return self._channels[name]

    def _add_quantity(self, channel: Channel, status: str, amount: str, number: int) -> None:
        value = float("nan" if status in UNUSABLE else amount.replace(",", "."))
        if status not in MEASURED + UNUSABLE:
            self._estimated_segments.append(number)
        times = {}
        if PERIOD in self._location_times and START in self._location_times:  # Older messages give a start and a step.
            period_s = self._location_times[PERIOD]
            times[START] = self._location_times[START] + self._values_in_channel * period_s
            times[END] = times[START] + period_s
        self._quantities.append(_Quantity(channel, value, number, times))
        self._open_times = times
        self._values_in_channel += 1


def _location_id(elements: list[list[str]]) -> str:
    """Returns the first id in a LOC segment. It is an element's fourth component, or else its first."""
    for components in elements:
        if len(components) > 3 and components[3]:
            return components[3]
        if components[0]:
            return components[0]
    return ""


def _obis_code(components: list[str]) -> str:
    """Returns a code such as `1-1:1.29.0`, which falls into two components if the sender does not escape its colon."""
    return ":".join(each for each in components[:2] if re.search(r"\d[.-]\d", each)) or components[0]


def _moment(text: str, zone: tzinfo) -> float:
    match = re.fullmatch(r"(\d{8})(\d{4}|\d{6})([+-]\d\d(?:\d\d)?)?", text)
    if match is None:
        raise ValueError(text)
    date, time, offset = match.groups("")
    moment = datetime.fromisoformat(f"{date}T{time}{offset}")
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()

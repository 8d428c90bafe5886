"""Load profiles in EDIFACT's MSCONS, as German and Austrian grid operators send them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from voltyard.adapters.files.read_log import ReadLog, counted, quoted
from voltyard.adapters.files.series.channels import Channel
from voltyard.adapters.files.series.units import obis_unit, power_unit

MAX_SEGMENTS = 2_000_000
UNIT_BY_CODE = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "WHR": "Wh", "WTT": "W"}
START, END, PERIOD = "163", "164", "672"
TRUE_VALUES, UNUSABLE = ("220", "46", "79"), ("20", "Z30", "ZZZ")


def is_edifact(text: str) -> bool:
    return re.match(r"\s*(UNA.{6}\s*UN[BH]|UN[BH]\+)", text, re.DOTALL) is not None


def _segments(text: str, report: ReadLog) -> Iterator[list[list[str]]]:
    """Each as its elements, and each element as its components."""
    text = text.replace("\n", "").strip()
    marks, text = (text[3:9].ljust(6), text[9:]) if text.startswith("UNA") else (":+.? '", text)
    component, element, _, release, _, terminator = tuple(marks)
    if text.count(terminator) > MAX_SEGMENTS or len(text) > 30 * MAX_SEGMENTS:
        raise report.error(f"is longer than the limit of {MAX_SEGMENTS:,} segments")
    # Released marks are set aside in a private range while the text is cut up.
    text = re.sub(f"{re.escape(release)}([ -~])", lambda match: chr(0xE000 + ord(match[1])), text)
    back = {0xE000 + code: code for code in range(128)}
    for segment in text.split(terminator):
        yield [[each.translate(back) for each in part.split(component)] for part in segment.strip().split(element)]


@dataclass
class _Quantity:
    channel: Channel
    value: float
    number: int
    times: dict[str, float] = field(default_factory=dict)


def mscons_channels(text: str, zone: tzinfo, report: ReadLog) -> list[Channel]:
    report.say("MSCONS")
    report.place = "segment"
    channels: dict[str, Channel] = {}
    quantities: list[_Quantity] = []
    substitutes: list[int] = []
    location, code, closed, passed = "", "", False, 0
    above: dict[str, float] = {}
    times = above
    for number, segment in enumerate(_segments(text, report), 1):
        try:
            match segment:
                case [["UNH"], _, [kind, *_], *_]:
                    closed = False
                    if kind != "MSCONS":
                        raise report.error(f"is an EDIFACT message of type {quoted(kind)}, not MSCONS", number)
                case [["UNT"], *_]:
                    closed = True
                case [["LOC"], _, *rest]:
                    location = next((each for part in rest for each in reversed(part[:1] + part[3:4]) if each), "")
                    times = above = {}
                case [["LIN"], *_]:
                    code, times, passed = "", above, 0
                case [["PIA"], _, parts, *_]:
                    code = ":".join(each for each in parts[:2] if re.search(r"\d[.-]\d", each)) or parts[0]
                case [["QTY"], [status, amount, *unit], *_]:
                    name = f"{location} {code}".strip()
                    if name not in channels:
                        own = power_unit(UNIT_BY_CODE.get(unit[0], "")) if any(unit) else obis_unit(code)
                        channels[name] = Channel(name, own, ":2." in code, bool(re.search(r":[12]\.8\.", code)))
                    value = float("nan" if status in UNUSABLE else amount.replace(",", "."))
                    substitutes += [number] * (status not in TRUE_VALUES + UNUSABLE)
                    quantities.append(_Quantity(channels[name], value, number))
                    times = quantities[-1].times
                    if PERIOD in above and START in above:  # Older messages give one start and a step.
                        start = above[START] + passed * above[PERIOD]
                        times |= {START: start, END: start + above[PERIOD]}
                    passed += 1
                case [["DTM"], ["672", minutes, *_]]:
                    above[PERIOD] = 60 * float(minutes)
                case [["DTM"], [("163" | "164") as edge, moment, *_]]:
                    times[edge] = _moment(moment, zone)
        except (ValueError, OverflowError):
            raise report.error(f"{quoted('+'.join(map(':'.join, segment)))} cannot be read", number) from None
    if not closed:
        raise report.error("is cut off: its last message has no UNT segment")
    for each in quantities:
        if len(each.times) < 2:
            raise report.error("the value has no start and end, so this is no load profile", each.number)
        each.channel.intervals.append((each.times[START], each.times[END], each.value, each.number))
    if substitutes:
        report.warn(f"the sender marks {counted(len(substitutes), 'value')} as estimated; they are used", substitutes)
    return list(channels.values())


def _moment(text: str, zone: tzinfo) -> float:
    match = re.fullmatch(r"(\d{8})(\d{4}|\d{6})([+-]\d\d(?:\d\d)?)?", text)
    if match is None:
        raise ValueError(text)
    moment = datetime.fromisoformat(f"{match[1]}T{match[2]}{match[3] or ''}")
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()

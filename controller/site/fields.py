"""The base class and the field types that the site file's sections share, and weekly windows of time."""

import re
import unicodedata
from datetime import time
from typing import Annotated, Any, Literal, get_args
from urllib.parse import urlsplit

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from voltyard.controller.timebase import Bools, Calendar

ID_PATTERN = re.compile(r"\w[\w .:@-]{0,63}(?<! )")
MAX_KW = 1e6


class Section(BaseModel):
    """The base of every table in the site file. The docstrings of a section and its keys become `docs/site-file.md`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _safe_id(text: str) -> str:
    # An id becomes a topic level and a spreadsheet cell, so it holds no wildcard and starts no formula.
    if not ID_PATTERN.fullmatch(text):
        text = unicodedata.normalize("NFC", text[:500])  # Pasted text may have its accents after their letters.
    if not ID_PATTERN.fullmatch(text):
        raise ValueError("an id is up to 64 letters, digits, spaces and _ . : @ -, and starts with a letter or digit")
    return text


def _vehicle_name(text: str) -> str:
    if not (0 < len(text) <= 64 and text.isprintable() and text == text.strip()) or text[0] in "=+-@":
        raise ValueError("a name is up to 64 printable characters, with no space at its ends and no = + - @ in front")
    return text


def host_and_port(address: str) -> tuple[str, int]:
    """Returns the parts of `host:port` or `[IPv6 address]:port`."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", address, re.ASCII)
    if match is None or int(match[3]) > 65535:
        raise ValueError('must be "host:port", such as "127.0.0.1:8000"; "0.0.0.0:8000" listens on every network')
    return match[1] or match[2], int(match[3])


def is_web_address(url: str) -> bool:
    """Returns whether the text is an HTTP or HTTPS address with a host."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return usable and " " not in url and url.isprintable()


def _address(text: str) -> str:
    host_and_port(text)
    return text


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _clock_time(value: Any) -> Any:
    text = value.isoformat("minutes") if isinstance(value, time) and not value.second else value
    if not isinstance(text, str) or not re.fullmatch(r"([01]?\d|2[0-3]):(00|15|30|45)|24:00", text):
        raise ValueError('must be a time of day on the quarter hour, such as "06:00" or "21:45"')
    return text


def minute_of(clock_time: str) -> int:
    """Returns the minutes since midnight of a time such as `06:15`."""
    hours, minutes = clock_time.split(":")
    return int(hours) * 60 + int(minutes)


Id = Annotated[str, BeforeValidator(_whole_number_as_text), AfterValidator(_safe_id)]
VehicleName = Annotated[str, BeforeValidator(_whole_number_as_text), AfterValidator(_vehicle_name)]
Address = Annotated[str, AfterValidator(_address)]
Text = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Kw = Annotated[float, Field(ge=0, le=MAX_KW)]
Rating = Annotated[float, Field(gt=0, le=MAX_KW)]
Soc = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.5, le=1)]
Money = Annotated[float, Field(ge=-1e6, le=1e6)]
Fee = Annotated[float, Field(ge=0, le=1e6)]
ClockTime = Annotated[str, BeforeValidator(_clock_time)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class Window(Section):
    """A window is a span of hours that recurs each week, by the site's local time."""

    start: ClockTime = "00:00"
    """The time at which the window opens, on a quarter hour."""
    end: ClockTime = "24:00"
    """The time at which it closes. If that is at or before `start`, it closes on the next day."""
    weekdays: Annotated[list[Weekday], Field(min_length=1)] | None = None
    """The days on which it opens, such as `["mon", "tue"]`. Unset: every day."""
    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)] | None = None
    """The months in which it opens, 1 to 12. Unset: all year."""

    def covers(self, calendar: Calendar) -> Bools:
        """Returns which of the calendar's intervals lie in the window."""
        start, end = minute_of(self.start), minute_of(self.end)
        after_start = calendar.minute >= start
        before_end = calendar.minute < end
        inside = after_start & before_end if start < end else after_start | before_end
        # The hours after midnight belong to the day on which the window opened.
        opened = Calendar(np.where(after_start, calendar.day, calendar.day - 1), calendar.minute)
        if self.weekdays is not None:
            inside &= np.isin(opened.weekday, [WEEKDAYS.index(day) for day in self.weekdays])
        if self.months is not None:
            inside &= np.isin(opened.months % 12 + 1, self.months)
        return inside


Hours = Annotated[list[Window], Field(min_length=1, max_length=100)]


def within(hours: Hours | None, calendar: Calendar) -> Bools:
    """Returns which intervals lie in any of the windows. Unset hours mean always."""
    if hours is None:
        return np.ones(len(calendar.day), dtype=bool)
    return np.asarray(np.any([window.covers(calendar) for window in hours], axis=0))

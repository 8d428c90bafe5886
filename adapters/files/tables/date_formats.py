"""Recognises the ways in which one date or one time of day is written, in English or German.

A general parser such as dateutil's decides the order of day and month for each cell by itself. Here it stays open, so
that `timestamps` can decide it once for the whole table.
"""

import math
import re
from datetime import date, datetime
from functools import lru_cache

from voltyard.controller.timebase import DAY_S, HOUR_S

MIN_DATE_LENGTH = 6
MAX_DATE_LENGTH = 100
MAX_UTC_OFFSET_S = 14 * HOUR_S
SPREADSHEET_DAY_OF_1970 = 25569
SPREADSHEET_DAY_OF_2000 = 36526
SPREADSHEET_DAY_OF_2100 = 73051
MIN_UNIX_TIME_S = 9.4e8
MAX_UNIX_TIME_S = 4.1e9
"""A number only counts as a time if it falls between about 2000 and 2100."""
UTC_OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_MONTHS = (
    "jan jän",
    "feb",
    "mar mär mrz mae",
    "apr",
    "may mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct okt",
    "nov",
    "dec dez",
)
_MONTH_BY_NAME = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_MONTH = rf"(?:{'|'.join(_MONTH_BY_NAME)})[a-z]{{0,6}}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|{_DAY}[ /-]?{_MONTH}[ ,/-]*(?:\d{{4}}|\d\d)|{_MONTH} {_DAY},? \d{{4}}"
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? )?"
_STAMP = re.compile(rf"{_WEEKDAY}({_DATE})(?:(?:t|_|:|,? +(?:at |um |- )?|(?<=\d{{8}}))(\d.*)|z)?")
_TIME_OF_DAY = re.compile(
    r"(?P<hours>\d\d?)(?:[:.h]?(?P<minutes>\d\d)(?:[:.]?(?P<seconds>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<am_or_pm>[ap])\.?m\.?|uhr|h)?"
    r" ?\(?(?P<zone>[a-z]{1,4})?\)?"
    r" ?(?:(?P<sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"
    r"(?: ?\[[\w/]+\]| \([a-z ]+\)| [a-z]{3,4})?",
    re.ASCII,
)
RANGE_DASH = re.compile(r"\s+(?:-|\u2013|bis|to)\s+|\u2013")
"""What stands between the two times of a range such as `06:00 - 06:15`."""
BARE_HYPHEN = re.compile(r"(?<=\d:\d\d)-(?=\d\d?:\d\d(?::\d\d)?$)")
"""The hyphen in `06:00-06:15`, which may also begin an offset from UTC."""
_EPOCH_DAY = date(1970, 1, 1).toordinal()


def split_stamp(cell: str) -> tuple[str, str] | None:
    """Returns the cell's date and what follows it, in lower case, or None if it does not begin with a date."""
    match = _STAMP.fullmatch(" ".join(cell.lower().split())) if len(cell) < MAX_DATE_LENGTH else None
    return None if match is None else (match[1], match[2] or "")


def is_date(cell: str) -> bool:
    """Returns whether the cell is a date, or begins with one."""
    if not MIN_DATE_LENGTH <= len(cell) < MAX_DATE_LENGTH:
        return False
    if cell.isdigit() and len(cell) not in (8, 12, 14):  # YYYYMMDD, then hhmm, then ss
        return False
    if split_stamp(RANGE_DASH.split(cell)[0]) is not None:
        return True
    try:  # An ISO week date, such as 2025-W10-1T06:00Z
        return "w" in cell.lower() and datetime.fromisoformat(cell.upper()).tzinfo is not None
    except ValueError:
        return False


def is_time_of_day(cell: str) -> bool:
    """Returns whether the cell is a time of day, or a range of two. A plain number is neither."""
    if not re.match(r"\d\d?(:\d\d|\s?[ap]\.?m|\s[-\u2013]\s\d\d?$|([.]\d\d)? uhr)", cell.lower()):
        return False
    start = BARE_HYPHEN.split(RANGE_DASH.split(cell)[0])[0]
    return parse_time_of_day(start.lower()) is not None


def parse_serial(cell: str) -> tuple[float, bool] | None:
    """Returns the seconds since 1970 that a number stands for, and whether they are in UTC.

    The number is a Unix time in s, ms, µs or ns, which is in UTC, or a spreadsheet's count of days, which is local.
    """
    if not re.fullmatch(r"\d{5,19}([.,]\d{1,15})?", cell, re.ASCII):
        return None
    value = float(cell.replace(",", "."))
    if SPREADSHEET_DAY_OF_2000 <= value < SPREADSHEET_DAY_OF_2100:
        return round((value - SPREADSHEET_DAY_OF_1970) * DAY_S), False
    for per_second in (1, 1e3, 1e6, 1e9):
        if MIN_UNIX_TIME_S <= value / per_second < MAX_UNIX_TIME_S:
            return value / per_second, True
    return None


def is_serial(cell: str) -> bool:
    """Returns whether the cell is a number that can stand for a time."""
    return parse_serial(cell) is not None


def possible_orders(text: str) -> tuple[str, ...]:
    """Returns the orders of day, month and year that a date may be in, or none if its format settles the order."""
    match = re.fullmatch(r"\d\d?[-/.] ?\d\d?[-/.] ?(\d+)", text)
    if match is None:
        return ()
    ends_with_full_year = len(match[1]) == 4
    return ("dmy", "mdy") if ends_with_full_year else ("dmy", "mdy", "ymd")


def parse_day(text: str, order: str) -> int | None:
    """Returns the days since 1970, or None if there is no such date. `order` counts only if the format is ambiguous."""
    numbers = re.findall(r"\d+", text)
    if month_name := re.search(_MONTH, text):
        numbers = [str(_MONTH_BY_NAME[month_name[0][:3]]), *numbers]
        order = "mdy"
    elif len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
        order = "ymd"
    elif len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    century = 2000 if len(year) <= 2 else 0
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def parse_time_of_day(text: str) -> tuple[float, float] | None:
    """Returns the seconds since midnight and the offset from UTC, which is NaN if none is given. "" is midnight."""
    match = _TIME_OF_DAY.fullmatch(" ".join(text.split()) or "0")
    if match is None:
        return None
    hours = int(match["hours"])
    minutes = int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if match["am_or_pm"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if match["am_or_pm"] == "p" else 0)
    since_midnight_s = hours * HOUR_S + minutes * 60 + seconds
    offset_s = _utc_offset_s(match)
    if minutes > 59 or seconds >= 60 or since_midnight_s > DAY_S or offset_s is None:
        return None
    return since_midnight_s, offset_s


def _utc_offset_s(match: re.Match[str]) -> float | None:
    """Returns NaN if the time names no offset and no zone, and None if it names one that does not exist."""
    if match["sign"]:
        size_s = int(match["offset_hours"]) * HOUR_S + int(match["offset_minutes"] or 0) * 60
        return float(f"{match['sign']}{size_s}") if size_s <= MAX_UTC_OFFSET_S else None
    if match["zone"]:
        hours = UTC_OFFSET_HOURS.get(match["zone"])
        return None if hours is None else hours * HOUR_S
    return math.nan

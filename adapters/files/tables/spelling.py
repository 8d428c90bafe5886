"""The ways in which one date or time of day is written."""

import re
from datetime import date, datetime
from functools import lru_cache

from voltyard.controller.timebase import DAY_S, HOUR_S

HOURS_BY_ABBREVIATION = {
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
_NAME = rf"(?:{'|'.join(_MONTH_BY_NAME)})[a-z]{{0,6}}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|{_DAY}[ /-]?{_NAME}[ ,/-]*(?:\d{{4}}|\d\d)|{_NAME} {_DAY},? \d{{4}}"
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? )?"
_STAMP = re.compile(rf"{_WEEKDAY}({_DATE})(?:(?:t|_|:|,? +(?:at |um |- )?|(?<=\d{{8}}))(\d.*)|z)?")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?|uhr|h)?"
    r" ?\(?([a-z]{1,4})?\)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: ?\[[\w/]+\]| \([a-z ]+\)| [a-z]{3,4})?",
    re.ASCII,
)
RANGE = re.compile(r"\s+(?:-|\u2013|bis|to)\s+|\u2013")
TIGHT_RANGE = re.compile(r"(?<=\d:\d\d)-(?=\d\d?:\d\d(?::\d\d)?$)")
_EPOCH_DAY = date(1970, 1, 1).toordinal()


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date and the rest."""
    match = _STAMP.fullmatch(" ".join(cell.lower().split())) if len(cell) < 100 else None
    return None if match is None else (match[1], match[2] or "")


def is_date(cell: str) -> bool:
    """Whether it is, or begins with, a date."""
    if not 6 <= len(cell) < 100 or (cell.isdigit() and len(cell) not in (8, 12, 14)):
        return False
    if split_stamp(RANGE.split(cell)[0]) is not None:
        return True
    try:
        return "w" in cell.lower() and datetime.fromisoformat(cell.upper()).tzinfo is not None
    except ValueError:
        return False


def is_clock(cell: str) -> bool:
    """Whether it is a time of day, or a range of two."""
    looks = re.match(r"\d\d?(:\d\d|\s?[ap]\.?m|\s[-\u2013]\s\d\d?$|([.]\d\d)? uhr)", cell.lower())
    return looks is not None and clock_of(TIGHT_RANGE.split(RANGE.split(cell)[0])[0].lower()) is not None


def serial_of(cell: str) -> tuple[float, bool] | None:
    """Seconds from a Unix time in s, ms, µs or ns, or from a spreadsheet's days; and whether they are UTC."""
    if not re.fullmatch(r"\d{5,19}([.,]\d{1,15})?", cell, re.ASCII):
        return None
    value = float(cell.replace(",", "."))
    if 36526 <= value < 73051:  # 2000 to 2099
        return round((value - 25569) * DAY_S), False
    return next(((value / scale, True) for scale in (1, 1e3, 1e6, 1e9) if 9.4e8 <= value / scale < 4.1e9), None)


def is_serial(cell: str) -> bool:
    return serial_of(cell) is not None


def orders_of(text: str) -> tuple[str, ...]:
    """The orders of day, month and year that a date's spelling leaves open."""
    match = re.fullmatch(r"\d\d?[-/.] ?\d\d?[-/.] ?(\d+)", text)
    return () if match is None else ("dmy", "mdy", "ymd")[: 2 if len(match[1]) == 4 else 3]


def day_of(text: str, order: str) -> int | None:
    """Days since 1970. `order` counts only where the spelling leaves it open."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(_NAME, text):
        numbers, order = [str(_MONTH_BY_NAME[name[0][:3]]), *numbers], "mdy"
    elif len(numbers) == 1:
        numbers, order = [text[:4], text[4:6], text[6:]], "ymd"
    elif len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    try:
        return date(int(year) + 2000 * (len(year) <= 2), int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def clock_of(text: str) -> tuple[float, float] | None:
    """Seconds since midnight, and the offset from UTC, which is NaN if none is given."""
    match = _CLOCK.fullmatch(" ".join(text.split()) or "0")
    if match is None:
        return None
    hours, minutes, seconds = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    half, abbreviation, sign = match[4], match[5], match[6]
    if half:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (half == "p")
    since_midnight = hours * HOUR_S + minutes * 60 + seconds
    if minutes > 59 or seconds >= 60 or since_midnight > DAY_S:
        return None
    if sign:
        offset = int(match[7]) * HOUR_S + int(match[8] or 0) * 60
        return (since_midnight, float(f"{sign}{offset}")) if offset <= 14 * HOUR_S else None
    if abbreviation:
        known = HOURS_BY_ABBREVIATION.get(abbreviation)
        return None if known is None else (since_midnight, known * HOUR_S)
    return since_midnight, float("nan")

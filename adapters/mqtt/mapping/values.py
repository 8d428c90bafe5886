"""One value, out of a payload."""

import json
import math
import re
from datetime import datetime, tzinfo

from voltyard.controller.errors import InputError
from voltyard.controller.live.events import ChargerStatus
from voltyard.controller.site.integrations.mapping import Input, steps_of

YES, NO = ("true", "1", "on", "yes"), ("false", "0", "off", "no")
STATUS_WORDS: dict[ChargerStatus, tuple[str, ...]] = {
    "available": ("available", "reserved"),
    "occupied": ("occupied", "preparing", "charging", "suspendedev", "suspendedevse", "finishing"),
    "faulted": ("faulted",),
    "unavailable": ("unavailable",),
}
NO_ERROR = "0", "false", "none", "ok", "noerror", "no error"
MAX_ERROR_LENGTH = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


class AbsentError(InputError):
    """Devices send several kinds of message on one topic, and this one does not hold the value."""


def pick(source: Input, payload: bytes) -> str | None:
    """The value as text, or None if the device does not know it."""
    try:
        found: object = payload.decode("utf-8-sig").strip()
        if source.path is not None or str(found).startswith('"'):
            found = json.loads(str(found))
    except (ValueError, RecursionError):
        raise InputError("is not JSON" if source.path else "is not text") from None
    for step in steps_of(source.path or ""):
        if isinstance(found, dict) and step in found:  # noqa: SIM114
            found = found[step]
        elif isinstance(found, list) and isinstance(step, int) and step < len(found):
            found = found[step]
        else:
            raise AbsentError(f"has no {source.path}")
    if isinstance(found, dict | list):
        raise InputError(f"{source.path} is a list or a table, not one value")
    unknown = found is None or _word(found) in ("", *map(_word, source.unknown_when))
    return None if unknown else str(found)


def _word(value: object) -> str:
    """So that 1, 1.0 and "1" are alike, and so are ON and on."""
    text = str(value).strip().lower()
    return repr(float(text)).removesuffix(".0") if _NUMBER.fullmatch(text) else text


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip().lower()) or not math.isfinite(value := float(text)):
        raise InputError(f"{text[:40]!r} is not a plain number" + "; is a path missing?" * text.startswith(("{", "[")))
    return value


def truth(source: Input, text: str) -> bool:
    if source.true_when is not None:
        return _word(text) in map(_word, source.true_when)
    if _word(text) not in YES + NO:
        raise InputError(f"{text[:40]!r} is neither yes nor no; list what means plugged in under true_when")
    return _word(text) in YES


def status(source: Input, text: str) -> ChargerStatus | None:
    """Returns None for a value that `status_when` does not list, so that listing the faults is enough."""
    for meaning, words in (source.status_when or STATUS_WORDS).items():
        if _word(text) in map(_word, words):
            return meaning
    if source.status_when:
        return None
    raise InputError(f"{text[:40]!r} is no known status; list what the values mean under status_when")


def error_code(text: str) -> str | None:
    """Returns the code as one printable line, or None if it says that there is no error."""
    if _word(text) in NO_ERROR:
        return None
    return "".join(each if each.isprintable() else " " for each in text[:MAX_ERROR_LENGTH]).strip() or None


def moment(source: Input, text: str, zone: tzinfo) -> float:
    """From ISO 8601, in the site's zone if it has no offset, or from POSIX seconds."""
    try:
        if ":" in text:
            wall = datetime.fromisoformat(text)
            seconds = wall.replace(tzinfo=wall.tzinfo or zone).timestamp()
        else:
            seconds = number(text) * source.scale
    except (ValueError, OverflowError, InputError):
        seconds = math.nan
    if not 1e9 < seconds < 7e9:
        raise InputError(f"{text[:40]!r} is neither ISO 8601 nor POSIX seconds; for milliseconds, set scale = 0.001")
    return seconds

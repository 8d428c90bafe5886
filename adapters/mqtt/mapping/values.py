"""Extracts the value of one `[[inputs]]` entry from a payload, and converts it to the controller's units."""

import json
import math
import re
from datetime import datetime, tzinfo

from voltyard.adapters.mqtt.mapping.counter import EnergyCounter
from voltyard.controller.errors import InputError
from voltyard.controller.live.events import ChargerStatus
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.site.integrations.mapping import TO_A, TO_KW, TO_KWH, Input, steps_of

YES, NO = ("true", "1", "on", "yes"), ("false", "0", "off", "no")
STATUS_WORDS: dict[ChargerStatus, tuple[str, ...]] = {
    "available": ("available", "reserved"),
    "occupied": ("occupied", "preparing", "charging", "suspendedev", "suspendedevse", "finishing"),
    "faulted": ("faulted",),
    "unavailable": ("unavailable",),
}
NO_ERROR = "0", "false", "none", "ok", "noerror", "no error"
MAX_ERROR_LENGTH, MAX_NAME_LENGTH = 200, 64
MAX_A = 1e6
EARLIEST_S, LATEST_S = 1e9, 7e9
"""POSIX times in the years 2001 and 2191. A number outside these is not a time in seconds."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


class MissingValueError(InputError):
    """Devices send several kinds of message on one topic, and this one does not hold the value."""


def extract_text(source: Input, payload: bytes) -> str | None:
    """Returns the input's value as text, or None if the device says that it does not know it."""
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
            raise MissingValueError(f"has no {source.path}")
    if isinstance(found, dict | list):
        raise InputError(f"{source.path} is a list or a table, not one value")
    unknown = found is None or _normalised(found) in ("", *map(_normalised, source.unknown_when))
    return None if unknown else str(found)


def power_kw(source: Input, text: str, counter: EnergyCounter | None, now: float) -> float | None:
    """Returns the power. For an energy reading it is `counter`'s estimate, which is None until there is one."""
    value = _number(text)
    if counter is None:
        unscaled_kw = value * TO_KW[str(source.unit)]
    else:
        estimate_kw = counter.power_kw(value * TO_KWH[str(source.unit)], now)
        if estimate_kw is None:
            return None
        unscaled_kw = estimate_kw
    scaled_kw = unscaled_kw * source.scale
    if abs(scaled_kw) > MAX_KW:
        raise InputError(f"gives more than {MAX_KW:g} kW")
    return scaled_kw


def current_a(source: Input, text: str) -> float:
    scaled_a = _number(text) * TO_A[str(source.unit)] * source.scale
    if abs(scaled_a) > MAX_A:
        raise InputError(f"gives more than {MAX_A:g} A")
    return scaled_a


def field_value(source: Input, text: str, zone: tzinfo) -> object:
    """Returns the value of any field other than a power or a current."""
    match source.field:
        case "plugged":
            return _is_plugged(source, text)
        case "status":
            return _status(source, text)
        case "error":
            return _error_code(text)
        case "departure":
            return _moment(source, text, zone)
        case "vehicle":
            return _vehicle_name(text)
        case "soc" | "departure_soc":
            return _soc(source, text)
        case _:
            return _limit_kw(source, text)


def _normalised(value: object) -> str:
    """Returns the value in a form in which 1, 1.0 and "1" are equal, and so are ON and on."""
    text = str(value).strip().lower()
    return repr(float(text)).removesuffix(".0") if _NUMBER.fullmatch(text) else text


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip().lower()) or not math.isfinite(float(text)):
        hint = "; is a path missing?" if text.startswith(("{", "[")) else ""
        raise InputError(f"{text[:40]!r} is not a plain number{hint}")
    return float(text)


def _soc(source: Input, text: str) -> float:
    soc = _number(text) * source.scale * (0.01 if source.unit == "%" else 1.0)
    if not 0 <= soc <= 1:
        raise InputError(f'gives {soc:g} as a state of charge, which runs from 0 to 1; is unit = "%" missing?')
    return soc


def _limit_kw(source: Input, text: str) -> float:
    limit_kw = _number(text) * source.scale * TO_KW[str(source.unit)]
    if not 0 <= limit_kw <= MAX_KW:
        raise InputError(f"gives {limit_kw:g} kW as a limit")
    return limit_kw


def _vehicle_name(text: str) -> str:
    if len(text) > MAX_NAME_LENGTH or not text.isprintable():
        raise InputError(f"a vehicle's name is up to {MAX_NAME_LENGTH} printable characters")
    return text


def _is_plugged(source: Input, text: str) -> bool:
    if source.true_when is not None:
        return _normalised(text) in map(_normalised, source.true_when)
    if _normalised(text) not in YES + NO:
        raise InputError(f"{text[:40]!r} is neither yes nor no; list what means plugged in under true_when")
    return _normalised(text) in YES


def _status(source: Input, text: str) -> ChargerStatus | None:
    """Returns None for a value that `status_when` does not list, so that listing the faults is enough."""
    for meaning, words in (source.status_when or STATUS_WORDS).items():
        if _normalised(text) in map(_normalised, words):
            return meaning
    if source.status_when:
        return None
    raise InputError(f"{text[:40]!r} is no known status; list what the values mean under status_when")


def _error_code(text: str) -> str | None:
    """Returns the code as one printable line, or None if it says that there is no error."""
    if _normalised(text) in NO_ERROR:
        return None
    return "".join(each if each.isprintable() else " " for each in text[:MAX_ERROR_LENGTH]).strip() or None


def _moment(source: Input, text: str, zone: tzinfo) -> float:
    """Returns POSIX seconds, from those or from ISO 8601. A time without an offset is in the site's zone."""
    try:
        if ":" in text:
            wall = datetime.fromisoformat(text)
            seconds = wall.replace(tzinfo=wall.tzinfo or zone).timestamp()
        else:
            seconds = _number(text) * source.scale
    except (ValueError, OverflowError, InputError):
        seconds = math.nan
    if not EARLIEST_S < seconds < LATEST_S:
        raise InputError(f"{text[:40]!r} is neither ISO 8601 nor POSIX seconds; for milliseconds, set scale = 0.001")
    return seconds

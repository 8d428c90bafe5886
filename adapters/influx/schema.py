"""The schema's names, and points as line protocol."""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

VERSION = 1
LIVE = "live"
"""The daemon's run."""
LASTING = frozenset({"bill", "departure", "grid_order", "history", "level", "stay", "run"})
"""Measurements that keep every digit, and that a full spool gives up last."""

Fields = Mapping[str, float | str | None]

_UNFIT_FOR_A_TAG = re.compile(r"[\\\x00-\x1f]|%(?=[0-9A-F]{2})")
_IN_A_TAG = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_IN_A_STRING = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": " ", "\r": " "})


class Point(NamedTuple):
    measurement: str
    time: float
    fields: Fields
    """None, NaN and infinity stand for what is not known, and are left out."""
    tags: tuple[tuple[str, str], ...] = ()


@lru_cache(maxsize=8192)
def _tag(key: str, value: str) -> str:
    # No escape brings a backslash through every version, so it is written as in a URL. Names stay distinct.
    fit = _UNFIT_FOR_A_TAG.sub(lambda match: f"%{ord(match[0]):02X}", value)
    return f",{key}={fit.translate(_IN_A_TAG)}" if value else ""


class LineProtocol:
    """Writes the points of one run, with times in milliseconds."""

    def __init__(self, site: str, run: str) -> None:
        self._tags = _tag("run", run) + _tag("site", site)
        self.probe = f"probe{self._tags} schema={VERSION}".encode()
        """A line that no working server refuses. Having no time, it lies within any retention."""

    def of(self, point: Point) -> bytes:
        exact, fields = point.measurement in LASTING, []
        for key, value in point.fields.items():
            if isinstance(value, str):
                fields.append(f'{key}="{value.translate(_IN_A_STRING)}"')
            elif value is not None and isfinite(value):
                # Always a float, since a field keeps the type that it first had.
                fields.append(f"{key}={float(value) if exact else round(float(value), 5)!r}")
        tags = "".join([_tag(*each) for each in point.tags])
        line = f"{point.measurement}{self._tags}{tags} {','.join(fields)} {round(point.time * 1000)}"
        return line.encode(errors="replace")


def quoted(text: str, mark: str = "'") -> str:
    """As an InfluxQL string, or with a double quote for `mark`, as an identifier."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def of_run(site: str, run: str) -> str:
    """The InfluxQL condition."""
    return f'"site" = {quoted(site)} AND "run" = {quoted(run)}'

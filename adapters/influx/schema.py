"""The points of the InfluxDB schema, their line protocol, and quoting for InfluxQL.

influxdb-client's `Point` is not used for the line protocol. Measured with version 1.50, it took 2.8 times the CPU time,
during which the control loop cannot have the interpreter's lock. It also alters a tag that ends in a backslash: the
vehicle "a\\" came back from the server as "a ".
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

VERSION = 1
LIVE = "live"
"""The name of the run under which the daemon logs."""
ESSENTIAL = frozenset({"bill", "departure", "grid_order", "history", "level", "stay", "run"})
"""Bills and replay rest on these measurements. They keep every digit, and a full spool drops them last."""
SAMPLE_DIGITS = 5
"""All other measurements are rounded to this many decimal places."""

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
def _format_tag(key: str, value: str) -> str:
    # No escape for a backslash works in every version, so it is encoded as in a URL. Distinct names stay distinct.
    encoded = _UNFIT_FOR_A_TAG.sub(lambda match: f"%{ord(match[0]):02X}", value)
    return f",{key}={encoded.translate(_IN_A_TAG)}" if value else ""


class LineProtocol:
    """Formats the points of one run, with times in milliseconds."""

    def __init__(self, site: str, run: str) -> None:
        self._tags = _format_tag("run", run) + _format_tag("site", site)
        self.probe = f"probe{self._tags} schema={VERSION}".encode()
        """A line that no working server refuses. Having no time, it lies within any retention."""

    def of(self, point: Point) -> bytes:
        """Returns the point's line."""
        keeps_every_digit = point.measurement in ESSENTIAL
        fields = []
        for key, value in point.fields.items():
            if isinstance(value, str):
                fields.append(f'{key}="{value.translate(_IN_A_STRING)}"')
            elif value is not None and isfinite(value):
                # Every number is written as a float, since a field keeps the type that it first had.
                number = float(value) if keeps_every_digit else round(float(value), SAMPLE_DIGITS)
                fields.append(f"{key}={number!r}")
        tags = "".join([_format_tag(*each) for each in point.tags])
        line = f"{point.measurement}{self._tags}{tags} {','.join(fields)} {round(point.time * 1000)}"
        return line.encode(errors="replace")


def quoted(text: str) -> str:
    """Returns the text as an InfluxQL string."""
    return _quote(text, "'")


def quoted_identifier(name: str) -> str:
    return _quote(name, '"')


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def run_condition(site: str, run: str) -> str:
    """Returns the InfluxQL condition that selects the points of one run."""
    return f'"site" = {quoted(site)} AND "run" = {quoted(run)}'

"""The site file's entries for a user's own files: their paths, and hints that settle what is ambiguous in them."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from voltyard.controller.site.fields import Section, Text


def zone_named(name: str) -> tzinfo:
    """Returns the zone with a name such as `Europe/Berlin`, or a fixed offset such as `+01:00`."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        sign, hours, minutes = fixed.groups("0")
        offset = timedelta(hours=int(hours), minutes=int(minutes))
        return timezone(-offset if sign == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('is not a time zone; use a name such as "Europe/Berlin" or "UTC", or "+01:00"') from None


def _zone(name: str) -> str:
    zone_named(name)
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError('is not an encoding; use a name such as "cp1250" or "utf-8"') from None
    return codecs.lookup(name).name


Cell = Annotated[Text, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class TableHints(Section):
    """The hints that apply to any table."""

    zone: Annotated[Text, AfterValidator(_zone)] | None = None
    """
    The time zone of times that have no offset, such as `"UTC"` or `"+01:00"`. Unset: what the file says, or else the
    site's.
    """
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/03: `"dmy"`, `"mdy"` or `"ymd"`. Unset: inferred."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`. Unset: inferred."""
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    """The text encoding, such as `"cp1250"`. Unset: inferred."""
    sheet: Cell | None = None
    """The sheet of a workbook, or the file in a zip archive. Unset: the one that holds a table."""
    only: dict[str, Cell] | None = None
    """Only the rows with these values in these columns are read, such as `{ fleet = "north" }`."""


class SeriesHints(TableHints):
    """The hints for a table of prices or power whose layout cannot be inferred."""

    column: Cell | None = None
    """The column of values, by its heading, a part of its heading, or its number. Unset: inferred."""
    unit: Text | None = None
    """The unit of the values, such as `"kW"`, `"Wh"`, `"EUR/MWh"` or `"ct/kWh"`. Unset: what the file says."""
    counter: bool | None = None
    """Whether energy is a meter's running total, rather than the energy of each interval. Unset: inferred."""
    stamp: Literal["start", "end"] | None = None
    """Whether a row's time marks the `"start"` or the `"end"` of its interval. Unset: inferred."""


class TripColumns(Section):
    """
    These keys say which column of a table of trips holds what, here and in `history.trips`. Each takes a heading, a
    part of a heading, or a column's number. Those left unset are inferred.
    """

    vehicle: Cell | None = None
    """The vehicle's id."""
    departure: Cell | None = None
    """The time at which it leaves the depot, or is unplugged."""
    arrival: Cell | None = None
    """The time at which it is back, or is plugged in."""
    date: Cell | None = None
    """The date, where those two hold only times of day."""
    energy: Cell | None = None
    """The energy that the trip used, or that the session charged."""
    distance: Cell | None = None
    """The distance, from which the energy is estimated where none is given."""
    target: Cell | None = None
    """The state of charge to leave with, from 0 to 1 or in per cent."""


class TripHints(TableHints):
    """The hints for a table of trips whose layout cannot be inferred."""

    columns: TripColumns | None = None
    """Which column holds what, such as `{ arrival = "stop_time" }`."""
    rows: Literal["trips", "sessions"] | None = None
    """Whether the rows are `"trips"` or charging `"sessions"`. Unset: inferred."""
    unit: Literal["kWh", "Wh"] | None = None
    """The unit of the energy, `"kWh"` or `"Wh"`. Unset: what the file says, or else kWh."""
    kwh_per_km: Annotated[float, Field(gt=0, le=10)] = 1.1
    """The consumption by which a distance is converted to energy."""


class SeriesFile(SeriesHints):
    """A file of prices or power, with hints on how to read it."""

    file: Text
    """The file's path."""

    def __str__(self) -> str:
        return self.file


class TripsFile(TripHints):
    """A file of trips or charging sessions, with hints on how to read it."""

    file: Text
    """The file's path."""
    repair: bool | None = None
    """
    Whether untidy rows are repaired and reported, or refused. Unset: they are repaired, unless the header is canonical.
    """

    def __str__(self) -> str:
        return self.file


def _path_or(model: type[Section]) -> BeforeValidator:
    # Left to itself, a union gives one error for each of its members.
    def choose(value: Any) -> Any:
        if isinstance(value, dict | model):
            return model.model_validate(value)
        if not isinstance(value, str):
            raise ValueError('must be a path in quotes, or a table such as { file = "data.csv" }')
        return TypeAdapter(Text).validate_python(value)

    return BeforeValidator(choose)


SeriesSource = Annotated[str | SeriesFile, _path_or(SeriesFile)]
TripsSource = Annotated[str | TripsFile, _path_or(TripsFile)]

"""How the site file says where a user's own file is, and settles what is ambiguous in it."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from voltyard.controller.site.fields import Section, Text


def zone_named(name: str) -> tzinfo:
    """From a name such as `Europe/Berlin`, or an offset such as `+01:00` for a clock with no summer time."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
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
    """For any table."""

    zone: Annotated[Text, AfterValidator(_zone)] | None = None
    """Of times with no offset, such as `"UTC"` or `"+01:00"`. Unset: what the heading says, or the site's."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/03. Unset: inferred."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Unset: inferred."""
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    """Such as `"cp1250"`. Unset: inferred."""
    sheet: Cell | None = None
    """The sheet of a workbook, or the file in a zip archive. Unset: the one that holds a table."""
    only: dict[str, Cell] | None = None
    """Read only the rows with these values in these columns, such as `{ fleet = "north" }`."""


class SeriesHints(TableHints):
    """For prices or power whose layout cannot be inferred."""

    column: Cell | None = None
    """The values' heading, a part of it, or the column's number. Unset: inferred."""
    unit: Text | None = None
    """Such as `"kW"`, `"Wh"`, `"EUR/MWh"` or `"ct/kWh"`. Unset: what the file says."""
    counter: bool | None = None
    """Whether energy is a meter's running total, rather than each interval's own. Unset: inferred."""
    stamp: Literal["start", "end"] | None = None
    """Which edge of its interval a row's time marks. Unset: inferred."""


class TripColumns(Section):
    """Each is a heading, a part of one, or a column's number. Those left unset are inferred."""

    vehicle: Cell | None = None
    """The vehicle's id."""
    departure: Cell | None = None
    """When it leaves the depot, or is unplugged."""
    arrival: Cell | None = None
    """When it is back, or is plugged in."""
    date: Cell | None = None
    """The day, where those two hold only times of day."""
    energy: Cell | None = None
    """What the trip used, or the session charged."""
    distance: Cell | None = None
    """Stands in where there is no energy."""
    target: Cell | None = None
    """The state of charge to leave with, from 0 to 1 or in per cent."""


class TripHints(TableHints):
    """For a table of trips whose layout cannot be inferred."""

    columns: TripColumns | None = None
    """Which column holds what, such as `{ arrival = "stop_time" }`."""
    rows: Literal["trips", "sessions"] | None = None
    """Whether a row is a time away or a charging session. Unset: inferred."""
    unit: Literal["kWh", "Wh"] | None = None
    """Of the energy. Unset: what the file says, or kWh."""
    kwh_per_km: Annotated[float, Field(gt=0, le=10)] = 1.1
    """Turns a distance into energy."""


class SeriesFile(SeriesHints):
    """A file of prices or power, with hints."""

    file: Text
    """Its path."""

    def __str__(self) -> str:
        return self.file


class TripsFile(TripHints):
    """A file of trips or charging sessions, with hints."""

    file: Text
    """Its path."""
    repair: bool | None = None
    """Whether untidy rows are repaired and reported, or refused. Unset: repaired, unless the header is canonical."""

    def __str__(self) -> str:
        return self.file


def _path_or(model: type[Section]) -> BeforeValidator:
    # Left to itself, a union complains once for each of its members.
    def choose(value: Any) -> Any:
        if isinstance(value, dict | model):
            return model.model_validate(value)
        if not isinstance(value, str):
            raise ValueError('must be a path in quotes, or a table such as { file = "data.csv" }')
        return TypeAdapter(Text).validate_python(value)

    return BeforeValidator(choose)


SeriesSource = Annotated[str | SeriesFile, _path_or(SeriesFile)]
TripsSource = Annotated[str | TripsFile, _path_or(TripsFile)]

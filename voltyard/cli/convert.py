"""The command `convert`."""

import csv
import re
import sys
from collections.abc import Sequence
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.trips import HEADER, read_trips
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints, TableHints, TripColumns, TripHints, zone_named
from voltyard.controller.timebase import iso

Hints = TypeVar("Hints", bound=TableHints)


class Kind(StrEnum):
    PRICES = "prices"
    POWER = "power"
    TRIPS = "trips"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def convert(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx, JSON, XML or MSCONS; it may be zipped.")],
    kind: Annotated[Kind, typer.Option(help="What the file holds.")],
    timezone: Annotated[str, _option("TZ", "The site's, such as Europe/Berlin: for the output, and for local times.")],
    column: Annotated[str | None, _option("NAME", "The values' heading, a part of it, or its number.")] = None,
    unit: Annotated[str | None, _option("UNIT", "Such as kW, Wh, EUR/MWh or ct/kWh.")] = None,
    counter: Annotated[bool | None, typer.Option(help="Whether energy is a meter's running total.")] = None,
    stamp: Annotated[str | None, _option("start|end", "Which edge of its interval a time marks.")] = None,
    zone: Annotated[str | None, _option("TZ", "Of the file's times, such as UTC or +01:00, if not the site's.")] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "How to read 01/02/03.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("NAME", "Of a workbook, or the file in a zip archive.")] = None,
    only: Annotated[list[str] | None, _option("COLUMN=VALUE", "Read only such rows.")] = None,
    columns: Annotated[list[str] | None, _option("ROLE=NAME", "For trips, such as arrival=stop_time.")] = None,
    rows: Annotated[str | None, _option("trips|sessions", "For trips: what a row is.")] = None,
    kwh_per_km: Annotated[float | None, _option("X", "For trips with only a distance. Unset: 1.1.")] = None,
    repair: Annotated[bool | None, typer.Option(help="For trips: repair untidy rows, or refuse them.")] = None,
) -> None:
    """Write a file of prices, power or trips as canonical CSV, and say how it was read."""
    try:
        site_zone = zone_named(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {timezone!r} {error}") from None
    given: dict[str, object] = {"column": column, "unit": unit, "counter": counter, "stamp": stamp, "zone": zone}
    given |= {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "rows": rows}
    given |= {"only": _pairs(only, "--only"), "columns": _pairs(columns, "--columns"), "kwh_per_km": kwh_per_km}
    try:
        if kind is Kind.TRIPS:
            table, report = _trips(file, _hints(TripHints, given, kind), site_zone, repair)
        else:
            table, report = _series(file, _hints(SeriesHints, given | {"repair": repair}, kind), site_zone, kind)
    except InputError as error:
        raise InputError(_as_options(str(error))) from None
    for line in (f"{file}:", *(f"  {each}" for each in report.how), *report.warnings):
        print(_as_options(line), file=sys.stderr)
    # The result is a file for this program to read again, whatever the terminal's own encoding.
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    csv.writer(sys.stdout, lineterminator="\n").writerows(table)


def _pairs(texts: list[str] | None, option: str) -> dict[str, str] | None:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"{option} {text}: write it as NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts or ())} or None


def _hints(model: type[Hints], given: dict[str, object], kind: Kind) -> Hints:
    try:
        return model.model_validate({name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if first["type"] == "extra_forbidden":
            cause = (
                f"is not for --kind {kind}"
                if len(first["loc"]) == 1
                else f"the roles are {', '.join(TripColumns.model_fields)}"
            )
        raise InputError(f"--{' '.join(map(str, first['loc'])).replace('_', '-')}: {cause}") from None


def _as_options(message: str) -> str:
    """The readers name a hint as the site file spells it."""

    def option(match: re.Match[str]) -> str:
        name, _, role = match[2].partition(".")
        return f"{match[1]}--{name.replace('_', '-')}" + f" {role}=NAME" * bool(role)

    return re.sub(r"(the hint |\(hint: )(\w+(?:\.\w+)?)", option, message)


def _plain(value: float | None) -> str:
    """With no exponent, and without the noise that a change of unit leaves."""
    return "" if value is None else f"{round(value, 7) + 0.0:.7f}".rstrip("0").rstrip(".")


def _series(file: Path, hints: SeriesHints, zone: tzinfo, kind: Kind) -> tuple[list[Sequence[str]], ReadLog]:
    read = read_series(file, "prices" if kind is Kind.PRICES else "power", hints, zone)
    if kind is Kind.PRICES and read.currency is None:
        read.report.warn(
            "names no currency, so the header says EUR; for another, set the hint unit, such as to SEK/kWh"
        )
    name = "power_kw" if kind is Kind.POWER else f"price_{(read.currency or 'eur').lower()}_per_mwh"
    pairs = zip(read.series.starts.tolist(), read.series.values.tolist(), strict=True)
    return [("time", name), *((iso(start, zone), _plain(value)) for start, value in pairs)], read.report


def _trips(file: Path, hints: TripHints, zone: tzinfo, repair: bool | None) -> tuple[list[Sequence[str]], ReadLog]:
    read = read_trips(file, hints, zone, None, repair=repair)
    pairs = sorted(
        ((name, trip) for name, own in read.trips.items() for trip in own),
        key=lambda pair: (pair[1].departure, pair[0]),
    )
    table: list[Sequence[str]] = [HEADER.split(",")]
    for name, trip in pairs:
        table.append(
            (
                name,
                iso(trip.departure, zone),
                iso(trip.arrival, zone),
                _plain(trip.energy_kwh),
                _plain(trip.departure_soc),
            )
        )
    return table, read.report

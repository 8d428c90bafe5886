"""The command `convert`, which rewrites a file of prices, power or trips as canonical CSV."""

import csv
import re
import sys
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.trips import HEADER, read_trips
from voltyard.cli.options import FileKind
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints, TableHints, TripColumns, TripHints, zone_named
from voltyard.controller.timebase import iso

Hints = TypeVar("Hints", bound=TableHints)
CsvRows = list[Sequence[str]]


def run_convert(
    file: Path,
    kind: FileKind,
    timezone: str,
    hints: Mapping[str, object],
    *,
    only: Sequence[str],
    columns: Sequence[str],
    repair: bool | None,
) -> None:
    """Writes the CSV to stdout, and an account of how the file was read to stderr.

    `hints` holds options by their names in a site file, with None for those that were not given. `only` and `columns`
    are hints too, but are still texts of the form NAME=VALUE.
    """
    site_zone = parse_timezone(timezone)
    hints = {**hints, "only": _parse_pairs(only, "--only"), "columns": _parse_pairs(columns, "--columns")}
    try:
        if kind is FileKind.TRIPS:
            rows, read_log = _convert_trips(file, _validate_hints(TripHints, hints, kind), site_zone, repair)
        else:
            # `repair` is no hint for a series. It is validated with them so that it is refused like any other.
            series_hints = _validate_hints(SeriesHints, {**hints, "repair": repair}, kind)
            rows, read_log = _convert_series(file, series_hints, site_zone, kind)
    except InputError as error:
        raise InputError(_spell_hints_as_options(str(error))) from None
    for line in (f"{file}:", *(f"  {each}" for each in read_log.how), *read_log.warnings):
        print(_spell_hints_as_options(line), file=sys.stderr)
    # The result is a file for this program to read again, whatever the terminal's own encoding.
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def parse_timezone(name: str) -> tzinfo:
    """Returns the zone that `--timezone` names, or raises InputError."""
    try:
        return zone_named(name)
    except ValueError as error:
        raise InputError(f"--timezone: {name!r} {error}") from None


def _parse_pairs(texts: Sequence[str], option: str) -> dict[str, str] | None:
    """Returns the NAME=VALUE texts of a repeated option as a mapping, or None if it was not given."""
    pairs = {}
    for text in texts:
        if "=" not in text:
            raise InputError(f"{option} {text}: write it as NAME=VALUE")
        name, _, value = text.partition("=")
        pairs[name.strip()] = value.strip()
    return pairs or None


def _validate_hints(model: type[Hints], hints: Mapping[str, object], kind: FileKind) -> Hints:
    """Returns the hints that were given as a `model`. Raises an InputError that names the first bad option."""
    try:
        return model.model_validate({name: value for name, value in hints.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] != "extra_forbidden":
            cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        elif len(first["loc"]) == 1:
            cause = f"is not for --kind {kind}"
        else:
            cause = f"the roles are {', '.join(TripColumns.model_fields)}"
        option = " ".join(map(str, first["loc"])).replace("_", "-")
        raise InputError(f"--{option}: {cause}") from None


def _spell_hints_as_options(message: str) -> str:
    """Rewrites each hint in a reader's message from the site file's spelling (`date_order`) to the option's."""

    def as_option(match: re.Match[str]) -> str:
        lead_in, hint = match.groups()
        name, _, role = hint.partition(".")
        option = f"--{name.replace('_', '-')}"
        return f"{lead_in}{option} {role}=NAME" if role else f"{lead_in}{option}"

    return re.sub(r"(the hint |\(hint: )(\w+(?:\.\w+)?)", as_option, message)


def _convert_series(file: Path, hints: SeriesHints, zone: tzinfo, kind: FileKind) -> tuple[CsvRows, ReadLog]:
    read = read_series(file, "prices" if kind is FileKind.PRICES else "power", hints, zone)
    if kind is FileKind.PRICES and read.currency is None:
        read.report.warn(
            "names no currency, so the header says EUR; for another, set the hint unit, such as to SEK/kWh"
        )
    heading = "power_kw" if kind is FileKind.POWER else f"price_{(read.currency or 'eur').lower()}_per_mwh"
    rows: CsvRows = [("time", heading)]
    for start, value in zip(read.series.starts.tolist(), read.series.values.tolist(), strict=True):
        rows.append((iso(start, zone), _format_number(value)))
    return rows, read.report


def _convert_trips(file: Path, hints: TripHints, zone: tzinfo, repair: bool | None) -> tuple[CsvRows, ReadLog]:
    read = read_trips(file, hints, zone, None, repair=repair)
    all_trips = [(vehicle, trip) for vehicle, trips in read.trips.items() for trip in trips]
    all_trips.sort(key=lambda pair: (pair[1].departure, pair[0]))
    rows: CsvRows = [HEADER.split(",")]
    for vehicle, trip in all_trips:
        times = iso(trip.departure, zone), iso(trip.arrival, zone)
        rows.append((vehicle, *times, _format_number(trip.energy_kwh), _format_number(trip.departure_soc)))
    return rows, read.report


def _format_number(value: float | None) -> str:
    """Returns the number with no exponent, and without the rounding noise that a change of unit leaves."""
    if value is None:
        return ""
    rounded = round(value, 7) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"{rounded:.7f}".rstrip("0").rstrip(".")

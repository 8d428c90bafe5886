"""Finds the columns of vehicles and times in a dispatcher's table or a charging back end's export."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.tables.date_formats import is_serial
from voltyard.adapters.files.tables.numbers import holds_numbers
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.tables.timestamps import holds_dates, holds_days, holds_times_of_day, join_date_and_time
from voltyard.controller.site.integrations.sources import TripColumns

CANONICAL_TARGET = "departure_soc"
"""The one canonical column that may be missing."""
CANONICAL_NAME_BY_ROLE = {
    "vehicle": "vehicle",
    "departure": "departure",
    "arrival": "arrival",
    "energy": "energy_kwh",
    "target": CANONICAL_TARGET,
}
HEADER = ",".join(CANONICAL_NAME_BY_ROLE.values())

# Patterns for column names, in English and German.
VEHICLE_PATTERNS = (
    r"^(vehicle|truck|lorry|bus|car|ev|asset|fahrzeug|lkw|kfz|fzg|wagen|zugmaschine)"
    r" ?(id|name|no|nr|number|nummer|kennung|bezeichnung)?$",
    r"kennzeichen|plate|registration|^reg( no)?$|\b(vin|fin)\b",
    r"id ?tag|rfid|token|\bcard\b|karte|evcc|\btag id\b",
)
"""Best first: a vehicle's name, its registration, and its charging card."""
DEPARTS = r"depart|abfahrt|ausfahrt|abreise|leav|unplug|plug(ged)? ?out|disconnect|ab(ge)?steck|aus(ge)?steck"
ARRIVES = (
    r"arriv|ankunft|rueckkehr|einfahrt|return|\bback\b|plug(ged)? ?in|\bconnect(ed|ion)?\b(?! (end|stop))"
    r"|[ai]n(ge)?steck"
)
STARTS = r"start|created|begin|anfang|\b(von|from|ab)\b"
ENDS = r"\bend|ende\b|stop|finish|\b(bis|to|until|an)\b"
TIME = rf"time|zeit|dat(e|um)|^({DEPARTS}|{ARRIVES}|{STARTS}|{ENDS})\w*$"
NOT_TIME = r"soc\b|percent|stand\b|\bk(m|wh)\b|ort$|place|location"
DURATION = "dauer|duration"
CHARGING_TIME = r"charging|\blade(start|beginn|ende)"


@dataclass(frozen=True)
class TimeSource:
    """The column with one of a row's two times, and the column with its date if that stands apart."""

    column: Column
    date: Column | None = None

    def with_date(self) -> Column:
        return self.column if self.date is None else join_date_and_time(self.date, self.column)


@dataclass(frozen=True)
class TripTimeColumns:
    """Where a row's two times are."""

    first: TimeSource
    second: TimeSource
    named_by_direction: bool
    """Whether they are named as the departure and the arrival, in that order, rather than as a start and an end."""
    second_is_duration: bool = False

    @property
    def share_a_date(self) -> bool:
        return self.second.date is not None and self.second.date in (self.first.date, self.first.column)


def _snake_case_names(table: Table) -> list[str]:
    return [re.sub(r"[\s-]+", "_", column.name.lower()) for column in table.columns]


def is_canonical(table: Table) -> bool:
    """Returns whether the table has the columns of the canonical header."""
    return set(CANONICAL_NAME_BY_ROLE.values()) - {CANONICAL_TARGET} <= set(_snake_case_names(table))


def with_canonical_names(table: Table, mapping: TripColumns) -> TripColumns:
    """Returns the user's mapping, completed by the canonical header if the table has it."""
    if not is_canonical(table):
        return mapping
    names = _snake_case_names(table)
    canonical = {}
    for role, name in CANONICAL_NAME_BY_ROLE.items():
        if names.count(name) > 1:
            raise table.error(f"has two columns named {name}")
        if name in names:
            canonical[role] = table.columns[names.index(name)].name
    if CANONICAL_TARGET not in names and not mapping.target:
        _check_for_misspelt_target(table, set(names) - set(CANONICAL_NAME_BY_ROLE.values()))
    return TripColumns(**canonical | mapping.model_dump(exclude_none=True))


def _check_for_misspelt_target(table: Table, other_names: set[str]) -> None:
    for name in get_close_matches(CANONICAL_TARGET, other_names, 1):
        message = f"has a column {quoted(name)}; did you mean {CANONICAL_TARGET}? If so, set the hint columns.target"
        if table.is_strict:
            raise table.error(message)
        if "soc" not in name:  # Otherwise it is considered as a target anyway.
            table.report.warn(message, [table.header_line])


def at_most_one(table: Table, columns: list[Column], role: str) -> Column | None:
    """Returns the only column, or None if there is none. Raises InputError if there are several."""
    if len(columns) > 1:
        raise table.error(f"{listed(columns)} could each be the {role}; set the hint columns.{role}")
    return columns[0] if columns else None


def find_vehicle_column(table: Table, mapping: TripColumns, site_vehicles: Collection[str]) -> Column:
    """Returns the column that holds most of the site's vehicles, or else the one with the most fitting name."""
    if mapping.vehicle:
        return table.find(mapping.vehicle, "columns.vehicle")

    def count_site_vehicles(column: Column) -> int:
        return len(set(column.cells).intersection(site_vehicles))

    named = [column for pattern in VEHICLE_PATTERNS for column in table.columns if column.named(pattern)]
    named = [column for column in named if column.sample] or named
    # Many columns hold small numbers, so a column with another name is only considered if it holds text.
    candidates = named + [column for column in table.columns if not holds_numbers(column)]
    best = max(candidates, key=count_site_vehicles, default=None)
    if best is None or not (best in named or count_site_vehicles(best)):
        raise table.error(f"has no column of vehicles among {listed(table.columns)}; set the hint columns.vehicle")
    return best


def find_trip_time_columns(table: Table, mapping: TripColumns) -> TripTimeColumns:
    """Returns the columns of a departure and an arrival, of a start and an end, or of a start and a duration."""
    days, moments = _day_and_moment_columns(table)
    first, second, named_by_direction = _find_two_times(table, moments, mapping)
    durations = [column for column in table.columns if column.named(DURATION) and column.sample]
    if first and second is None and len(durations) == 1:
        start = _time_source(table, first, days, mapping)
        return TripTimeColumns(start, TimeSource(durations[0]), named_by_direction, second_is_duration=True)
    if first is None or second is None or first is second:
        role = "departure" if first is None else "arrival"
        raise table.error(
            f"has no column with the time of {role} among {listed(table.columns)}; set the hint columns.{role}"
        )
    if not days and not mapping.date and holds_dates(first) and holds_times_of_day(second):
        return TripTimeColumns(TimeSource(first), TimeSource(second, date=first), named_by_direction)
    return TripTimeColumns(
        _time_source(table, first, days, mapping), _time_source(table, second, days, mapping), named_by_direction
    )


def _day_and_moment_columns(table: Table) -> tuple[list[Column], list[Column]]:
    """Returns the columns that hold only dates, and those that hold a time of day with or without its date."""
    timed = [column for column in table.columns if _holds_times(table, column)]
    days = [column for column in timed if _holds_only_days(column)]
    if not any(holds_times_of_day(column) or not column.cells for column in timed):
        # With no times of day beside them, dates at midnight are times in their own right.
        days = [column for column in days if not any(":" in cell for cell in column.sample)]
    return days, [column for column in timed if column not in days]


def _holds_times(table: Table, column: Column) -> bool:
    if not table.lines:  # An empty schedule has only its headings to go by.
        return not column.named(NOT_TIME)
    if holds_dates(column) or holds_times_of_day(column):
        return True
    return column.named(TIME) and bool(column.sample) and all(map(is_serial, column.sample))


def _holds_only_days(column: Column) -> bool:
    are_spreadsheet_days = all(re.fullmatch(r"\d{5}", cell) for cell in column.sample)
    return holds_days(column) or (are_spreadsheet_days and column.named(r"(date|datum)$"))


def _find_two_times(
    table: Table, moments: list[Column], mapping: TripColumns
) -> tuple[Column | None, Column | None, bool]:
    """Returns the departure and the arrival, and whether either is named as such. Failing that, a start and an end."""
    taken = [table.find(name, "columns") for name in (mapping.departure, mapping.arrival) if name]

    def find(pattern: str, role: str) -> Column | None:
        if hinted := getattr(mapping, role):
            return table.find(hinted, f"columns.{role}")
        found = [each for each in moments if each.named(pattern) and each not in taken and not each.named(DURATION)]
        # A vehicle is there for the whole session, and not only while it charges.
        return at_most_one(table, [each for each in found if not each.named(CHARGING_TIME)] or found, role)

    departure = find(DEPARTS, "departure")
    arrival = find(ARRIVES, "arrival")
    if departure is None and arrival is None:
        return find(STARTS, "departure"), find(ENDS, "arrival"), False
    taken.extend(filter(None, (departure, arrival)))
    # Beside "plugged in", an "end" is the departure. Beside "unplugged", a "start" is the arrival.
    departure = departure or find(STARTS, "departure") or find(ENDS, "departure")
    arrival = arrival or find(ENDS, "arrival") or find(STARTS, "arrival")
    return departure, arrival, True


def _time_source(table: Table, column: Column, days: list[Column], mapping: TripColumns) -> TimeSource:
    """Pairs a column of times of day with its dates: those named for the same edge, or else those named for neither."""
    if column in days and table.lines:
        raise table.error(f"{column} holds dates with no time of day")
    if holds_dates(column) or not column.sample or all(map(is_serial, column.sample)):
        return TimeSource(column)
    if mapping.date:
        return TimeSource(column, table.find(mapping.date, "columns.date"))
    edges = (DEPARTS, ARRIVES, STARTS, ENDS)
    of_same_edge = [day for day in days if any(day.named(edge) and column.named(edge) for edge in edges)]
    of_no_edge = [day for day in days if not any(map(day.named, edges))]
    date = at_most_one(table, of_same_edge or of_no_edge or days, "date")
    if date is None and holds_times_of_day(column):
        raise table.error(f"{column} holds times of day, and no column their dates; set the hint columns.date")
    return TimeSource(column, date)

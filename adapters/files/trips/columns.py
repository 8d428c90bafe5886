"""Which column of a dispatcher's or a back end's table holds what."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.tables.numbers import holds_numbers
from voltyard.adapters.files.tables.spelling import is_serial
from voltyard.adapters.files.tables.stamps import holds_clocks, holds_dates, holds_days
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.controller.site.integrations.sources import TripColumns

HEADER = "vehicle,departure,arrival,energy_kwh,departure_soc"

VEHICLE = (
    r"^(vehicle|truck|lorry|bus|car|ev|asset|fahrzeug|lkw|kfz|fzg|wagen|zugmaschine)"
    r" ?(id|name|no|nr|number|nummer|kennung|bezeichnung)?$",
    r"kennzeichen|plate|registration|^reg( no)?$|\b(vin|fin)\b",
    r"id ?tag|rfid|token|\bcard\b|karte|evcc|\btag id\b",
)
DEPARTS = r"depart|abfahrt|ausfahrt|abreise|leav|unplug|plug(ged)? ?out|disconnect|ab(ge)?steck|aus(ge)?steck"
ARRIVES = (
    r"arriv|ankunft|rueckkehr|einfahrt|return|\bback\b|plug(ged)? ?in|\bconnect(ed|ion)?\b(?! (end|stop))"
    r"|[ai]n(ge)?steck"
)
STARTS = r"start|created|begin|anfang|\b(von|from|ab)\b"
ENDS = r"\bend|ende\b|stop|finish|\b(bis|to|until|an)\b"


@dataclass(frozen=True)
class Edge:
    """One end of a row's time."""

    column: Column
    date: Column | None = None
    """Where the column holds only times of day."""


@dataclass(frozen=True)
class Times:
    first: Edge
    second: Edge
    named: bool
    """They are called departure and arrival, in that order, rather than start and end."""
    lasts: bool = False
    """The second is a duration."""

    @property
    def share_a_date(self) -> bool:
        return self.second.date is not None and self.second.date in (self.first.date, self.first.column)


def _spelt(table: Table) -> list[str]:
    return [re.sub(r"[\s-]+", "_", column.name.lower()) for column in table.columns]


def is_canonical(table: Table) -> bool:
    return set(HEADER.split(",")[:-1]) <= set(_spelt(table))


def with_canonical(table: Table, mapping: TripColumns) -> TripColumns:
    """The canonical header is a mapping in itself, whatever further columns are called."""
    if not is_canonical(table):
        return mapping
    names, known = _spelt(table), HEADER.split(",")
    for name in known:
        if names.count(name) > 1:
            raise table.error(f"has two columns named {name}")
    if known[-1] not in names and not mapping.target:
        for name in get_close_matches(known[-1], set(names) - set(known), 1):
            doubt = f"has a column {quoted(name)}; did you mean {known[-1]}? If so, set the hint columns.target"
            if table.faults is None:
                raise table.error(doubt)
            if "soc" not in name:
                table.report.warn(doubt, [table.header_line])
    roles = zip(("vehicle", "departure", "arrival", "energy", "target"), known, strict=True)
    own = {role: table.columns[names.index(name)].name for role, name in roles if name in names}
    return TripColumns(**own | mapping.model_dump(exclude_none=True))


def one_of(table: Table, found: list[Column], role: str) -> Column | None:
    if len(found) > 1:
        raise table.error(f"{listed(found)} could each be the {role}; set the hint columns.{role}")
    return found[0] if found else None


def vehicle_column(table: Table, mapping: TripColumns, known: Collection[str]) -> Column:
    if mapping.vehicle:
        return table.find(mapping.vehicle, "columns.vehicle")
    named = [each for pattern in VEHICLE for each in table.columns if each.named(pattern)]
    named = [each for each in named if each.sample] or named
    # Small numbers are in many columns, so only names can tell an unlabelled one.
    candidates = named + [each for each in table.columns if not holds_numbers(each)]
    best = max(candidates, key=lambda each: len(set(each.cells).intersection(known)), default=None)
    if best is None or not (best in named or set(best.cells).intersection(known)):
        raise table.error(f"has no column of vehicles among {listed(table.columns)}; set the hint columns.vehicle")
    return best


def time_columns(table: Table, mapping: TripColumns) -> Times:
    timed = [each for each in table.columns if _holds_times(table, each)]
    days = [each for each in timed if _holds_only_days(each)]
    if not any(holds_clocks(each) or not each.cells for each in timed):
        # With no times of day beside them, dates at midnight are times in their own right.
        days = [each for each in days if not any(":" in cell for cell in each.sample)]
    moments = [each for each in timed if each not in days]

    def side(pattern: str, role: str) -> Column | None:
        hinted = getattr(mapping, role)
        found = [
            each for each in moments if each.named(pattern) and each not in taken and not each.named("dauer|duration")
        ]
        # A vehicle is there for the whole session, and not only while it charges.
        found = [each for each in found if not each.named(r"charging|\blade(start|beginn|ende)")] or found
        return table.find(hinted, f"columns.{role}") if hinted else one_of(table, found, role)

    taken = [table.find(name, "columns") for name in (mapping.departure, mapping.arrival) if name]
    first, second = side(DEPARTS, "departure"), side(ARRIVES, "arrival")
    named = bool(first or second)
    taken += [each for each in (first, second) if each]
    # Beside "plugged in", an "end" is the departure.
    if first is None:
        first = side(STARTS, "departure") or (side(ENDS, "departure") if second else None)
    if second is None:
        second = side(ENDS, "arrival") or (side(STARTS, "arrival") if named else None)
    lasting = [each for each in table.columns if each.named("dauer|duration") and each.sample]
    if first and second is None and len(lasting) == 1:
        edge = _edge(table, first, days, mapping)
        return Times(edge, Edge(lasting[0]), named, lasts=True)
    if first is None or second is None or first is second:
        role = "departure" if first is None else "arrival"
        raise table.error(
            f"has no column with the time of {role} among {listed(table.columns)}; set the hint columns.{role}"
        )
    if not days and not mapping.date and holds_dates(first) and holds_clocks(second):
        return Times(Edge(first), Edge(second, first), named)
    return Times(_edge(table, first, days, mapping), _edge(table, second, days, mapping), named)


def _holds_only_days(column: Column) -> bool:
    counted = all(re.fullmatch(r"\d{5}", cell) for cell in column.sample)
    return holds_days(column) or (counted and column.named(r"(date|datum)$"))


def _holds_times(table: Table, column: Column) -> bool:
    if not table.lines:
        return not column.named(r"soc\b|percent|stand\b|\bk(m|wh)\b|ort$|place|location")
    counted = column.named(rf"time|zeit|dat(e|um)|^({DEPARTS}|{ARRIVES}|{STARTS}|{ENDS})\w*$") and bool(column.sample)
    return holds_dates(column) or holds_clocks(column) or (counted and all(map(is_serial, column.sample)))


def _edge(table: Table, column: Column, days: list[Column], mapping: TripColumns) -> Edge:
    if column in days and table.lines:
        raise table.error(f"{column} holds dates with no time of day")
    if holds_dates(column) or not column.sample or all(map(is_serial, column.sample)):
        return Edge(column)
    if mapping.date:
        return Edge(column, table.find(mapping.date, "columns.date"))
    sides = (DEPARTS, ARRIVES, STARTS, ENDS)
    own = [each for each in days if any(each.named(side) and column.named(side) for side in sides)]
    date = one_of(table, own or [each for each in days if not any(map(each.named, sides))] or days, "date")
    if date is None and holds_clocks(column):
        raise table.error(f"{column} holds times of day, and no column their dates; set the hint columns.date")
    return Edge(column, date)

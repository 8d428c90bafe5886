"""Which column of a dispatcher's or a back end's table holds what."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

from adapters.files.report import listed
from adapters.files.tables.numbers import holds_numbers, unit_in_cells
from adapters.files.tables.spelling import is_serial
from adapters.files.tables.stamps import holds_clocks, holds_dates, holds_days
from adapters.files.tables.table import Column, Table
from controller.site.sources import TripColumns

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
STARTS = r"start|begin|anfang|\b(von|from|ab)\b"
ENDS = r"\bend|ende\b|stop|finish|\b(bis|to|until|an)\b"
ENERGY = r"\b[km]?wh\b|energ|verbrauch|consum|geladen|lademenge"
NOT_ENERGY = (
    r"\b(k?m|mi|kw|l|liter|percent|soc|eur|ct|avg)\b|100 ?km|\bk?wh (per|pro|je)\b|price|preis|cost|kosten"
    r"|tarif|capacit|kapazit|batter|diesel|fuel|kraftstoff|rekup|recup|regen"
)
METER = r"meter|zaehler|\b(start|stop) value"
DISTANCE = r"dist|strecke|entfernung|kilomet|mileage|odomet|tacho|fahrleistung|\b(km|mi|miles)\b"
NOT_DISTANCE = r"k?wh\b|\bkm h\b|kmh|speed|geschwind|range|reichweite|\b(per|pro|je|100|eur)\b"
ODOMETER = r"odomet|tacho|stand\b"
CHARGE = (
    r"soc\b|\bso c\b|state of charge|lade(zu)?stand|ladeziel|akku|batter.* (level|percent)"
    r"|(target|ziel).* percent|^(target|charge target)$"
)
TARGET = r"target|ziel|soll|requir|desired|wunsch"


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


def canonical_columns(table: Table) -> dict[str, Column] | None:
    names = [re.sub(r"[\s-]+", "_", column.name.lower()) for column in table.columns]
    *required, target = known = HEADER.split(",")
    if not set(required) <= set(names):
        return None
    for name in known:
        if names.count(name) > 1:
            raise table.error(f"has two columns named {name}")
    if target not in names and not any(column.named(CHARGE) and column.named(TARGET) for column in table.columns):
        for name in get_close_matches(target, set(names) - set(known), 1):
            raise table.error(f"has a column {name!r}; did you mean {target}?")
    return {name: column for name, column in zip(names, table.columns, strict=True) if name in known}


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
    days = [each for each in timed if holds_days(each) or (not table.lines and each.named(r"(date|datum)$"))]
    if not any(holds_clocks(each) or not each.cells for each in timed):
        # With no times of day beside them, dates at midnight are times in their own right.
        days = [each for each in days if not any(":" in cell for cell in each.sample)]
    moments = [each for each in timed if each not in days]

    def side(pattern: str, role: str) -> Column | None:
        hinted = getattr(mapping, role)
        found = [each for each in moments if each.named(pattern) and each not in taken]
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
    if first is None or second is None or first is second:
        role = "departure" if first is None else "arrival"
        raise table.error(
            f"has no column with the time of {role} among {listed(table.columns)}; set the hint columns.{role}"
        )
    return Times(_edge(table, first, days, mapping), _edge(table, second, days, mapping), named)


def _holds_times(table: Table, column: Column) -> bool:
    if not table.lines:
        return not column.named(f"{CHARGE}|{DISTANCE}|{ENERGY}|ort$|place|location")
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


def _numeric(table: Table, pattern: str, but: str) -> list[Column]:
    def fits(column: Column) -> bool:
        in_cells = re.search(pattern, unit_in_cells(column).lower())
        return bool(column.named(pattern) or in_cells) and not column.named(but)

    return [each for each in table.columns if fits(each) and (holds_numbers(each) or not table.lines)]


def _amount(table: Table, found: list[Column], readings: list[Column], role: str, unit: str) -> list[Column]:
    """One column, or a counter's readings at the start and the end."""
    opening = [each for each in readings if each.named(f"{STARTS}|{DEPARTS}")]
    closing = [each for each in readings if each.named(f"{ENDS}|{ARRIVES}")]
    paired = opening + closing if len(opening) == len(closing) == 1 else []
    found = [each for each in found if each not in paired and not each.named(rf"\bmeter\b|zaehler|{ODOMETER}")]
    column = one_of(table, [each for each in found if each.named(unit)] or found, role)
    return [column] if column else paired


def energy_columns(table: Table, mapping: TripColumns, sessions: bool) -> list[Column]:
    if mapping.energy:
        return [table.find(mapping.energy, "columns.energy")]
    if mapping.distance:
        return []
    found = _numeric(table, ENERGY, NOT_ENERGY + ("" if sessions else "|charged|geladen"))
    return _amount(table, found, _numeric(table, METER, f"{NOT_ENERGY}|{DISTANCE}"), "energy", r"wh\b")


def distance_columns(table: Table, mapping: TripColumns, needed: bool) -> list[Column]:
    if mapping.distance:
        return [table.find(mapping.distance, "columns.distance")]
    found = _numeric(table, DISTANCE, NOT_DISTANCE)
    unit = r"\b(km|kilomet\w+|mi|miles)\b"
    if not needed and len(found) > 1 and sum(each.named(unit) for each in found) != 1:
        return []
    return _amount(table, found, found, "distance", unit)


def target_column(table: Table, mapping: TripColumns, sessions: bool) -> Column | None:
    if mapping.target:
        return table.find(mapping.target, "columns.target")
    found = [each for each in table.columns if each.named(CHARGE) and holds_numbers(each)]
    for pattern in (TARGET, f"{DEPARTS}|{ENDS if sessions else STARTS}"):
        if column := one_of(table, [each for each in found if each.named(pattern)], "target"):
            return column
    return None

"""Which columns hold a trip's energy, distance and target."""

import re

from voltyard.adapters.files.tables.numbers import holds_numbers, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.trips.columns import ARRIVES, DEPARTS, ENDS, STARTS, one_of
from voltyard.controller.site.integrations.sources import TripColumns

ENERGY = r"\b[km]?wh\b|energ|verbrauch|consum|geladen|lademenge"
NOT_ENERGY = (
    r"\b(k?m|mi|kw|l|liter|percent|soc|eur|ct|avg|co2)\b|100 ?km|\bk?wh (per|pro|je)\b|price|preis|cost|kosten"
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

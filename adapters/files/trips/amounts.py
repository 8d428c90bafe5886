"""Finds the columns of energy, distance and target in a table of trips, and reads them.

An energy or a distance stands in one column, or is the difference between two readings of a meter or an odometer. So
it is passed around as a list of columns: none, one, or the readings at the start and at the end.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.numbers import holds_numbers, read_numbers, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.trips.columns import ARRIVES, DEPARTS, ENDS, STARTS, at_most_one, is_canonical
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import Floats

# Patterns for column names, in English and German.
ENERGY = r"\b[km]?wh\b|energ|verbrauch|consum|geladen|lademenge"
NOT_ENERGY = (
    r"\b(k?m|mi|kw|l|liter|percent|soc|eur|ct|avg|co2)\b|100 ?km|\bk?wh (per|pro|je)\b|price|preis|cost|kosten"
    r"|tarif|capacit|kapazit|batter|diesel|fuel|kraftstoff|rekup|recup|regen"
)
CHARGED = "charged|geladen"
ENERGY_UNIT = r"wh\b"
METER = r"meter|zaehler|\b(start|stop) value"
DISTANCE = r"dist|strecke|entfernung|kilomet|mileage|odomet|tacho|fahrleistung|\b(km|mi|miles)\b"
NOT_DISTANCE = r"k?wh\b|\bkm h\b|kmh|speed|geschwind|range|reichweite|\b(per|pro|je|100|eur)\b"
DISTANCE_UNIT = r"\b(km|kilomet\w+|mi|miles)\b"
ODOMETER = r"odomet|tacho|stand\b"
RUNNING_TOTAL = rf"\bmeter\b|zaehler|{ODOMETER}"
STATE_OF_CHARGE = (
    r"soc\b|\bso c\b|state of charge|lade(zu)?stand|ladeziel|akku|batter.* (level|percent)"
    r"|(target|ziel).* percent|^(target|charge target)$"
)
TARGET = r"target|ziel|soll|requir|desired|wunsch"

MAX_KWH = 1e7
# Beyond these, a column that names no unit is probably not in kWh or km.
MAX_USUAL_KWH = 3000
MIN_USUAL_KWH_PER_KM = 0.5
MAX_USUAL_KWH_PER_KM = 5

TO_KWH = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
TO_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
ENERGY_UNIT_NAMES = {"kwh": "kWh", "wh": "Wh", "mwh": "MWh"}


@dataclass(frozen=True)
class Amounts:
    """The amounts of each row. A distance or a target that is not given is NaN."""

    energies_kwh: Floats
    distances_km: Floats
    target_socs: Floats
    targets_are_required: bool
    """Whether the targets were asked for, rather than being states of charge that were recorded."""


def read_amounts(table: Table, hints: TripHints, mapping: TripColumns, are_sessions: bool) -> Amounts:
    """Returns each row's energy, distance and target. A missing energy is estimated from the distance."""
    # The canonical format has no further columns, and no per cent.
    only_canonical = is_canonical(table) and table.is_strict and hints.columns is None
    energy = _find_energy_columns(table, mapping, are_sessions)
    distance = [] if are_sessions or only_canonical else _find_distance_columns(table, mapping, is_needed=not energy)
    if only_canonical and not mapping.target:
        target = None
        _warn_of_ignored_target(table)
    else:
        target = _find_target_column(table, mapping, are_sessions)
    if not energy and not distance:
        wanted = "energy" if are_sessions else "energy or distance"
        raise table.error(f"has no column of {wanted}; set the hint columns.energy")
    energies_kwh, distances_km = _read_energies_and_distances(table, energy, distance, hints)
    return Amounts(
        energies_kwh=energies_kwh,
        distances_km=distances_km,
        target_socs=_read_targets(table, target, may_be_per_cent=not only_canonical),
        targets_are_required=target is not None and bool(mapping.target or target.named(TARGET)),
    )


def _find_energy_columns(table: Table, mapping: TripColumns, are_sessions: bool) -> list[Column]:
    if mapping.energy:
        return [table.find(mapping.energy, "columns.energy")]
    if mapping.distance:
        return []
    # In a table of trips, what was charged is not what the trip used.
    candidates = _numeric_columns(table, ENERGY, unless=NOT_ENERGY if are_sessions else f"{NOT_ENERGY}|{CHARGED}")
    meter_readings = _numeric_columns(table, METER, unless=f"{NOT_ENERGY}|{DISTANCE}")
    return _amount_or_readings(table, candidates, meter_readings, "energy", ENERGY_UNIT)


def _find_distance_columns(table: Table, mapping: TripColumns, is_needed: bool) -> list[Column]:
    if mapping.distance:
        return [table.find(mapping.distance, "columns.distance")]
    candidates = _numeric_columns(table, DISTANCE, unless=NOT_DISTANCE)
    is_ambiguous = len(candidates) > 1 and sum(column.named(DISTANCE_UNIT) for column in candidates) != 1
    if is_ambiguous and not is_needed:
        return []
    return _amount_or_readings(table, candidates, candidates, "distance", DISTANCE_UNIT)


def _numeric_columns(table: Table, pattern: str, unless: str) -> list[Column]:
    """Returns the columns of numbers whose name, or the unit in whose cells, matches the pattern."""
    return [
        column
        for column in table.columns
        if (column.named(pattern) or re.search(pattern, unit_in_cells(column).lower()))
        and not column.named(unless)
        and (holds_numbers(column) or not table.lines)
    ]


def _amount_or_readings(
    table: Table, candidates: list[Column], readings: list[Column], role: str, unit: str
) -> list[Column]:
    """Returns the one column with the amount, or else a counter's readings at the start and the end, or else none."""
    at_start = [column for column in readings if column.named(f"{STARTS}|{DEPARTS}")]
    at_end = [column for column in readings if column.named(f"{ENDS}|{ARRIVES}")]
    pair = at_start + at_end if len(at_start) == len(at_end) == 1 else []
    amounts = [column for column in candidates if column not in pair and not column.named(RUNNING_TOTAL)]
    amount = at_most_one(table, [column for column in amounts if column.named(unit)] or amounts, role)
    return [amount] if amount else pair


def _find_target_column(table: Table, mapping: TripColumns, are_sessions: bool) -> Column | None:
    """Returns the state of charge that is named as a target, or else the one at departure."""
    if mapping.target:
        return table.find(mapping.target, "columns.target")
    socs = [column for column in table.columns if column.named(STATE_OF_CHARGE) and holds_numbers(column)]
    at_departure = f"{DEPARTS}|{ENDS if are_sessions else STARTS}"
    for pattern in (TARGET, at_departure):
        if target := at_most_one(table, [column for column in socs if column.named(pattern)], "target"):
            return target
    return None


def _warn_of_ignored_target(table: Table) -> None:
    ignored = [column for column in table.columns if column.named(STATE_OF_CHARGE) and column.named(TARGET)]
    if ignored:
        table.report.warn(f"{ignored[0]} is passed over; if it is the target, set the hint columns.target")


def _read_energies_and_distances(
    table: Table, energy: list[Column], distance: list[Column], hints: TripHints
) -> tuple[Floats, Floats]:
    energy_unit = hints.unit.lower() if hints.unit else _stated_unit(energy, TO_KWH)
    distance_unit = _stated_unit(distance, TO_KM) or "km"
    energies_kwh = _read_amount(table, energy, TO_KWH, energy_unit or "kwh")
    # A row that gives its energy can do without its distance, so errors in the distance are then discarded.
    distances_km = _read_amount(replace(table, row_errors={}) if energy else table, distance, TO_KM, distance_unit)
    if energy:
        if energy_unit is None:
            _check_plausible_as_kwh(table, energy[-1], energies_kwh, distances_km)
        table.report.note(f"energy in {ENERGY_UNIT_NAMES[energy_unit or 'kwh']} from {_describe(energy)}")

    is_estimated = np.isnan(energies_kwh) & ~np.isnan(distances_km)
    if is_estimated.any():
        energies_kwh = np.where(is_estimated, distances_km * hints.kwh_per_km, energies_kwh)
        if np.median(energies_kwh[is_estimated]) > MAX_USUAL_KWH:
            raise table.error(
                f"{distance[-1]} is too large for trips in {distance_unit}; is it in metres, or an odometer?"
            )
        rule = f"{hints.kwh_per_km:g} kWh/km (hint: kwh_per_km) times {_describe(distance)} in {distance_unit}"
        if energy:
            lines = np.array(table.lines)[is_estimated].tolist()
            table.report.warn(f"the energy is {rule}, since none is given", lines)
        else:
            table.report.note(f"energy is {rule}")
    _reject_impossible_energies(table, (energy or distance)[-1], energies_kwh)
    return energies_kwh, distances_km


def _stated_unit(columns: list[Column], factors: dict[str, float]) -> str | None:
    for column in columns:
        for word in (*column.key.split(), *column.subheadings, unit_in_cells(column)):
            unit = word.lower().strip("[]()")
            if unit in factors:
                return unit
    return None


def _read_amount(table: Table, columns: list[Column], factors: dict[str, float], unit: str) -> Floats:
    if not columns:
        return np.full(len(table.lines), np.nan)
    values = [read_numbers(table, column, factors, factors[unit]) for column in columns]
    return values[0] if len(values) == 1 else np.asarray(values[1] - values[0])


def _describe(columns: list[Column]) -> str:
    return " less ".join(map(str, reversed(columns)))


def _unquoted(column: Column) -> str:
    return str(column)[1:-1]


def _check_plausible_as_kwh(table: Table, column: Column, energies_kwh: Floats, distances_km: Floats) -> None:
    has_energy = energies_kwh > 0
    if has_energy.any() and np.median(energies_kwh[has_energy]) > MAX_USUAL_KWH:
        raise table.error(f"{column} names no unit, and its values are large for kWh; set the hint unit")
    has_both = has_energy & (distances_km > 0)
    if has_both.any():
        kwh_per_km = np.median(energies_kwh[has_both] / distances_km[has_both])
        if not MIN_USUAL_KWH_PER_KM <= kwh_per_km <= MAX_USUAL_KWH_PER_KM:
            raise table.error(
                f"{column} names no unit, and as kWh it gives {kwh_per_km:.2g} kWh/km; set the hint unit,"
                " or the hint columns.distance to go by the distance"
            )


def _reject_impossible_energies(table: Table, column: Column, energies_kwh: Floats) -> None:
    is_possible = (energies_kwh >= 0) & (energies_kwh <= MAX_KWH)
    for row in np.flatnonzero(~is_possible).tolist():
        bound = f"within the limit of {MAX_KWH:g}" if energies_kwh[row] > 0 else "0 or more"
        table.reject_row(row, f"{_unquoted(column)} must be {bound}, not {quoted(column.cells[row])}")


def _read_targets(table: Table, column: Column | None, may_be_per_cent: bool) -> Floats:
    """Returns the targets from 0 to 1."""
    if column is None:
        return np.full(len(table.lines), np.nan)
    values = read_numbers(table, column, {"%": 1})
    has_per_cent_sign = np.array([cell.endswith("%") for cell in column.cells], dtype=bool)
    # A workbook stores 80 % as 0.8, whatever the heading says, so the values decide.
    in_per_cent = may_be_per_cent and 2 * np.sum(values > 1) > np.sum(values > 0)
    targets = np.where(has_per_cent_sign | in_per_cent, values / 100, values)
    table.report.note(f"targets from {column}{' in per cent' if in_per_cent or has_per_cent_sign.any() else ''}")
    is_stray_fraction = in_per_cent & ~has_per_cent_sign & (values > 0) & (values <= 1)
    scale = "the others are in per cent, up to 100" if in_per_cent else "it runs from 0 to 1; write 80 % as 0.8"
    for row in np.flatnonzero((targets < 0) | (targets > 1) | is_stray_fraction).tolist():
        table.reject_row(row, f"{_unquoted(column)} is {values[row]:g}, but {scale}")
    return targets

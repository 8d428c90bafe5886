"""Each row's energy, distance and target."""

from dataclasses import replace

import numpy as np

from voltyard.adapters.files.read_log import quoted
from voltyard.adapters.files.tables.numbers import read_numbers, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.adapters.files.trips.amount_columns import CHARGE, TARGET, distance_columns, energy_columns, target_column
from voltyard.adapters.files.trips.columns import is_canonical
from voltyard.controller.site.integrations.sources import TripColumns, TripHints
from voltyard.controller.timebase import Floats

MAX_KWH = 1e7
MAX_USUAL_KWH = 3000
USUAL_KWH_PER_KM = 0.5, 5
KWH = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}


def read_amounts(
    table: Table, hints: TripHints, mapping: TripColumns, sessions: bool
) -> tuple[Floats, Floats, Floats, bool]:
    """In kWh, in km and from 0 to 1, of which the last two may be NaN; and whether the targets are demands."""
    # The canonical format has no further columns, and no per cent.
    plain = is_canonical(table) and table.faults is None and hints.columns is None
    energy = energy_columns(table, mapping, sessions)
    distance = [] if sessions or plain else distance_columns(table, mapping, needed=not energy)
    target = None if plain and not mapping.target else target_column(table, mapping, sessions)
    if (
        plain
        and not target
        and (named := [each for each in table.columns if each.named(CHARGE) and each.named(TARGET)])
    ):
        table.report.warn(f"{named[0]} is passed over; if it is the target, set the hint columns.target")
    demanded = target is not None and bool(mapping.target or target.named(TARGET))
    return *_energies(table, energy, distance, hints, sessions), _targets(table, target, fractions=plain), demanded


def _amount(table: Table, columns: list[Column], units: dict[str, float], unit: str) -> Floats:
    if not columns:
        return np.full(len(table.lines), np.nan)
    values = [read_numbers(table, column, units, units[unit]) for column in columns]
    return values[0] if len(values) == 1 else np.asarray(values[1] - values[0])


def _unit(columns: list[Column], units: dict[str, float]) -> str | None:
    said = [
        word
        for each in columns
        for word in (*each.key.split(), *map(str.lower, each.more), unit_in_cells(each).lower())
    ]
    return next((word.strip("[]()") for word in said if word.strip("[]()") in units), None)


def _energies(
    table: Table, energy: list[Column], distance: list[Column], hints: TripHints, sessions: bool
) -> tuple[Floats, Floats]:
    if not energy and not distance:
        raise table.error(f"has no column of energy{' or distance' * (not sessions)}; set the hint columns.energy")
    energy_unit, distance_unit = hints.unit.lower() if hints.unit else _unit(energy, KWH), _unit(distance, KM) or "km"
    energies_kwh = _amount(table, energy, KWH, energy_unit or "kwh")
    # A row that gives its energy can do without its distance.
    distances_km = _amount(replace(table, faults={}) if energy else table, distance, KM, distance_unit)
    if energy:
        known = energies_kwh[energies_kwh > 0]
        if energy_unit is None and len(known) and np.median(known) > MAX_USUAL_KWH:
            raise table.error(f"{energy[-1]} names no unit, and its values are large for kWh; set the hint unit")
        driven = (energies_kwh > 0) & (distances_km > 0)
        rate = np.median(energies_kwh[driven] / distances_km[driven]) if driven.any() else 1
        if energy_unit is None and not USUAL_KWH_PER_KM[0] <= rate <= USUAL_KWH_PER_KM[1]:
            raise table.error(
                f"{energy[-1]} names no unit, and as kWh it gives {rate:.2g} kWh/km; set the hint unit,"
                " or the hint columns.distance to go by the distance"
            )
        spelled = (energy_unit or "kwh").replace("wh", "Wh").replace("m", "M")
        table.report.say(f"energy in {spelled} from {' less '.join(map(str, reversed(energy)))}")
    if (estimated := np.isnan(energies_kwh) & ~np.isnan(distances_km)).any():
        energies_kwh = np.where(estimated, distances_km * hints.kwh_per_km, energies_kwh)
        if np.median(energies_kwh[estimated]) > MAX_USUAL_KWH:
            raise table.error(
                f"{distance[-1]} is too large for trips in {distance_unit}; is it in metres, or an odometer?"
            )
        source = f"{' less '.join(map(str, reversed(distance)))} in {distance_unit}"
        sentence = f"energy is {hints.kwh_per_km:g} kWh/km (hint: kwh_per_km) times {source}"
        if energy:
            table.report.warn(f"the {sentence}, since none is given", np.array(table.lines)[estimated].tolist())
        else:
            table.report.say(sentence)
    column = (energy or distance)[-1]
    for row in np.flatnonzero(~((energies_kwh >= 0) & (energies_kwh <= MAX_KWH))).tolist():
        bound = f"within the limit of {MAX_KWH:g}" if energies_kwh[row] > 0 else "0 or more"
        table.refuse(row, f"{str(column)[1:-1]} must be {bound}, not {quoted(column.cells[row])}")
    return energies_kwh, distances_km


def _targets(table: Table, column: Column | None, fractions: bool) -> Floats:
    if column is None:
        return np.full(len(table.lines), np.nan)
    values = read_numbers(table, column, {"%": 1})
    signed = np.array([cell.endswith("%") for cell in column.cells], dtype=bool)
    # A workbook stores 80 % as 0.8, whatever the heading says; so the values decide.
    per_cent = not fractions and 2 * np.sum(values > 1) > np.sum(values > 0)
    targets = np.where(signed | per_cent, values / 100, values)
    table.report.say(f"targets from {column}{' in per cent' * bool(per_cent or signed.any())}")
    for row in np.flatnonzero(
        (targets < 0) | (targets > 1) | (per_cent & ~signed & (values > 0) & (values <= 1))
    ).tolist():
        scale = "the others are in per cent, up to 100" if per_cent else "it runs from 0 to 1; write 80 % as 0.8"
        table.refuse(row, f"{str(column)[1:-1]} is {values[row]:g}, but {scale}")
    return targets

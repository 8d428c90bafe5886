"""The rows of a table of trips or charging sessions, as times and amounts."""

import math
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from adapters.files.report import counted, quoted
from adapters.files.tables.numbers import read_numbers, unit_in_cells
from adapters.files.tables.stamps import joined, read_stamps
from adapters.files.tables.table import Column, Table
from adapters.files.tables.zones import both_readings, zone_of
from adapters.files.trips.columns import Edge, Times, distance_columns, energy_columns, target_column, time_columns
from controller.site.sources import TripColumns, TripHints
from controller.timebase import DAY_S, Floats

MAX_KWH = 1e7
MAX_USUAL_KWH = 3000
KWH = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
SESSION_WORDS = (
    r"session|transa[ck]tion|connector|evse|charg(e|ing) ?(point|box|station|start|end|stop|time)|charger|plug|steck"
    r"|lade(punkt|vorgang|station|saeule|start|beginn|ende|dauer|menge|karte)|wallbox|rfid|id ?tag|\bcharged|\bgeladen"
)
TRIP_WORDS = r"tour|trip|route|journey|\bfahrt|dist|strecke|\b(km|miles)\b|kilomet"


@dataclass(frozen=True, slots=True)
class Row:
    """A trip from departure to arrival, or a session from plugging in to unplugging."""

    line: int
    vehicle: str
    start: float
    end: float
    energy_kwh: float
    target_soc: float | None = None
    distance_km: float = math.nan


def read_rows(
    table: Table, names: list[str], hints: TripHints, canonical: dict[str, Column] | None, zone: tzinfo
) -> tuple[list[Row], bool]:
    """The rows that can be read, and whether they are sessions."""
    mapping = hints.columns or TripColumns()
    if canonical and hints.columns is None and not any(each.named("^(date|datum)$") for each in table.columns):
        times = Times(Edge(canonical["departure"]), Edge(canonical["arrival"]), named=True)
    else:
        times = time_columns(table, mapping)
    first, second = (
        each.column if each.date is None else joined(each.date, each.column) for each in (times.first, times.second)
    )
    one, other = read_stamps(table, first, second)
    shared_date = times.first.date is not None and times.first.date is times.second.date
    backwards = 2 * np.sum(other.seconds < one.seconds) > len(names)
    said = hints.rows or ("trips" if canonical else None)
    sessions = said == "sessions" if said else _are_sessions(table, times, None if shared_date else bool(backwards))
    if sessions and times.named:
        first, second, one, other = second, first, other, one
    if shared_date and (overnight := other.seconds < one.seconds).any():
        other = other.shifted(np.where(overnight, float(DAY_S), 0.0))
        table.report.say(f"{counted(int(overnight.sum()), 'row')} ending on the next day")
    table.report.say(f"{'charging sessions' if sessions else 'trips'} from {first} to {second}")
    zone = zone_of(table, first, one, zone)
    (starts, late_starts), (ends, late_ends) = both_readings(one, zone), both_readings(other, zone)
    if len(unsure := np.flatnonzero((abs(starts - late_starts) > 0) | (abs(ends - late_ends) > 0))):
        sentence = "a time in the hour of a clock change is read by the clock before it, where that fits"
        table.report.warn(sentence, [table.lines[row] for row in unsure.tolist()])
    ends = np.where(ends < starts, np.maximum(ends, late_ends), ends)

    if canonical and hints.columns is None:
        energy, target = [canonical["energy_kwh"]], canonical.get("departure_soc")
    else:
        energy, target = energy_columns(table, mapping, sessions), None
    target = target or target_column(table, mapping, sessions)
    distance = [] if sessions else distance_columns(table, mapping, needed=not energy)
    energies_kwh, distances_km = _amounts(table, energy, distance, hints, sessions)
    targets = _targets(table, target, fractions=canonical is not None and target is canonical.get("departure_soc"))
    columns = (each.tolist() for each in (starts, ends, energies_kwh, targets, distances_km))
    rows = [
        Row(line, name, start, end, kwh, None if math.isnan(soc) else soc, km)
        for line, name, start, end, kwh, soc, km in zip(table.lines, names, *columns, strict=True)
        if line not in (table.faults or ())
    ]
    return rows, sessions


def _are_sessions(table: Table, times: Times, arrival_first: bool | None) -> bool:
    charging, driving = (any(each.named(words) for each in table.columns) for words in (SESSION_WORDS, TRIP_WORDS))
    if not table.lines:
        return False
    if times.named and arrival_first is False:
        return False
    if charging != driving:
        return charging
    in_order = table.columns.index(times.first.column) < table.columns.index(times.second.column)
    if times.named and (in_order or arrival_first):
        return not in_order
    raise table.error(
        f"{times.first.column} and {times.second.column} may bound a trip or a charging session;"
        " set the hint rows to trips or sessions"
    )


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


def _amounts(
    table: Table, energy: list[Column], distance: list[Column], hints: TripHints, sessions: bool
) -> tuple[Floats, Floats]:
    if not energy and not distance:
        raise table.error(f"has no column of energy{' or distance' * (not sessions)}; set the hint columns.energy")
    energy_unit, distance_unit = hints.unit.lower() if hints.unit else _unit(energy, KWH), _unit(distance, KM) or "km"
    energies_kwh = _amount(table, energy, KWH, energy_unit or "kwh")
    distances_km = _amount(table, distance, KM, distance_unit)
    if energy:
        known = energies_kwh[energies_kwh > 0]
        if energy_unit is None and len(known) and np.median(known) > MAX_USUAL_KWH:
            raise table.error(f"{energy[-1]} names no unit, and its values are large for kWh; set the hint unit")
        spelled = (energy_unit or "kwh").replace("wh", "Wh").replace("m", "M")
        table.report.say(f"energy in {spelled} from {' less '.join(map(str, reversed(energy)))}")
    if (estimated := np.isnan(energies_kwh) & ~np.isnan(distances_km)).any():
        energies_kwh = np.where(estimated, distances_km * hints.kwh_per_km, energies_kwh)
        if _unit(distance, KM) is None and np.median(energies_kwh[estimated]) > MAX_USUAL_KWH:
            raise table.error(f"{distance[-1]} names no unit, and its values are large for km; put (m) in its heading")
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
    per_cent = not (fractions and table.faults is None) and 2 * np.sum(values > 1) > np.sum(values > 0)
    targets = np.where(signed | per_cent, values / 100, values)
    table.report.say(f"targets from {column}{' in per cent' * bool(per_cent or signed.any())}")
    for row in np.flatnonzero(
        (targets < 0) | (targets > 1) | (per_cent & ~signed & (values > 0) & (values <= 1))
    ).tolist():
        scale = "the others are in per cent, up to 100" if per_cent else "it runs from 0 to 1; write 80 % as 0.8"
        table.refuse(row, f"{str(column)[1:-1]} is {values[row]:g}, but {scale}")
    return targets

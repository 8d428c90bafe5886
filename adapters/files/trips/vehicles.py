"""Matches the vehicles in a table with those that the site file lists."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from difflib import get_close_matches

from pydantic import TypeAdapter, ValidationError

from voltyard.adapters.files.read_log import MAX_QUOTED, counted, listed, quoted
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.controller.site.fields import VehicleName

MAX_NORMALIZED = 500
"""Only so many characters of a cell are normalised, since a cell may be huge and a name never is."""

_VEHICLE_NAME: TypeAdapter[str] = TypeAdapter(VehicleName)


def match_vehicles(
    table: Table, column: Column, site_vehicles: Collection[str] | None, *, keep_unlisted: bool
) -> tuple[list[int], list[str]]:
    """Returns the rows to read, and the vehicle of each. Without `site_vehicles`, any vehicle counts as listed."""
    _report_rows_without_times(table, column, site_vehicles or ())
    name_by_cell = _resolve_names(table, column, site_vehicles or ())
    valid_names = set(filter(_is_valid_name, name_by_cell.values()))
    kept, unlisted = [], []
    for row, cell in enumerate(column.cells):
        name = name_by_cell[cell]
        is_listed = site_vehicles is None or name in site_vehicles
        if not is_listed and table.is_strict:
            table.reject_row(row, _no_such_vehicle(name, site_vehicles or ()))
        elif keep_unlisted and name not in valid_names:
            table.reject_row(row, f"{quoted(name)} cannot be a vehicle's name")
        else:
            if not is_listed:
                unlisted.append(row)
            if is_listed or keep_unlisted:
                kept.append(row)
    if unlisted:
        _report_unlisted(table, column, unlisted, are_kept=keep_unlisted, any_row_is_kept=bool(kept))
    return kept, [name_by_cell[column.cells[row]] for row in kept]


def _report_rows_without_times(table: Table, column: Column, site_vehicles: Collection[str]) -> None:
    """A line that was skipped as a remark is really a damaged trip if it names one of the site's vehicles."""
    position = table.columns.index(column)
    for line, cells in sorted(table.skipped_lines.items()):
        if position < len(cells) and cells[position] in site_vehicles:
            cause = f"the row of {cells[position]} holds no time"
            if table.is_strict:
                raise table.report.error(cause, line)
            table.report.warn(f"left out, since {cause}", [line])


def _resolve_names(table: Table, column: Column, site_vehicles: Collection[str]) -> dict[str, str]:
    """Returns the site's name for each different cell, or the cell itself where it matches none."""
    name_by_spelling = {_composed(name): name for name in site_vehicles} | {name: name for name in site_vehicles}
    name_by_cell = {
        cell: name_by_spelling.get(cell) or name_by_spelling.get(_composed(cell), cell)
        for cell in dict.fromkeys(column.cells)
    }
    if table.is_strict:
        return name_by_cell
    unmatched = [cell for cell, name in name_by_cell.items() if cell and name not in site_vehicles]
    loose_matches = _match_loosely(unmatched, site_vehicles)
    if loose_matches:
        table.report.warn(f"read {listed(f'{quoted(cell)} as {name}' for cell, name in loose_matches.items())}")
    return name_by_cell | loose_matches


def _match_loosely(cells: list[str], site_vehicles: Collection[str]) -> dict[str, str]:
    """Returns the name for each cell that differs from just one only by case, separators or leading zeros."""
    names_by_key = defaultdict(list)
    for name in site_vehicles:
        names_by_key[_loose_key(name)].append(name)
    matches = {cell: names_by_key[_loose_key(cell)] for cell in cells}
    return {cell: names[0] for cell, names in matches.items() if len(names) == 1}


def _composed(name: str) -> str:
    """An accent may be stored with its letter or after it, and looks the same either way."""
    return unicodedata.normalize("NFC", name[:MAX_NORMALIZED]) + name[MAX_NORMALIZED:]


def _loose_key(name: str) -> str:
    return re.sub(r"[\s_-]", "", _composed(name)).casefold().lstrip("0")


def _is_valid_name(text: str) -> bool:
    try:
        _VEHICLE_NAME.validate_python(text)
    except ValidationError:
        return False
    return True


def _no_such_vehicle(name: str, site_vehicles: Collection[str]) -> str:
    nearest = get_close_matches(name[:MAX_QUOTED], site_vehicles, 1)
    suggestion = f"; did you mean {nearest[0]}?" if nearest else ""
    return f"the site file has no vehicle {quoted(name)}{suggestion}"


def _report_unlisted(table: Table, column: Column, rows: list[int], are_kept: bool, any_row_is_kept: bool) -> None:
    names = list(dict.fromkeys(column.cells[row] for row in rows))
    vehicles = f"{counted(len(names), 'vehicle')} that the site file does not list ({listed(map(quoted, names))})"
    if not any_row_is_kept:
        raise table.error(f"{column} holds only {vehicles}; list them, or set the hint columns.vehicle")
    action = "kept" if are_kept else "left out"
    table.report.warn(f"{action} {counted(len(rows), 'row')} of {vehicles}", [table.lines[row] for row in rows])

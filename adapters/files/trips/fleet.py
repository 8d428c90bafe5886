"""Matching a table's vehicles with the site's."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from difflib import get_close_matches

from pydantic import TypeAdapter, ValidationError

from voltyard.adapters.files.read_log import counted, listed, quoted
from voltyard.adapters.files.tables.table import Column, Table
from voltyard.controller.site.fields import VehicleName

_NAME: TypeAdapter[str] = TypeAdapter(VehicleName)


def _composed(name: str) -> str:
    """An accent may be stored with its letter or after it, and looks the same."""
    return unicodedata.normalize("NFC", name[:500]) + name[500:]


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]", "", _composed(name)).casefold().lstrip("0")


def _is_name(text: str) -> bool:
    try:
        _NAME.validate_python(text)
    except ValidationError:
        return False
    return True


def match_vehicles(
    table: Table, column: Column, known: Collection[str] | None, keep_others: bool
) -> tuple[list[int], list[str]]:
    """The rows to read, and the vehicle of each."""
    for line, cells in sorted(table.passed.items()):
        for name in set(cells[table.columns.index(column) :][:1]).intersection(known or ()):
            if table.faults is None:
                raise table.report.error(f"the row of {name} holds no time", line)
            table.report.warn(f"left out, since the row of {name} holds no time", [line])
    spellings = defaultdict(list)
    for name in known or ():
        spellings[_loosely(name)].append(name)
    listed_as = {_composed(name): name for name in known or ()} | {name: name for name in known or ()}
    names = {cell: listed_as.get(cell) or listed_as.get(_composed(cell), cell) for cell in dict.fromkeys(column.cells)}
    if known is not None and table.faults is not None:
        respelt = {
            cell: own[0]
            for cell, name in names.items()
            if cell and name not in known and len(own := spellings[_loosely(cell)]) == 1
        }
        if respelt:
            table.report.warn(f"read {listed(f'{quoted(cell)} as {name}' for cell, name in respelt.items())}")
        names |= respelt
    valid = {name for name in names.values() if _is_name(name)}
    rows, others = [], []
    for row, cell in enumerate(column.cells):
        name = names[cell]
        listed_here = known is None or name in known
        if not listed_here and table.faults is None:
            nearest = "".join(f"; did you mean {each}?" for each in get_close_matches(name[:70], known or (), 1))
            table.refuse(row, f"the site file has no vehicle {quoted(name)}{nearest}")
        elif name not in valid and keep_others:
            table.refuse(row, f"{quoted(name)} cannot be a vehicle's name")
        else:
            others += [row] * (not listed_here)
            rows += [row] * (listed_here or keep_others)
    if others:
        strangers = Counter(column.cells[row] for row in others)
        who = (
            f"{counted(len(strangers), 'vehicle')} that the site file does not list ({listed(map(quoted, strangers))})"
        )
        if not rows:
            raise table.error(f"{column} holds only {who}; list them, or set the hint columns.vehicle")
        sentence = f"{'kept' if keep_others else 'left out'} {counted(len(others), 'row')} of {who}"
        table.report.warn(sentence, [table.lines[row] for row in others])
    return rows, [names[column.cells[row]] for row in rows]

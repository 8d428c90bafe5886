"""Finds the table in a JSON or XML document: its longest list of records, or its arrays of equal length."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from voltyard.adapters.files.read_log import ReadLog, quoted
from voltyard.adapters.files.tables.cells import check_size
from voltyard.adapters.files.tables.date_formats import is_date, is_serial
from voltyard.adapters.files.tables.table import Column, NumericCell, Table, words
from voltyard.controller.site.integrations.sources import TableHints

MAX_MEGABYTES = 50
MAX_DEPTH = 32
MAX_TAGS = 3_000_000

_INHERITED_KEY = re.compile(r"^(units?|einheit|currency|type|name|\w+ name|tags \w+)$")
"""Keys that describe all the records below them."""

Record = dict[str, str]
KeyPath = tuple[str, ...]


def _check_length(text: str, report: ReadLog) -> None:
    if len(text) > MAX_MEGABYTES * 2**20:
        raise report.error(f"is larger than the limit of {MAX_MEGABYTES} MB for JSON and XML")


def parse_json(text: str, report: ReadLog) -> Any:
    """Returns the document, with each number as a NumericCell."""
    _check_length(text, report)
    report.note("JSON")
    try:
        return json.loads(text, parse_float=NumericCell, parse_int=NumericCell, parse_constant=str)
    except json.JSONDecodeError as error:
        raise report.error(f"is not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}") from None


def parse_xml(text: str, report: ReadLog) -> Element:
    """Returns the root element. A document with a DTD or entities is refused."""
    from defusedxml.ElementTree import iterparse

    _check_length(text, report)
    if text.count("<") > MAX_TAGS:
        raise report.error(f"has more than the limit of {MAX_TAGS:,} tags")
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", text)  # It is decoded already, whatever encoding it declares.
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(body), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}")
            root: Element = element  # The last element to end is the root.
    except ParseError as error:
        raise report.error(f"is not valid XML: {str(error).partition(':')[0]}", error.position[0]) from None
    except ValueError:
        raise report.error("declares a DTD or entities, which are not read; is it a web page?") from None
    return root


def xml_as_json(element: Element) -> Any:
    """Returns the element as nested dicts of text. Children that share a tag become a list."""
    if not len(element):
        return (element.text or "").strip()
    children = defaultdict(list)
    for child in element:
        children[child.tag.rpartition("}")[2]].append(xml_as_json(child))
    return {tag: values if len(values) > 1 else values[0] for tag, values in children.items()}


def document_table(document: Any, hints: TableHints, report: ReadLog) -> Table:
    """Returns the document's longest list of records with times, as a table."""
    records_by_path: dict[str, list[Record]] = defaultdict(list)
    for keys, records in _record_lists(document, (), {}, report):
        if records and any(is_date(cell) or is_serial(cell) for cell in records[0].values()):
            records_by_path[".".join(filter(None, keys))] += records
    if not records_by_path:
        raise report.error("holds no list of values with times")
    path = max(records_by_path, key=lambda each: len(records_by_path[each]))
    records = records_by_path[path]
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(report, len(records), len(names))
    if path:
        report.note(f"the records under {quoted(path)}")
    report.row_noun = "record"
    units = _units(document, path)
    columns = [Column(name, [each.get(name, "") for each in records], units.get(name, ())) for name in names]
    return Table(report, hints, columns, lines=range(1, len(records) + 1), header_line=0)


def _units(document: Any, path: str) -> dict[str, tuple[str, ...]]:
    """Returns each column's unit from an object such as Open-Meteo's `hourly_units`, which stands beside `hourly`."""
    found = document.get(f"{path}_units") if isinstance(document, dict) else None
    return {name: (str(unit),) for name, unit in found.items()} if isinstance(found, dict) else {}


def _record_lists(
    node: Any, path: KeyPath, inherited: Record, report: ReadLog
) -> Iterator[tuple[KeyPath, list[Record]]]:
    """Yields every list of records at or below the node. A record inherits the names and units that stand above it."""
    if len(path) > MAX_DEPTH:
        raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(node, list):
        check_size(report, len(node), len(inherited) + 1)
        yield path, _records_of_list(node, inherited)
        for item in node:
            if not _is_scalar(item):
                yield from _record_lists(item, (*path, ""), inherited, report)
    elif isinstance(node, dict) and not all(map(_is_scalar, node.values())):
        labels = {name: cell for name, cell in _flatten(node).items() if _INHERITED_KEY.match(words(name))}
        inherited = inherited | labels
        if _has_columns_and_values(node):
            yield path, _records_of_rows(list(map(str, node["columns"])), node["values"], inherited)
            return
        yield path, _records_of_parallel_arrays(node, inherited)
        for name, value in node.items():
            yield from _record_lists(value, (*path, name), inherited, report)


def _records_of_list(items: list[Any], inherited: Record) -> list[Record]:
    """Returns a record for each item of a list of objects or of a list of lists, and none for any other list."""
    if all(isinstance(item, dict) for item in items):
        return [inherited | _flatten(item) for item in items]
    if all(isinstance(item, list) for item in items):
        return [inherited | {f"column {at}": _text(cell) for at, cell in enumerate(item, 1)} for item in items]
    return []


def _has_columns_and_values(node: dict[str, Any]) -> bool:
    """Returns whether the object has InfluxDB's layout: a list of names in `columns`, and rows in `values`."""
    names, rows = node.get("columns"), node.get("values")
    return isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows)


def _records_of_parallel_arrays(node: dict[str, Any], inherited: Record) -> list[Record]:
    """Returns the records of an object such as `{"time": [...], "price": [...]}`, from its longest arrays."""
    arrays = {name: value for name, value in node.items() if isinstance(value, list) and value and _is_scalar(value[0])}
    longest = max(map(len, arrays.values()), default=0)
    columns = {name: array for name, array in arrays.items() if len(array) == longest}
    if len(columns) < 2:
        return []
    return _records_of_rows(list(columns), zip(*columns.values(), strict=True), inherited)


def _records_of_rows(names: list[str], rows: Iterable[Iterable[Any]], inherited: Record) -> list[Record]:
    return [inherited | dict(zip(names, map(_text, row), strict=False)) for row in rows]


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _text(value: Any) -> str:
    if isinstance(value, NumericCell):
        return value
    return str(value).strip() if value is not None and _is_scalar(value) else ""


def _flatten(record: dict[str, Any]) -> Record:
    """Returns the object's scalars, and those of the objects directly in it under keys such as `tags.meter`."""
    cells: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            cells |= {f"{name}.{inner}": _text(each) for inner, each in value.items() if _is_scalar(each)}
        elif _is_scalar(value):
            cells[name] = _text(value)
    return cells

"""The table in a JSON or XML document: its longest list of records, or its arrays of equal length."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from voltyard.adapters.files.read_log import ReadLog, quoted
from voltyard.adapters.files.tables.grid import check_size
from voltyard.adapters.files.tables.spelling import is_date, is_serial
from voltyard.adapters.files.tables.table import Column, Number, Table, words
from voltyard.controller.site.integrations.sources import TableHints

MAX_MEGABYTES = 50
MAX_DEPTH = 32
MAX_TAGS = 3_000_000

_LABEL = re.compile(r"^(units?|einheit|currency|type|name|\w+ name|tags \w+)$")
Record = dict[str, str]


def _check_length(text: str, report: ReadLog) -> None:
    if len(text) > MAX_MEGABYTES * 2**20:
        raise report.error(f"is larger than the limit of {MAX_MEGABYTES} MB for JSON and XML")


def parse_json(text: str, report: ReadLog) -> Any:
    _check_length(text, report)
    report.say("JSON")
    try:
        return json.loads(text, parse_float=Number, parse_int=Number, parse_constant=str)
    except json.JSONDecodeError as error:
        raise report.error(f"is not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}") from None


def parse_xml(text: str, report: ReadLog) -> Element:
    from defusedxml.ElementTree import iterparse

    _check_length(text, report)
    if text.count("<") > MAX_TAGS:
        raise report.error(f"has more than the limit of {MAX_TAGS:,} tags")
    depth, body = 0, re.sub(r"\A\s*<\?xml[^>]*>", "", text)  # It is decoded already, whatever it declares.
    try:
        for event, element in iterparse(io.StringIO(body), ("start", "end"), forbid_dtd=True):
            if (depth := depth + (1 if event == "start" else -1)) > MAX_DEPTH:
                raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}")
            root: Element = element
    except ParseError as error:
        raise report.error(f"is not valid XML: {str(error).partition(':')[0]}", error.position[0]) from None
    except ValueError:
        raise report.error("declares a DTD or entities, which are not read; is it a web page?") from None
    return root


def plain(element: Element) -> Any:
    """XML in the shape of JSON."""
    if not len(element):
        return (element.text or "").strip()
    children = defaultdict(list)
    for child in element:
        children[child.tag.rpartition("}")[2]].append(plain(child))
    return {tag: own if len(own) > 1 else own[0] for tag, own in children.items()}


def document_table(document: Any, hints: TableHints, report: ReadLog) -> Table:
    lists: dict[str, list[Record]] = defaultdict(list)
    for keys, records in _lists(document, (), {}, report):
        if records and any(is_date(cell) or is_serial(cell) for cell in records[0].values()):
            lists[".".join(filter(None, keys))] += records
    if not lists:
        raise report.error("holds no list of values with times")
    path = max(lists, key=lambda each: len(lists[each]))
    records = lists[path]
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(report, len(records), len(names))
    if path:
        report.say(f"the records under {quoted(path)}")
    report.place = "record"
    units = _units(document, path)
    columns = [Column(name, [each.get(name, "") for each in records], units.get(name, ())) for name in names]
    return Table(report, hints, columns, range(1, len(records) + 1), header_line=0)


def _units(document: Any, path: str) -> dict[str, tuple[str, ...]]:
    """From a table such as `hourly_units` beside `hourly`."""
    found = document.get(f"{path}_units") if isinstance(document, dict) else None
    return {name: (str(unit),) for name, unit in found.items()} if isinstance(found, dict) else {}


def _lists(
    node: Any, path: tuple[str, ...], labels: Record, report: ReadLog
) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    """Every list of records. Each record inherits the names and units that stand above it."""
    if len(path) > MAX_DEPTH:
        raise report.error(f"is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(node, list):
        check_size(report, len(node), len(labels) + 1)
        if all(isinstance(each, dict) for each in node):
            yield path, [labels | _flat(each) for each in node]
        elif all(isinstance(each, list) for each in node):
            yield path, [labels | {f"column {at}": _text(cell) for at, cell in enumerate(each, 1)} for each in node]
        for each in node:
            if isinstance(each, dict | list):
                yield from _lists(each, (*path, ""), labels, report)
    elif isinstance(node, dict) and any(isinstance(value, dict | list) for value in node.values()):
        labels = labels | {name: cell for name, cell in _flat(node).items() if _LABEL.match(words(name))}
        arrays = {name: own for name, own in node.items() if isinstance(own, list) and own and _is_scalar(own[0])}
        longest = max(map(len, arrays.values()), default=0)
        names, rows = node.get("columns"), node.get("values")
        if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
            yield path, [labels | dict(zip(map(str, names), map(_text, row), strict=False)) for row in rows]
            return
        if len(arrays := {name: own for name, own in arrays.items() if len(own) == longest}) > 1:
            rows = zip(*arrays.values(), strict=True)
            yield path, [labels | dict(zip(arrays, map(_text, row), strict=True)) for row in rows]
        for name, value in node.items():
            yield from _lists(value, (*path, name), labels, report)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _text(value: Any) -> str:
    return value if isinstance(value, Number) else str(value).strip() if value is not None and _is_scalar(value) else ""


def _flat(record: dict[str, Any]) -> Record:
    cells: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            cells |= {f"{name}.{inner}": _text(each) for inner, each in value.items() if _is_scalar(each)}
        elif _is_scalar(value):
            cells[name] = _text(value)
    return cells

"""The site file: TOML, changed by `--set`, and checked against the site model."""

import tomllib
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from adapters.files.history import beside
from adapters.files.text import read_toml
from controller.errors import InputError
from controller.site import Site

MAX_MEGABYTES = 5
MAX_COMPLAINTS = 10
WITH_FILES = ("mqtt", "influxdb", "web", "ocpp", "schedule")

_PLAIN_CAUSES = {
    "model_type": "must be a table",
    "list_type": "must be a list; write a list of tables as [[name]]",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
}


def read_site(path: Path, settings: Sequence[str] = ()) -> Site:
    """`settings` are `section.key=value` pairs that replace what the file says."""
    data = read_toml(path, MAX_MEGABYTES, "a site file")
    return _with_whole_paths(parse_site(data, str(path), settings), path)


def _with_whole_paths(site: Site, site_file: Path) -> Site:
    """Keys that end in `_file` count from the site file's folder."""

    def whole(name: str) -> str:
        try:
            return str(beside(site_file, name).absolute())
        except (OSError, RuntimeError):  # A closed folder or an unknown ~user; whoever opens the file reports it.
            return str((site_file.parent / name).absolute())

    sections = {}
    for title, section in site:
        paths = (
            {key: whole(name) for key, name in section if key.endswith("_file") and name} if title in WITH_FILES else {}
        )
        if paths:
            sections[title] = section.model_copy(update=paths)
    return site.model_copy(update=sections) if sections else site


def parse_site(data: dict[str, Any], source: str, settings: Sequence[str] = ()) -> Site:
    for setting in settings:
        _apply(data, setting)
    try:
        return Site.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        complaints = [_complaint(detail, data) for detail in details[:MAX_COMPLAINTS]]
        if len(details) > MAX_COMPLAINTS:
            complaints.append(f"and {len(details) - MAX_COMPLAINTS} more")
        raise InputError(f"{source}{' with --set' * bool(settings)}: " + "\n  ".join(complaints)) from None


def _apply(data: dict[str, Any], setting: str) -> None:
    key, equals, text = (part.strip() for part in setting.partition("="))
    section, _, rest = key.partition(".")
    member, _, name = rest.rpartition(".")
    if not (equals and section and name):
        raise InputError(f"--set {setting}: write it as section.key=value, such as grid.import_limit_kw=400")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text
    found = data.setdefault(section, {})
    tables = found if isinstance(found, list) else [found]
    if member not in ("", "*") and isinstance(found, dict) and "id" not in found:
        tables = [_nested(found, member.split("."), section == "history")]
    elif member and member != "*":
        tables = [table for table in tables if isinstance(table, dict) and str(table.get("id")) == member]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"--set {setting}: the site has no {section} table{f' with the id {member}' * bool(member)}")
    for table in tables:
        table[name] = value


def _nested(table: Any, keys: list[str], holds_paths: bool) -> Any:
    for depth, key in enumerate(keys):
        if not isinstance(table, dict):
            break
        if holds_paths and depth == 0 and isinstance(table.get(key), str):
            table[key] = {"file": table[key]}
        table = table.setdefault(key, {})
    return table


def _complaint(detail: ErrorDetails, data: Any) -> str:
    model: type[BaseModel] = Site
    key, parent = "", model
    for step in detail["loc"]:
        if isinstance(step, int):
            data = data[step]
            key += f"[{data['id'] if isinstance(data, dict) and 'id' in data else f'number {step + 1}'}]"
        else:
            data = data.get(step) if isinstance(data, dict) else None
            key += f".{step}" if key else step
            parent = model
            if step in model.model_fields:
                model = next(_models_in(model.model_fields[step].annotation), model)
    if detail["type"] == "extra_forbidden":
        return f"{key}: unknown key{_suggestion(str(detail['loc'][-1]), parent)}"
    if detail["type"] == "missing":
        return f"{key}: is required"
    cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    cause = _PLAIN_CAUSES.get(detail["type"], cause)
    given = "" if isinstance(detail["input"], dict | list) else f" (got {repr(detail['input'])[:70]})"
    return f"{key}: {cause}{given}" if key else cause


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _suggestion(name: str, model: type[BaseModel]) -> str:
    homes = [
        section
        for section, field in Site.model_fields.items()
        if any(name in each.model_fields for each in _models_in(field.annotation))
    ]
    if close := get_close_matches(name.lower(), model.model_fields, 1, 0.75 if homes else 0.5):
        return f"; did you mean {close[0]}?"
    if homes:
        return f"; it belongs under {' or '.join(homes)}"
    return f"; the keys here are {', '.join(model.model_fields)}"

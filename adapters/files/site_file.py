"""Reads the site file, applies the changes of `--set`, and checks the result against the site model."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from voltyard.adapters.files.history import path_beside
from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import validated
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site

MAX_MEGABYTES = 5
SECTIONS_WITH_FILES = ("mqtt", "influxdb", "web", "ocpp", "schedule", "feeds")


def read_site(path: Path, settings: Sequence[str] = ()) -> Site:
    """Returns the site that the TOML file describes. `settings` are `section.key=value` pairs that overrule it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name the site file, such as {path / 'site.toml'}")
    data = read_toml(path, MAX_MEGABYTES, "a site file")
    return _with_absolute_paths(parse_site(data, str(path), settings), path)


def parse_site(data: dict[str, Any], source: str, settings: Sequence[str] = ()) -> Site:
    """Returns the site that the tables describe, after applying the settings to them. Errors begin with `source`."""
    for setting in settings:
        _apply_setting(data, setting)
    return validated(Site, data, f"{source} with --set" if settings else source)


def _with_absolute_paths(site: Site, site_file: Path) -> Site:
    """Resolves the keys that end in `_file`, which are relative to the site file's folder."""

    def absolute(name: str) -> str:
        try:
            return str(path_beside(site_file, name).absolute())
        except (OSError, RuntimeError):  # A closed folder or an unknown ~user; whoever opens the file reports it.
            return str((site_file.parent / name).absolute())

    sections = {}
    for title in SECTIONS_WITH_FILES:
        section = getattr(site, title)
        paths = {key: absolute(value) for key, value in section if key.endswith("_file") and value}
        if paths:
            sections[title] = section.model_copy(update=paths)
    return site.model_copy(update=sections) if sections else site


def _apply_setting(data: dict[str, Any], setting: str) -> None:
    """Applies `section.key=value` or `section.member.key=value`."""
    path, equals, text = (part.strip() for part in setting.partition("="))
    section, _, rest = path.partition(".")
    member, _, key = rest.rpartition(".")
    if not (equals and section and key):
        raise InputError(f"--set {setting}: write it as section.key=value, such as grid.import_limit_kw=400")
    tables = _tables_to_change(data, section, member)
    if not tables or not all(isinstance(table, dict) for table in tables):
        which = f" with the id {member}" if member else ""
        raise InputError(f"--set {setting}: the site has no {section} table{which}")
    value = _parse_value(text)
    for table in tables:
        table[key] = value


def _parse_value(text: str) -> Any:
    """Returns the text as a TOML value, or as it stands if it is none, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _tables_to_change(data: dict[str, Any], section: str, member: str) -> list[Any]:
    """`member` is an id in a list such as `chargers`, the path of a nested table, or "" or "*" for all."""
    content = data.setdefault(section, {})
    tables = content if isinstance(content, list) else [content]
    if member in ("", "*"):
        return tables
    if isinstance(content, dict) and "id" not in content:
        keys = member.split(".")
        if section == "history" and isinstance(content.get(keys[0]), str):
            content[keys[0]] = {"file": content[keys[0]]}  # A plain path becomes a table, so that it can take a hint.
        return [_nested_table(content, keys)]
    return [table for table in tables if isinstance(table, dict) and str(table.get("id")) == member]


def _nested_table(table: Any, keys: list[str]) -> Any:
    """Returns what stands under the keys, and creates missing tables. It stops early at anything that is no table."""
    for key in keys:
        if not isinstance(table, dict):
            break
        table = table.setdefault(key, {})
    return table

"""The site file: TOML, changed by `--set`, and checked against the site model."""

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
WITH_FILES = ("mqtt", "influxdb", "web", "ocpp", "schedule", "feeds")


def read_site(path: Path, settings: Sequence[str] = ()) -> Site:
    """`settings` are `section.key=value` pairs that replace what the file says."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name the site file, such as {path / 'site.toml'}")
    data = read_toml(path, MAX_MEGABYTES, "a site file")
    return _with_whole_paths(parse_site(data, str(path), settings), path)


def _with_whole_paths(site: Site, site_file: Path) -> Site:
    """Keys that end in `_file` count from the site file's folder."""

    def whole(name: str) -> str:
        try:
            return str(path_beside(site_file, name).absolute())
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
    return validated(Site, data, source + " with --set" * bool(settings))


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

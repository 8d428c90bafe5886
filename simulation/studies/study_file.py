"""The study file: TOML, checked against its model."""

from pathlib import Path

from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import validated
from voltyard.controller.errors import InputError
from voltyard.simulation.studies.definition import Study

MAX_MEGABYTES = 1


def read_study(path: Path) -> Study:
    data = read_toml(path, MAX_MEGABYTES, "a study file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a study file names one, as in site = "{path.name}"')
    if type(data.get("version")) is int and data["version"] != 1:
        raise InputError(f"{path}: version: this Voltyard reads study files of version 1, not {data['version']}")
    return validated(Study, data, str(path))

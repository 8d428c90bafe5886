"""The study file: TOML, checked against its model."""

from pathlib import Path

from adapters.files.checked import checked
from adapters.files.text import read_toml
from controller.errors import InputError
from simulation.study.definition import Study

MAX_MEGABYTES = 1


def read_study(path: Path) -> Study:
    data = read_toml(path, MAX_MEGABYTES, "a study file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a study file names one, as in site = "{path.name}"')
    if type(data.get("version")) is int and data["version"] != 1:
        raise InputError(f"{path}: version: this Voltyard reads study files of version 1, not {data['version']}")
    return checked(Study, data, str(path))

"""The study file: TOML, checked against its model."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from adapters.files.text import read_toml
from controller.errors import InputError
from simulation.study.definition import Axis, Baseline, Fleet, Period, Scale, Study

MAX_MEGABYTES = 1
MAX_COMPLAINTS = 10

Model = TypeVar("Model", bound=BaseModel)

_TABLES: dict[object, type[BaseModel]] = {
    "periods": Period,
    "vary": Axis,
    "baseline": Baseline,
    "fleet": Fleet,
    "scale": Scale,
}
_PLAIN_CAUSES = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list; write values in [ ], and a list of tables as [[name]]",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
    "int_type": "must be a whole number",
    "float_type": "must be a number, without quotes or a unit",
    "string_type": "must be text in quotes",
}


def read_study(path: Path) -> Study:
    data = read_toml(path, MAX_MEGABYTES, "a study file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a study file names one, as in site = "{path.name}"')
    if type(data.get("version")) is int and data["version"] != 1:
        raise InputError(f"{path}: version: this Voltyard reads study files of version 1, not {data['version']}")
    try:
        return checked(Study, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def checked(model: type[Model], data: dict[str, Any]) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError("\n  ".join(map(_complaint, details[:MAX_COMPLAINTS]))) from None


def nearest(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = get_close_matches(word[:70].lower(), names, 1)
    return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(names)}"


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _complaint(detail: ErrorDetails) -> str:
    steps = detail["loc"]
    key = "".join(f"[number {step + 1}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    if detail["type"] == "extra_forbidden":
        if len(steps) > 1 and steps[-1] in _keys(Study):
            return f"{key}: unknown key; it belongs at the top of the file, above every [table]"
        return f"{key}: unknown key; {nearest(str(steps[-1]), _keys(_TABLES[steps[0]] if steps[1:] else Study))}"
    cause = _PLAIN_CAUSES.get(detail["type"], detail["msg"].removeprefix("Value error, "))
    given = "" if isinstance(detail["input"], dict | list) else f" (got {str(detail['input'])[:70]!r})"
    return f"{key}: {cause.replace('Input should', 'must')}{given}" if key else cause

"""Checks a TOML file's tables against their pydantic model, and words the errors in the file's own terms."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from voltyard.adapters.files.read_log import MAX_QUOTED
from voltyard.controller.errors import InputError

MAX_ERRORS = 10
MAX_NAMES_LISTED = 30
SIMILAR_NAME = 0.5
"""From this similarity on, as difflib measures it, a known name is suggested."""
MISSPELT_NAME = 0.75
"""From this similarity on, a key is taken as a misspelling, even if another section has it."""

AnyModel = TypeVar("AnyModel", bound=BaseModel)

_PLAIN_CAUSES = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list; write values in [ ], and a list of tables as [[name]]",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
}
_SYNONYMS = {
    "name": ("id",),
    "trucks": ("vehicles",),
    "transformer": ("circuit", "circuits"),
    "transformers": ("circuits",),
}


def validated(model: type[AnyModel], data: dict[str, Any], source: str = "") -> AnyModel:
    """Returns the data as the model. Raises InputError with a line for each error, after `source` if there is one."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        messages = [_describe_error(detail, model, data) for detail in details[:MAX_ERRORS]]
        if len(details) > MAX_ERRORS:
            messages.append(f"and {len(details) - MAX_ERRORS} more")
        prefix = f"{source}: " if source else ""
        raise InputError(prefix + "\n  ".join(messages)) from None


def nearest_name(word: str, known: Iterable[str], otherwise: str = "the keys here are") -> str:
    """Returns a phrase that suggests the most similar known name, or else lists them all after `otherwise`."""
    names = list(known)
    close = get_close_matches(word[:MAX_QUOTED].lower(), names, 1, SIMILAR_NAME)
    return f"did you mean {close[0]}?" if close else f"{otherwise} {', '.join(names[:MAX_NAMES_LISTED]) or 'none'}"


def _describe_error(detail: ErrorDetails, root: type[BaseModel], data: Any) -> str:
    location, value = detail["loc"], detail["input"]
    key = _key_path(location, data)
    parent, model = _models_at(location, root)
    if detail["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_advice_for_unknown_key(str(location[-1]), parent, root)}"
    if detail["type"] == "enum":
        word = str(value)[:MAX_QUOTED]
        choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"{key}: there is no {location[-1]} {word}; {nearest_name(word, choices, 'choose from')}"
    cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not key:
        return cause
    if isinstance(value, dict) and cause.partition(":")[0] in _keys(model):
        return f"{key}.{cause}"  # A check of a whole table has named one of its keys.
    given = "" if isinstance(value, dict | list) else f" (got {repr(value)[:MAX_QUOTED]})"
    return f"{key}: {_PLAIN_CAUSES.get(detail['type'], cause)}{given}"


def _key_path(location: tuple[int | str, ...], data: Any) -> str:
    """Returns a path such as `chargers[c1].max_charge_kw`. A list's entry is named by its id if it has one."""
    path = ""
    for step in location:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list) else None
            has_id = isinstance(data, dict) and "id" in data
            path += f"[{data['id']}]" if has_id else f"[number {step + 1}]"
        else:
            data = data.get(step) if isinstance(data, dict) else None
            path += f".{step}" if path else step
    return path


def _models_at(location: tuple[int | str, ...], root: type[BaseModel]) -> tuple[type[BaseModel], type[BaseModel]]:
    """Returns the model of the table that holds the location's last key, and the innermost model that it reaches."""
    parent = model = root
    for step in location:
        if isinstance(step, str):
            parent = model
            if step in model.model_fields:
                model = next(_models_in(model.model_fields[step].annotation), model)
    return parent, model


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _advice_for_unknown_key(name: str, model: type[BaseModel], root: type[BaseModel]) -> str:
    for meant in _SYNONYMS.get(name.lower(), ()):
        if meant in _keys(model):
            return f"did you mean {meant}?"
    if name in _keys(root):
        return "it belongs at the top of the file, above every [table]"
    sections = [
        section
        for section, field in root.model_fields.items()
        if any(name in _keys(each) for each in _models_in(field.annotation))
    ]
    if sections and not get_close_matches(name.lower(), _keys(model), 1, MISSPELT_NAME):
        return f"it belongs under {' or '.join(sections)}"
    return nearest_name(name, _keys(model))

"""A TOML file's tables against their model, with complaints in the file's own terms."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from voltyard.controller.errors import InputError

MAX_ERRORS = 10
MOST_NAMED = 30

Model = TypeVar("Model", bound=BaseModel)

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
_OTHER_WORDS = {
    "name": ("id",),
    "trucks": ("vehicles",),
    "transformer": ("circuit", "circuits"),
    "transformers": ("circuits",),
}


def validated(model: type[Model], data: dict[str, Any], source: str = "") -> Model:
    """Raises InputError with a line for each fault, after `source` if there is one."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        complaints = [_complaint(detail, model, data) for detail in details[:MAX_ERRORS]]
        if len(details) > MAX_ERRORS:
            complaints.append(f"and {len(details) - MAX_ERRORS} more")
        raise InputError(f"{source}: " * bool(source) + "\n  ".join(complaints)) from None


def nearest_name(word: str, known: Iterable[str], otherwise: str = "the keys here are") -> str:
    names = list(known)
    close = get_close_matches(word[:70].lower(), names, 1, 0.5)
    return f"did you mean {close[0]}?" if close else f"{otherwise} {', '.join(names[:MOST_NAMED]) or 'none'}"


def _complaint(detail: ErrorDetails, root: type[BaseModel], data: Any) -> str:
    key, model, parent = "", root, root
    for step in detail["loc"]:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list) else None
            key += f"[{data['id'] if isinstance(data, dict) and 'id' in data else f'number {step + 1}'}]"
        else:
            data = data.get(step) if isinstance(data, dict) else None
            key += f".{step}" if key else step
            parent = model
            if step in model.model_fields:
                model = next(_models_in(model.model_fields[step].annotation), model)
    if detail["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_where_it_belongs(str(detail['loc'][-1]), parent, root)}"
    if detail["type"] == "enum":
        word, known = str(detail["input"])[:70], re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"{key}: there is no {detail['loc'][-1]} {word}; {nearest_name(word, known, 'choose from')}"
    cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if key and isinstance(detail["input"], dict) and cause.partition(":")[0] in _keys(model):
        return f"{key}.{cause}"  # A check of a whole table has named one of its keys.
    given = "" if isinstance(detail["input"], dict | list) else f" (got {repr(detail['input'])[:70]})"
    return f"{key}: {_PLAIN_CAUSES.get(detail['type'], cause)}{given}" if key else cause


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _where_it_belongs(name: str, model: type[BaseModel], root: type[BaseModel]) -> str:
    for meant in _OTHER_WORDS.get(name.lower(), ()):
        if meant in _keys(model):
            return f"did you mean {meant}?"
    if name in _keys(root):
        return "it belongs at the top of the file, above every [table]"
    homes = [
        section
        for section, field in root.model_fields.items()
        if any(name in _keys(each) for each in _models_in(field.annotation))
    ]
    if homes and not get_close_matches(name.lower(), _keys(model), 1, 0.75):
        return f"it belongs under {' or '.join(homes)}"
    return nearest_name(name, _keys(model))

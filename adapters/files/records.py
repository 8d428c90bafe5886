"""The means by which stored JSON is kept apart from the classes that the program works with.

Each class that is stored has a `Record`: a dataclass whose field names and defaults are the format on disk. They never
change. When an attribute of the program's class is renamed, its record only learns the new name, through `attribute`.
"""

import base64
import json
from dataclasses import Field, fields, is_dataclass
from typing import Any, ClassVar

import numpy as np

_DTYPE_BY_TAG = {"floats": "<f8", "integers": "<i8", "flags": "?"}
_TAG_BY_KIND = {"f": "floats", "i": "integers", "b": "flags"}
"""An array is stored as an object with one key, its tag. The kinds are NumPy's."""


class Record:
    """The stored form of the class that a subclass names, as in `class TripRecord(Record, of=Trip)`."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    stands_for: ClassVar[type]
    by_class: ClassVar[dict[type, type["Record"]]] = {}

    def __init_subclass__(cls, *, of: type) -> None:
        cls.stands_for = of
        Record.by_class[of] = cls

    @classmethod
    def attributes(cls) -> dict[str, str]:
        """Returns, for each stored key, the attribute of the program's class that it holds."""
        return {field.name: field.metadata.get("attribute", field.name) for field in fields(cls)}


def attribute(name: str) -> dict[str, str]:
    """Returns the `metadata` for a record's field that the program knows by another name."""
    return {"attribute": name}


def from_record(value: Any) -> Any:
    """Returns the value with each record in it replaced by the program's own class, which may raise ValueError."""
    if isinstance(value, Record):
        arguments = {name: from_record(getattr(value, key)) for key, name in value.attributes().items()}
        return value.stands_for(**arguments)
    if isinstance(value, tuple):
        return tuple(from_record(each) for each in value)
    if isinstance(value, dict):
        return {key: from_record(each) for key, each in value.items()}
    return value


def to_json(body: Any, *, packed: bool = False) -> str:
    """Returns JSON in which each dataclass has the keys of its record.

    With `packed`, arrays are base64, which is quick to write but cannot be read by eye.
    """

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return _encode_array(value, packed)
        if is_dataclass(value):
            attributes = Record.by_class[type(value)].attributes()
            return {key: getattr(value, name) for key, name in attributes.items()}
        return value.item()  # What is left is a NumPy scalar.

    return json.dumps(body, default=encode)


def from_json(text: str) -> Any:
    """Returns plain dictionaries, lists and arrays, to be validated against a record. Raises ValueError."""
    try:
        return json.loads(text, object_hook=_decode_array)
    except (TypeError, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from None


def _encode_array(array: np.ndarray, packed: bool) -> dict[str, Any]:
    tag = _TAG_BY_KIND[array.dtype.kind]
    if not packed:
        return {tag: array.tolist()}
    data = base64.b64encode(array.astype(_DTYPE_BY_TAG[tag]).tobytes()).decode()
    return {tag: [list(array.shape), data]}


def _decode_array(table: dict[str, Any]) -> Any:
    """Returns the array that a JSON object stands for, or else the object itself."""
    match list(table.items()):
        case [(tag, [[*shape], str(data)])] if tag in _DTYPE_BY_TAG:
            return np.frombuffer(base64.b64decode(data), _DTYPE_BY_TAG[tag]).reshape(shape).copy()
        case [(_, [dict(), *_])]:
            return table  # A vehicle that happens to be named like a tag holds a list of trips.
        case [(tag, [*values])] if tag in _DTYPE_BY_TAG:
            return np.array(values, dtype=_DTYPE_BY_TAG[tag])
    return table

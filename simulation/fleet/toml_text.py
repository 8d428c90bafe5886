"""Writes single values in TOML's syntax, which the standard library can only read.

Callers need one value on one line, for `key=value` settings, scenario names and CSV cells. A writer of whole documents,
such as tomli-w, does not offer that.
"""

import json
from datetime import date, time


def toml_value(value: object) -> str:
    """Returns a value as inline TOML. Strings, integers and booleans are written as in JSON, which TOML accepts."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, date | time):
        return value.isoformat()
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)

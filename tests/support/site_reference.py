"""Makes the tables of keys in docs/site-file.md from the site model. Run it as a module to rewrite them."""

import json
from typing import get_args, get_origin

from pydantic import BaseModel

from tests.support.processes import ROOT
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, Pack, Vehicle
from voltyard.controller.site.fields import Window
from voltyard.controller.site.integrations.sources import SeriesFile, TripsFile

PAGE = ROOT / "docs" / "site-file.md"
MARK = "<!-- The tables below are written by tests/support/site_reference.py. -->\n"
SHARED_KEYS = {
    "batteries": ([Charger, Pack], "It also takes {keys}, as for a charger or a vehicle."),
    "unknown_vehicle": ([Vehicle], "It also takes {keys}, as for a vehicle."),
    "tariff.time_of_use": ([Window], "It also takes the keys of a window: {keys}."),
    "grid.limits": ([Window], "It also takes the keys of a window: {keys}."),
    "schedule": ([TripsFile], "It also takes {keys}, as in `history.trips`."),
    "history.trips": ([SeriesFile], "It also takes {keys}, as for `history.prices`."),
}
"""For a section whose keys repeat those of other models: these models, and the sentence that replaces the rows."""


def models_in(annotation):
    """Returns the pydantic models within a type annotation."""
    own = [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return own + [model for argument in get_args(annotation) for model in models_in(argument)]


def default_cell(field):
    if field.is_required():
        return "required"
    if field.default in (None, [], {}) or isinstance(field.default, BaseModel):
        return ""
    return f"`{json.dumps(field.default)}`"


def one_line(text):
    return " ".join(text.split())


def section(title, model, name):
    """Returns a heading, the model's description and its table, with the required keys first."""
    others, sentence = SHARED_KEYS.get(name, ((), ""))

    def is_shared(key, field):
        known = (other.model_fields.get(key) for other in others)
        return any(each and (each.default, each.description) == (field.default, field.description) for each in known)

    shared = [key for key, field in model.model_fields.items() if is_shared(key, field)]
    lines = [f"\n## {title}\n", f"{one_line(model.__doc__)}\n", "| Key | Default | Meaning |", "|---|---|---|"]
    for key, field in sorted(model.model_fields.items(), key=lambda item: not item[1].is_required()):
        if key not in shared:
            lines.append(f"| `{key}` | {default_cell(field)} | {one_line(field.description)} |")
    if shared:
        lines.append("\n" + sentence.format(keys=", ".join(f"`{key}`" for key in shared)))
    return "\n".join(lines) + "\n"


def page():
    """Returns the page's introduction as it stands, then each section, and then the tables nested in them."""
    parts = [PAGE.read_text(encoding="utf-8").partition(MARK)[0], MARK]
    keys_by_nested_model = {}
    for name, field in Site.model_fields.items():
        for model in models_in(field.annotation):
            title = f"`[[{name}]]`" if get_origin(field.annotation) is list else f"`[{name}]`"
            parts.append(section(title, model, name))
            for key, inner in model.model_fields.items():
                for nested in models_in(inner.annotation):
                    keys_by_nested_model.setdefault(nested, []).append(f"{name}.{key}")
    for model, keys in keys_by_nested_model.items():
        title = ("Windows: " if model is Window else "") + ", ".join(f"`{key}`" for key in keys)
        parts.append(section(title, model, keys[0]))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

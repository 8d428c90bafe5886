"""The key tables of docs/site-file.md, made from the site model. Run it as a module to rewrite them."""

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
LIKE = {
    "batteries": ([Charger, Pack], "Also {keys}, as above."),
    "unknown_vehicle": ([Vehicle], "Also {keys}, as for a vehicle."),
    "tariff.time_of_use": ([Window], "Also the keys of a window."),
    "grid.limits": ([Window], "Also the keys of a window."),
    "schedule": ([TripsFile], "Also {keys}, as in `history.trips`."),
    "history.trips": ([SeriesFile], "Also {keys}, as above."),
}


def models_in(annotation):
    own = [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return own + [model for argument in get_args(annotation) for model in models_in(argument)]


def table(title, model, like=((), "")):
    others, sentence = like

    def alike(key, field):
        known = (other.model_fields.get(key) for other in others)
        return any(each and (each.default, each.description) == (field.default, field.description) for each in known)

    same = [key for key, field in model.model_fields.items() if alike(key, field)]
    lines = [f"\n## {title}\n"]
    if model.__doc__:
        lines.append(f"{model.__doc__}\n")
    lines += ["| Key | Default | Meaning |", "|---|---|---|"]
    for key, field in sorted(model.model_fields.items(), key=lambda item: not item[1].is_required()):
        if key not in same:
            default = (
                "required"
                if field.is_required()
                else ""
                if field.default in (None, [], {}) or isinstance(field.default, BaseModel)
                else f"`{json.dumps(field.default)}`"
            )
            lines.append(f"| `{key}` | {default} | {' '.join(field.description.split())} |")
    if same:
        lines.append("\n" + sentence.format(keys=", ".join(f"`{key}`" for key in same)))
    return "\n".join(lines) + "\n"


def page():
    parts, nested = [PAGE.read_text().partition(MARK)[0], MARK], {}
    for name, field in Site.model_fields.items():
        for model in models_in(field.annotation):
            title = f"`[[{name}]]`" if get_origin(field.annotation) is list else f"`[{name}]`"
            parts.append(table(title, model, LIKE.get(name, ((), ""))))
            for key, inner in model.model_fields.items():
                for each in models_in(inner.annotation):
                    nested.setdefault(each, []).append(f"{name}.{key}")
    for model, keys in nested.items():
        title = ("Windows: " if model is Window else "") + ", ".join(f"`{key}`" for key in keys)
        parts.append(table(title, model, LIKE.get(keys[0], ((), ""))))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())

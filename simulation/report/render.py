"""Fills a template. Everything that it is given is escaped, except for the package's own styles and scripts."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from voltyard.adapters.files.output import atomic_write

FILE = "report.html"


def _own(package: str, name: str) -> Markup:
    return Markup((files(package) / name).read_text(encoding="utf-8"))


def _amount(value: float, digits: int = 0) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def render(directory: Path, template: str, **context: Any) -> None:
    loader = PackageLoader("voltyard.simulation.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"amount": _amount, "percent": lambda share: f"{_amount(100 * share)}%"}
    environment.globals |= {"own": _own, "version": version("voltyard")}
    with atomic_write(directory / FILE) as file:
        file.write(environment.get_template(template).render(context))

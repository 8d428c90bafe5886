"""Renders a report from its template. All values are escaped, except for the package's own styles and scripts."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from voltyard.adapters.files.output import atomic_write

FILE = "report.html"


def _package_file(package: str, name: str) -> Markup:
    """Returns a style sheet or a script of the package, to be put into the page unescaped."""
    return Markup((files(package) / name).read_text(encoding="utf-8"))


def _amount(value: float, digits: int = 0) -> str:
    """Returns a number with thousands separators and a typographic minus sign, and never a minus zero."""
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def render(directory: Path, template: str, **context: Any) -> None:
    """Writes `report.html` into the directory, from the template of that name."""
    # The daemon imports this module through the simulator, and should not have to load a template engine.
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("voltyard.simulation.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"amount": _amount, "percent": lambda share: f"{_amount(100 * share)}%"}
    environment.globals |= {"own": _package_file, "version": version("voltyard")}
    with atomic_write(directory / FILE) as file:
        file.write(environment.get_template(template).render(context))

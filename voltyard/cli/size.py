"""The command `size`."""

from math import ceil
from pathlib import Path
from typing import Annotated, Any

import typer

from voltyard.adapters.files.output import writable_folder
from voltyard.cli.options import console
from voltyard.cli.progress import progress_bar
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.site import MAX_DEVICES

SIZES = {
    "grid_kw": "Grid connection, kW",
    "pv_kw": "PV, kW",
    "wind_kw": "Wind, kW",
    "storage_kw": "New storage, kW",
    "storage_kwh": "New storage, kWh",
}


def size(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sizing file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and summary.json.")],
) -> None:
    """Choose PV, wind, storage and the grid connection for the lowest lifecycle cost."""
    # The daemon shares this command line, and has no use for SciPy or a template engine.
    from voltyard.simulation.report.sizing import write_sizing
    from voltyard.simulation.sizing import run
    from voltyard.simulation.sizing.inputs.case import read_case
    from voltyard.simulation.sizing.summary import summary

    case = read_case(file)
    writable_folder(out)
    with progress_bar() as progress:
        try:
            sized = run.size(case, progress)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        progress("Writing", 0.0)
        write_sizing(out, sized, figures := summary(sized))
    _show(figures)
    console.print(f"\nWrote report.html and summary.json in {out}")
    if not (check := figures["check"])["passed"]:
        raise VoltyardError(
            f"the design fails over the whole history: {check['missed_departures']} missed departures, and"
            f" {check['overloaded_intervals']} quarter hours past a grid limit"
        )


def _show(figures: dict[str, Any]) -> None:
    currency = figures["currency"]
    lines = [(label, f"{figures['design'][key]:,.2f}") for key, label in SIZES.items()]
    lines.append((f"Cost over {figures['years']} years, {currency}", f"{figures['lifecycle_cost']:,.0f}"))
    lines.append(("The same by the whole history", f"{figures['check']['lifecycle_cost']:,.0f}"))
    for label, value in lines:
        console.print(f"{label:<32}{value:>12}")
    for name, per_kwh in figures["break_even_cost_per_kwh"].items():
        price = (
            "not be built even for nothing" if per_kwh is None else f"be built below {per_kwh:,.0f} {currency} a kWh"
        )
        console.print(f"{name} would {price}.")
    if figures["connection"]:
        console.print(f"\n{'With nothing built':<20}{'Smallest connection, kW':>24}{'Most trucks':>14}", style="bold")
    for strategy, answer in figures["connection"].items():
        most = f"{answer['most_trucks']:,}{'+' * (answer['most_trucks'] >= MAX_DEVICES)}"
        console.print(f"{strategy:<20}{ceil(answer['smallest_kw']):>24,}{most:>14}")

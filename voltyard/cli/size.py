"""The command `size`, which chooses the PV, wind, storage and grid connection to build."""

from math import ceil
from pathlib import Path
from typing import Any

from voltyard.adapters.files.output import writable_folder
from voltyard.cli.terminal import console, progress_bar
from voltyard.cli.views.tables import figure_column, label_column, plain_table
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.site import MAX_DEVICES
from voltyard.simulation.sizing import run
from voltyard.simulation.sizing.inputs.case import read_case
from voltyard.simulation.sizing.report import write_sizing
from voltyard.simulation.sizing.summary import summary

DESIGN_LABELS = {
    "grid_kw": "Grid connection, kW",
    "pv_kw": "PV, kW",
    "wind_kw": "Wind, kW",
    "storage_kw": "New storage, kW",
    "storage_kwh": "New storage, kWh",
}


def run_size(file: Path, out: Path) -> None:
    """Prints and writes the best design. Then raises VoltyardError if it fails its check over the whole history."""
    case = read_case(file)
    writable_folder(out)
    with progress_bar() as progress:
        try:
            result = run.size(case, progress)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        progress("Writing", 0.0)
        figures = summary(result)
        write_sizing(out, result, figures)
    _print_design(figures)
    _print_break_even_costs(figures)
    if figures["connection"]:
        _print_connection(figures["connection"])
    console.print(f"\nWrote report.html and summary.json in {out}")
    check = figures["check"]
    if not check["passed"]:
        raise VoltyardError(
            f"the design fails over the whole history: {check['missed_departures']} missed departures, and"
            f" {check['overloaded_intervals']} quarter hours past a grid limit"
        )


def _print_design(figures: dict[str, Any]) -> None:
    table = plain_table(label_column(""), figure_column(""))
    table.show_header = False
    for key, label in DESIGN_LABELS.items():
        table.add_row(label, f"{figures['design'][key]:,.2f}")
    table.add_row(f"Cost over {figures['years']} years, {figures['currency']}", f"{figures['lifecycle_cost']:,.0f}")
    table.add_row("The same by the whole history", f"{figures['check']['lifecycle_cost']:,.0f}")
    console.print(table)


def _print_break_even_costs(figures: dict[str, Any]) -> None:
    for storage, cost_per_kwh in figures["break_even_cost_per_kwh"].items():
        if cost_per_kwh is None:
            console.print(f"{storage} would not be built even for nothing.")
        else:
            console.print(f"{storage} would be built below {cost_per_kwh:,.0f} {figures['currency']} a kWh.")


def _print_connection(by_strategy: dict[str, Any]) -> None:
    headings = "Smallest connection, kW", "Most trucks"
    table = plain_table(label_column("With nothing built"), *map(figure_column, headings))
    for strategy, limits in by_strategy.items():
        or_more = "+" if limits["most_trucks"] >= MAX_DEVICES else ""
        table.add_row(strategy, f"{ceil(limits['smallest_kw']):,}", f"{limits['most_trucks']:,}{or_more}")
    console.print()
    console.print(table)

"""The commands `plan` and `replay`, and `solve`, which repeats a planning problem that they or the daemon saved."""

from collections.abc import Callable, Sequence
from pathlib import Path

from voltyard.adapters.files.output import writable_folder
from voltyard.adapters.files.problem_file import read_problem
from voltyard.api import run_history
from voltyard.cli.terminal import console, progress_bar
from voltyard.cli.views.tables import cost_table, result_table
from voltyard.controller.errors import InputError
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import PlannerSettings
from voltyard.simulation.result import Result


def run_and_print(
    run: Callable[..., Result],
    site_file: Path,
    start: str,
    end: str,
    strategy: str,
    settings: Sequence[str],
    *,
    recorded: bool,
    faults: Path | None,
    from_influxdb: bool,
    to_influxdb: str | None,
    out: Path | None,
) -> None:
    """Calls `run_history` with a progress bar, and prints the bill and where the results are."""
    if out is not None:
        writable_folder(out)
    with progress_bar() as progress:
        result = run_history(
            run,
            site_file,
            start,
            end,
            strategy,
            settings,
            progress,
            recorded=recorded,
            faults=faults,
            from_influxdb=from_influxdb,
            to_influxdb=to_influxdb,
            out=out,
        )
    console.print(result_table({strategy.capitalize(): result}))
    if result.cost.demand:
        console.print(f"The demand charge is for the whole {result.site.tariff.demand_period}.")
    if out is not None:
        console.print(f"Results are in {out}; open {out / 'report.html'}")
    if to_influxdb is not None:
        console.print(f"InfluxDB has the result as the run {to_influxdb}")


def solve_saved_problem(file: Path, *, solver: str | None, time_limit_s: float | None) -> None:
    """Solves a saved problem and prints its cost. An option that is None keeps its saved value."""
    saved = read_problem(file)
    options = {"solver": solver, "time_limit_s": time_limit_s}
    changes = {key: value for key, value in options.items() if value is not None}
    try:
        settings = PlannerSettings.model_validate(saved.settings.model_dump() | changes)
    except ValueError:
        raise InputError(
            '--solver must be "highs", "pyomo:<solver>" or "none", and --time-limit-s 0 to 86400'
        ) from None
    console.print(f"{len(saved.problem.stores)} batteries over {saved.problem.count} intervals; saved as {saved.cause}")
    plan = Planner(settings).plan(saved.problem)
    console.print(cost_table("Cost", {settings.solver: plan.cost}))
    missed = sum(departure.missed for departure in plan.departures)
    quality = "without a solver" if settings.solver == "none" else f"within {plan.gap:.2f} of the best"
    console.print(f"Solved in {plan.seconds:.2f} s, {quality}; {missed} missed departures.")

"""The command `study`."""

import os
import signal
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from voltyard.adapters.files.output import writable_folder
from voltyard.cli.options import console
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.simulation.studies.cluster import check_address, run_on_cluster
from voltyard.simulation.studies.job import JobOutcome, StudyJob
from voltyard.simulation.studies.processes import run_locally
from voltyard.simulation.studies.runner import Executor, StudyRunner
from voltyard.simulation.studies.scenarios import lay_out
from voltyard.simulation.studies.table import Record

MAX_JOBS = 256


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The study file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the table, and the runs that are kept.")],
    jobs: Annotated[
        int | None, typer.Option(min=1, max=MAX_JOBS, metavar="N", help="Runs at once. Unset: one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    days: Annotated[int | None, typer.Option(min=1, metavar="N", help="Try each period's first N days only.")] = None,
    details: Annotated[bool, typer.Option("--details", help="Keep each run's CSV files too.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and list the scenarios, and run none.")] = False,
) -> None:
    """Run many scenarios, and compare each with a baseline."""
    execute = _executor(jobs, scheduler)
    layout = lay_out(file, days, solve_here=scheduler is None)
    runner = StudyRunner(layout, out, details)
    due = len(runner.due)
    console.print(f"{layout.name}: {len(layout.scenarios)} scenarios; {len(runner.outcomes)} runs kept, {due} to do.")
    if dry_run:
        console.print("\n".join(scenario.name for scenario in layout.scenarios))
        return
    writable_folder(out)
    names = {each.baseline.fingerprint: f"the baseline of {each.name}" for each in reversed(layout.scenarios)}
    names |= {each.job.fingerprint: each.name for each in reversed(layout.scenarios)}
    ended = count(1)

    def heard(job: StudyJob, outcome: JobOutcome) -> None:
        console.print(f"[{next(ended)}/{due}] {names[job.fingerprint]}: {'failed' if outcome.cause else 'done'}")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        runner.run(execute, heard)
    except KeyboardInterrupt:
        raise VoltyardError(f"stopped with {len(runner.due)} runs to do; the same command goes on from here") from None
    table = runner.table
    _show(table)
    console.print(f"Wrote report.html, study.csv and study.json in {out}")
    if failed := [f"{row['name']}: {row['cause']}" for row in table["rows"] if row["cause"]]:
        raise VoltyardError("\n  ".join([f"{len(failed)} of {len(table['rows'])} scenarios failed", *failed]))


def _executor(jobs: int | None, scheduler: str | None) -> Executor:
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return partial(run_locally, processes=jobs or cores or 1)
    if jobs is not None:
        raise InputError("--jobs: is for this machine; with --scheduler, each thread of a worker takes one run")
    check_address(scheduler)
    return partial(run_on_cluster, address=scheduler)


def _show(table: Record) -> None:
    done = [row for row in table["rows"] if row["status"] == "done"]
    console.print(f"\nIn {table['currency']}, against the baseline: {table['baseline']['name']}")
    console.print(f"{'Cost':>10}{'Saving':>10}{'A truck':>9}{'Peak kW':>9}{'Missed':>8}  Scenario", style="bold")
    for row in done:
        figures = row["figures"]
        console.print(
            f"{figures['cost']['total']:>10,.0f}{row['saving']:>10,.0f}{row['saving_per_truck'] or 0:>9,.0f}"
            f"{figures['peak_kw']:>9,.0f}{figures['missed_departures']:>8}  {row['name']}"
        )
    if any(row["figures"]["foresight"] for row in done):
        console.print('Plans have perfect foresight. mode = "replay" shows what live control would have saved.')
    if overloaded := sum(bool(row["baseline_figures"]["overloaded_intervals"]) for row in done):
        console.print(f"The baseline breaks the grid limit, at no cost, in {overloaded} of these scenarios.")
    if table["made_up"]:
        console.print(f"Made-up data: {', '.join(table['made_up'])}.")

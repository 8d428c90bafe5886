"""The command `study`, which runs many scenarios and compares each with a baseline."""

import os
import signal
from functools import partial
from itertools import count
from pathlib import Path

from voltyard.adapters.files.output import writable_folder
from voltyard.cli.terminal import console
from voltyard.cli.views.tables import figure_column, label_column, plain_table
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.simulation.studies.cluster import check_address, run_on_cluster
from voltyard.simulation.studies.job import JobOutcome, StudyJob
from voltyard.simulation.studies.processes import run_locally
from voltyard.simulation.studies.runner import Executor, StudyRunner
from voltyard.simulation.studies.scenarios import lay_out
from voltyard.simulation.studies.table import Record


def run_study_file(
    file: Path, out: Path, *, jobs: int | None, scheduler: str | None, days: int | None, details: bool, dry_run: bool
) -> None:
    """Does the runs that `out` does not hold yet, and prints the results. Raises VoltyardError if a scenario fails."""
    executor = _choose_executor(jobs, scheduler)
    layout = lay_out(file, days, solve_here=scheduler is None)
    runner = StudyRunner(layout, out, details)
    due = len(runner.due)
    console.print(f"{layout.name}: {len(layout.scenarios)} scenarios; {len(runner.outcomes)} runs kept, {due} to do.")
    if dry_run:
        console.print("\n".join(scenario.name for scenario in layout.scenarios))
        return
    writable_folder(out)

    # Scenarios may share a run. It is named after the first that has it as its own run, or else as its baseline.
    run_names = {each.baseline.fingerprint: f"the baseline of {each.name}" for each in reversed(layout.scenarios)}
    run_names |= {each.job.fingerprint: each.name for each in reversed(layout.scenarios)}
    runs_ended = count(1)

    def print_progress(job: StudyJob, outcome: JobOutcome) -> None:
        status = "failed" if outcome.cause else "done"
        console.print(f"[{next(runs_ended)}/{due}] {run_names[job.fingerprint]}: {status}")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM then stops the study just as Ctrl-C does.
    try:
        runner.run(executor, print_progress)
    except KeyboardInterrupt:
        raise VoltyardError(f"stopped with {len(runner.due)} runs to do; the same command goes on from here") from None

    results = runner.table
    _print_results(results)
    console.print(f"Wrote report.html, study.csv and study.json in {out}")
    failures = [f"{row['name']}: {row['cause']}" for row in results["rows"] if row["cause"]]
    if failures:
        raise VoltyardError("\n  ".join([f"{len(failures)} of {len(results['rows'])} scenarios failed", *failures]))


def _choose_executor(jobs: int | None, scheduler: str | None) -> Executor:
    """Returns what does the runs: processes on this machine, or the Dask cluster at `scheduler`."""
    if scheduler is None:
        return partial(run_locally, processes=jobs or _usable_cores())
    if jobs is not None:
        raise InputError("--jobs: is for this machine; with --scheduler, each thread of a worker takes one run")
    check_address(scheduler)
    return partial(run_on_cluster, address=scheduler)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # Windows and macOS do not have it.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _print_results(results: Record) -> None:
    done = [row for row in results["rows"] if row["status"] == "done"]
    table = plain_table(
        *map(figure_column, ("Cost", "Saving", "A truck", "Peak kW", "Missed")), label_column("Scenario")
    )
    for row in done:
        figures = row["figures"]
        amounts = figures["cost"]["total"], row["saving"], row["saving_per_truck"] or 0, figures["peak_kw"]
        table.add_row(*(f"{amount:,.0f}" for amount in amounts), str(figures["missed_departures"]), row["name"])
    console.print(f"\nIn {results['currency']}, against the baseline: {results['baseline']['name']}")
    console.print(table)

    if any(row["figures"]["foresight"] for row in done):
        console.print('Plans have perfect foresight. mode = "replay" shows what live control would have saved.')
    overloaded = [row for row in done if row["baseline_figures"]["overloaded_intervals"]]
    if overloaded:
        console.print(f"The baseline breaks the grid limit, at no cost, in {len(overloaded)} of these scenarios.")
    if results["made_up"]:
        console.print(f"Made-up data: {', '.join(results['made_up'])}.")

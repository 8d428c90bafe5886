"""The commands `plan` and `replay`, which differ only in how they run."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from adapters.files.output import writable_folder
from controller.site.settings import Strategy
from simulation import runs
from simulation.result import Result
from voltyard.api import run_history
from voltyard.commands.options import ChosenStrategy, From, Out, Settings, SiteFile, To, console
from voltyard.terminal.tables import result_table


def add_history_command(app: typer.Typer, name: str, mode: Callable[..., Result], summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        site_file: SiteFile,
        start: From,
        end: To,
        strategy: ChosenStrategy = Strategy.BIDIRECTIONAL,
        out: Out = None,
        recorded: Annotated[
            bool, typer.Option("--recorded", help="Use the daemon's recording, not [history].")
        ] = False,
        from_influxdb: Annotated[
            bool, typer.Option("--from-influxdb", help="Use what the daemon logged to InfluxDB, not [history].")
        ] = False,
        to_influxdb: Annotated[
            str | None, typer.Option(metavar="NAME", help="Write the result to InfluxDB as the run NAME.")
        ] = None,
        settings: Settings = None,
        faults: Annotated[
            Path | None,
            typer.Option(metavar="FILE", help="A scenario of faults to play.", hidden=mode is not runs.replay),
        ] = None,
    ) -> None:
        if out is not None:
            writable_folder(out)
        errors = Console(stderr=True)
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
            task = bar.add_task("Reading", total=1)

            def progress(doing: str, share: float) -> None:
                bar.update(task, description=doing, completed=share)

            result = run_history(
                mode,
                site_file,
                start,
                end,
                strategy,
                settings or (),
                progress,
                recorded=recorded,
                faults=faults,
                from_influxdb=from_influxdb,
                to_influxdb=to_influxdb,
                out=out,
            )
        console.print(result_table({strategy.value.capitalize(): result}))
        if out is not None:
            console.print(f"Results are in {out}")
        if to_influxdb is not None:
            console.print(f"InfluxDB has the result as the run {to_influxdb}")

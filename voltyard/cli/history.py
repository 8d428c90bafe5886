"""The commands `plan` and `replay`, which differ only in how they run."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from voltyard.adapters.files.output import writable_folder
from voltyard.api import run_history
from voltyard.cli.options import ChosenStrategy, From, Out, Settings, SiteFile, To, console
from voltyard.cli.progress import progress_bar
from voltyard.cli.views.tables import result_table
from voltyard.controller.site.settings import Strategy
from voltyard.simulation import runs
from voltyard.simulation.result import Result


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
        with progress_bar() as progress:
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
        if result.cost.demand:
            console.print(f"The demand charge is for the whole {result.site.tariff.demand_period}.")
        if out is not None:
            console.print(f"Results are in {out}; open {out / 'report.html'}")
        if to_influxdb is not None:
            console.print(f"InfluxDB has the result as the run {to_influxdb}")

"""The command line."""

import asyncio
import logging
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from voltyard.adapters.feeds import open_feeds
from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.output import writable_folder
from voltyard.adapters.files.problem_file import read_problem
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.mapping import check_mapping
from voltyard.api import parse_day
from voltyard.cli import runners, setup_site
from voltyard.cli.arbitrage import arbitrage
from voltyard.cli.check import check
from voltyard.cli.convert import convert
from voltyard.cli.demo import run_demo
from voltyard.cli.fleet import fleet
from voltyard.cli.history import add_history_command
from voltyard.cli.options import Day, Faults, Out, Settings, SiteFile, console
from voltyard.cli.size import size
from voltyard.cli.study import study
from voltyard.cli.views.tables import cost_table
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import PlannerSettings
from voltyard.daemon.gateway import Gateway
from voltyard.simulation import runs
from voltyard.simulation.faults.scenario_file import read_scenario
from voltyard.simulation.today import depot_now

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        console.print(f"voltyard {version('voltyard')}")
        raise typer.Exit


@app.callback()
def _top(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Energy management for depots of electric trucks. Start with: voltyard demo --days 1"""


@app.command()
def demo(
    days: Annotated[int | None, typer.Option(min=1, max=3660, help="Stop after so many days.")] = None,
    speed: Annotated[float, typer.Option(min=1, help="Times faster than real time, at most.")] = 2500,
    site: Annotated[Path | None, typer.Option(help="Run on this site's history, not on made-up data.")] = None,
    day: Day = None,
    out: Out = None,
    settings: Settings = None,
) -> None:
    """Run a broker, a simulated depot and the real daemon together."""
    if out is not None:
        writable_folder(out)
    result = run_demo(site, parse_day(day, "--day") if day else None, days, speed, settings or (), console)
    if result is not None and out is not None:
        result.write(out)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file, or the folder for a site.toml.")] = Path("site.toml"),
    sample_history: Annotated[bool, typer.Option("--sample-history", help="Add made-up data for April 2026.")] = False,
) -> None:
    """Write a commented site file."""
    path = path / "site.toml" if path.is_dir() or not path.suffix else path
    console.print(f"Wrote {', '.join(map(str, setup_site.write_site(path, sample_history)))}")
    console.print(f"Edit it, then run: voltyard check {path}")


app.command()(check)


@app.command()
def run(site_file: SiteFile, settings: Settings = None) -> None:
    """Control a depot over MQTT."""
    site = read_site(site_file, settings or ())
    Planner(site.planner).check_solver()
    history = read_history(site, site_file)
    directory = path_beside(site_file, site.storage.directory)
    feeds = open_feeds(site, site_file, directory)
    check_mapping(site)
    _log_as_a_service()
    asyncio.run(runners.serve(site, site_file, history, directory, feeds))


@app.command()
def gateway(site_file: SiteFile, settings: Settings = None) -> None:
    """Connect OCPP chargers and Modbus devices to the site's topics."""
    site = read_site(site_file, settings or ())
    opened = Gateway(site, path_beside(site_file, site.storage.directory))
    if not opened.drivers:
        raise InputError(f'{site_file}: has no charger with protocol = "ocpp", and no [[modbus]] device')
    _log_as_a_service()
    asyncio.run(runners.translate(opened))


@app.command()
def simulate(site_file: SiteFile, day: Day = None, settings: Settings = None, faults: Faults = None) -> None:
    """Play a simulated depot on the site's broker, in real time."""
    site = read_site(site_file, settings or ())
    scenario = read_scenario(faults, site) if faults else None
    if scenario and scenario.replay_only:
        console.print(f"Left out, since only replay can play them: {', '.join(scenario.replay_only)}.")
    depot, source = depot_now(
        site, read_history(site, site_file), parse_day(day, "--day") if day else None, time.time(), scenario
    )
    console.print(f"Simulating {site.site.id} on {':'.join(map(str, site.mqtt.address))}, with {source}.")
    asyncio.run(runners.simulate(depot, console))


app.command(short_help="Turn a downloaded file into canonical CSV.")(convert)
app.command()(study)
app.command()(fleet)
app.command(short_help="Choose what to build, by lifecycle cost.")(size)
app.command(short_help="Find what a battery would earn by trading.")(arbitrage)
add_history_command(app, "plan", runs.plan, "Find the best schedule for past days, with perfect foresight.")
add_history_command(app, "replay", runs.replay, "Run the live controller over past days, with no foresight.")


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(help="A saved *.problem.json.")],
    solver: Annotated[str | None, typer.Option(help='"highs", "pyomo:<solver>" or "none". Unset: as saved.')] = None,
    time_limit_s: Annotated[float | None, typer.Option(help="In place of the saved limit.")] = None,
) -> None:
    """Solve a saved planning problem again."""
    saved = read_problem(file)
    given = {key: value for key, value in {"solver": solver, "time_limit_s": time_limit_s}.items() if value is not None}
    try:
        settings = PlannerSettings.model_validate(saved.settings.model_dump() | given)
    except ValueError:
        raise InputError(
            '--solver must be "highs", "pyomo:<solver>" or "none", and --time-limit-s 0 to 86400'
        ) from None
    console.print(f"{len(saved.problem.stores)} batteries over {saved.problem.count} intervals; saved as {saved.cause}")
    made = Planner(settings).plan(saved.problem)
    console.print(cost_table("Cost", {settings.solver: made.cost}))
    missed = sum(departure.missed for departure in made.departures)
    proof = "without a solver" if settings.solver == "none" else f"within {made.gap:.2f} of the best"
    console.print(f"Solved in {made.seconds:.2f} s, {proof}; {missed} missed departures.")


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each line, since a live view replaces it to keep log lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def _log_as_a_service() -> None:
    logging.getLogger().handlers[0].setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("voltyard").setLevel(logging.INFO)


def main() -> None:
    logging.basicConfig(handlers=[_Stderr()], format="%(message)s", force=True)
    try:
        app(prog_name="voltyard")
    except (VoltyardError, OSError) as error:
        print(f"voltyard: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

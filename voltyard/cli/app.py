"""Every command's name, options and help text, and the program's entry point.

Each command imports the module that does its work only when it is called. So the help and `--version` load neither
NumPy nor a solver, the daemon does not load the analysis code, and the analysis commands do not load the daemon, which
needs a POSIX system.
"""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from voltyard import __version__
from voltyard.cli.options import (
    DEFAULT_LISTEN_S,
    DEFAULT_REGIONAL_SHARE,
    MAX_JOBS,
    MAX_TRUCKS,
    ChosenStrategy,
    Day,
    Faults,
    FileKind,
    From,
    FromInfluxdb,
    Out,
    Recorded,
    Settings,
    SiteFile,
    StrategyChoice,
    To,
    ToInfluxdb,
    option,
)
from voltyard.controller.errors import InputError, VoltyardError

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def main() -> None:
    """Runs the command line. An error that Voltyard foresees ends it with one message, and no traceback."""
    logging.basicConfig(handlers=[_CurrentStderrHandler()], format="%(message)s", force=True)
    try:
        app(prog_name="voltyard")
    except (VoltyardError, OSError) as error:
        print(f"voltyard: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILURE)


class _CurrentStderrHandler(logging.Handler):
    """Looks `sys.stderr` up for each line, since a live view replaces it to keep log lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"voltyard {__version__}")
        raise typer.Exit


@app.callback()
def _program_options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Energy management for depots of electric trucks. Start with: voltyard demo --days 1"""


@app.command()
def demo(
    days: Annotated[int | None, typer.Option(min=1, max=3660, help="Stop after this many days.")] = None,
    speed: Annotated[float, typer.Option(min=1, help="Run up to this many times faster than real time.")] = 2500,
    site: Annotated[Path | None, typer.Option(help="Run on this site's history, not on made-up data.")] = None,
    day: Day = None,
    out: Out = None,
    settings: Settings = None,
) -> None:
    """Run a broker, a simulated depot and the real daemon together."""
    from voltyard.cli.demo import run_demo

    run_demo(site_file=site, day=day, days=days, speed=speed, out=out, settings=settings or ())


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file, or the folder for a site.toml.")] = Path("site.toml"),
    sample_history: Annotated[bool, typer.Option("--sample-history", help="Add made-up data for April 2026.")] = False,
) -> None:
    """Write a commented site file."""
    from voltyard.cli.setup_site import run_init

    run_init(path, sample_history)


@app.command()
def check(
    site_file: SiteFile,
    live: Annotated[bool, typer.Option("--live", help="Also listen on the broker, and check the devices.")] = False,
    seconds: Annotated[float | None, option("N", f"How long --live listens. Default: {DEFAULT_LISTEN_S:g}.")] = None,
    settings: Settings = None,
) -> None:
    """Validate a site file and its data, and with --live its devices."""
    from voltyard.cli.check import run_check

    run_check(site_file, settings or (), live=live, seconds=seconds)


@app.command()
def run(site_file: SiteFile, settings: Settings = None) -> None:
    """Control a depot over MQTT."""
    from voltyard.cli.runners import run_daemon

    run_daemon(site_file, settings or ())


@app.command()
def gateway(site_file: SiteFile, settings: Settings = None) -> None:
    """Connect OCPP chargers and Modbus devices to the site's topics."""
    from voltyard.cli.runners import run_gateway

    run_gateway(site_file, settings or ())


@app.command()
def simulate(site_file: SiteFile, day: Day = None, settings: Settings = None, faults: Faults = None) -> None:
    """Play a simulated depot on the site's broker, in real time."""
    from voltyard.cli.runners import run_simulator

    run_simulator(site_file, settings or (), day=day, faults=faults)


@app.command(short_help="Turn a downloaded file into canonical CSV.")
def convert(
    file: Annotated[Path, typer.Argument(help="A CSV, xlsx, JSON, XML or MSCONS file. It may be zipped.")],
    kind: Annotated[FileKind, typer.Option(help="What the file holds.")],
    timezone: Annotated[
        str, option("TZ", "The site's time zone, such as Europe/Berlin. It applies to the output and to local times.")
    ],
    column: Annotated[str | None, option("NAME", "The values' column: its heading, a part of it, or a number.")] = None,
    unit: Annotated[str | None, option("UNIT", "The values' unit, such as kW, Wh, EUR/MWh or ct/kWh.")] = None,
    counter: Annotated[bool | None, typer.Option(help="Whether energy is a meter's running total.")] = None,
    stamp: Annotated[str | None, option("start|end", "Which edge of its interval a time marks.")] = None,
    zone: Annotated[
        str | None, option("TZ", "The time zone of the file, such as UTC or +01:00, if it is not the site's.")
    ] = None,
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "How to read a date such as 01/02/03.")] = None,
    decimal: Annotated[str | None, option(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, option("NAME", "The file's text encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook, or the file in a zip archive.")] = None,
    only: Annotated[list[str] | None, option("COLUMN=VALUE", "Read only the rows that have this value.")] = None,
    columns: Annotated[
        list[str] | None, option("ROLE=NAME", "For trips: which column holds what, such as arrival=stop_time.")
    ] = None,
    rows: Annotated[str | None, option("trips|sessions", "For trips: what a row is.")] = None,
    kwh_per_km: Annotated[float | None, option("X", "For trips that give only a distance. Default: 1.1.")] = None,
    repair: Annotated[bool | None, typer.Option(help="For trips: repair untidy rows, or refuse them.")] = None,
) -> None:
    """Write a file of prices, power or trips as canonical CSV, and say how it was read."""
    from voltyard.cli.convert import run_convert

    hints = {
        "column": column,
        "unit": unit,
        "counter": counter,
        "stamp": stamp,
        "zone": zone,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "rows": rows,
        "kwh_per_km": kwh_per_km,
    }
    run_convert(file, kind, timezone, hints, only=only or (), columns=columns or (), repair=repair)


@app.command()
def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The study file.")],
    out: Annotated[Path, option("DIR", "Write the table here, and keep the finished runs.")],
    jobs: Annotated[
        int | None, option("N", "How many runs to do at once. Default: one for each core.", min=1, max=MAX_JOBS)
    ] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    days: Annotated[int | None, option("N", "Try each period's first N days only.", min=1)] = None,
    details: Annotated[bool, typer.Option("--details", help="Keep each run's CSV files too.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and list the scenarios, and run none.")] = False,
) -> None:
    """Run many scenarios, and compare each with a baseline."""
    from voltyard.cli.study import run_study_file

    run_study_file(file, out, jobs=jobs, scheduler=scheduler, days=days, details=details, dry_run=dry_run)


@app.command()
def fleet(
    start: From,
    end: To,
    out: Annotated[Path, option("DIR", "Write trips.csv and vehicles.toml here.")],
    learn: Annotated[Path | None, option("SITE", "Learn from this site's trips. Default: use the presets.")] = None,
    trucks: Annotated[
        int | None, option("N", "The number of trucks. Default: as many as the site has.", min=1, max=MAX_TRUCKS)
    ] = None,
    timezone: Annotated[str | None, option("TZ", "For the presets: the time zone, such as Europe/Berlin.")] = None,
    regional_share: Annotated[
        float | None,
        option("X", f"For the presets: the share of regional trucks, from 0 to 1. Default: {DEFAULT_REGIONAL_SHARE}."),
    ] = None,
    seed: Annotated[int, option("N", "Another seed draws other trips.", min=0)] = 1,
    settings: Settings = None,
) -> None:
    """Generate trips, from a trip log or from presets."""
    from voltyard.cli.fleet import run_fleet

    run_fleet(
        start,
        end,
        out,
        learn=learn,
        trucks=trucks,
        timezone=timezone,
        regional_share=regional_share,
        seed=seed,
        settings=settings or (),
    )


@app.command(short_help="Choose what to build, by lifecycle cost.")
def size(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sizing file.")],
    out: Annotated[Path, option("DIR", "Write report.html and summary.json here.")],
) -> None:
    """Choose PV, wind, storage and the grid connection for the lowest lifecycle cost."""
    from voltyard.cli.size import run_size

    run_size(file, out)


@app.command(short_help="Find what a battery would earn by trading.")
def arbitrage(
    prices: Annotated[
        Path, typer.Argument(metavar="PRICES", help="Three weeks or more of prices, in any format that convert reads.")
    ],
    timezone: Annotated[str, option("TZ", "The market's time zone, such as Europe/Berlin.")],
    capacity_kwh: Annotated[float, option("X", "The energy that fills the empty store.")] = 1000,
    power_kw: Annotated[float, option("X", "The highest charging power.")] = 500,
    efficiency: Annotated[float, option("X", "The round-trip efficiency, from 0.1 to 1.")] = 0.9,
    wear_per_kwh: Annotated[float, option("X", "The cost of each kWh delivered, in the prices' currency.")] = 0.02,
    out: Annotated[Path | None, option("DIR", "Write the report, CSV and JSON here.")] = None,
) -> None:
    """Find what a store would earn by trading on past prices, with and without knowing them ahead."""
    from voltyard.cli.arbitrage import run_arbitrage

    run_arbitrage(
        prices,
        timezone,
        capacity_kwh=capacity_kwh,
        power_kw=power_kw,
        efficiency=efficiency,
        wear_per_kwh=wear_per_kwh,
        out=out,
    )


@app.command()
def plan(
    site_file: SiteFile,
    start: From,
    end: To,
    strategy: ChosenStrategy = StrategyChoice.BIDIRECTIONAL,
    out: Out = None,
    recorded: Recorded = False,
    from_influxdb: FromInfluxdb = False,
    to_influxdb: ToInfluxdb = None,
    settings: Settings = None,
    # A plan takes no faults. The option is accepted only so that the error can point to `replay`.
    faults: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Find the best schedule for past days, with perfect foresight."""
    from voltyard.cli.plan_and_replay import run_and_print
    from voltyard.simulation import runs

    run_and_print(
        runs.plan,
        site_file,
        start,
        end,
        strategy.value,
        settings or (),
        recorded=recorded,
        faults=faults,
        from_influxdb=from_influxdb,
        to_influxdb=to_influxdb,
        out=out,
    )


@app.command()
def replay(
    site_file: SiteFile,
    start: From,
    end: To,
    strategy: ChosenStrategy = StrategyChoice.BIDIRECTIONAL,
    out: Out = None,
    recorded: Recorded = False,
    from_influxdb: FromInfluxdb = False,
    to_influxdb: ToInfluxdb = None,
    settings: Settings = None,
    faults: Faults = None,
) -> None:
    """Run the live controller over past days, with no foresight."""
    from voltyard.cli.plan_and_replay import run_and_print
    from voltyard.simulation import runs

    run_and_print(
        runs.replay,
        site_file,
        start,
        end,
        strategy.value,
        settings or (),
        recorded=recorded,
        faults=faults,
        from_influxdb=from_influxdb,
        to_influxdb=to_influxdb,
        out=out,
    )


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(help="A saved *.problem.json.")],
    solver: Annotated[str | None, typer.Option(help='"highs", "pyomo:<solver>" or "none". Default: as saved.')] = None,
    time_limit_s: Annotated[float | None, typer.Option(help="The solver's time limit. Default: as saved.")] = None,
) -> None:
    """Solve a saved planning problem again."""
    from voltyard.cli.plan_and_replay import solve_saved_problem

    solve_saved_problem(file, solver=solver, time_limit_s=time_limit_s)

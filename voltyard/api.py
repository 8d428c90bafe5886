"""The public Python API, which the package `voltyard` hands on, and the run over history behind `plan` and `replay`.

The commands of the same names call `run_history` too, so Python and the command line give the same results.
"""

import logging
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path

from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.problem_file import save_problem
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.history import read_logged_history
from voltyard.adapters.influx.runs import NamedRun
from voltyard.adapters.storage import recording
from voltyard.controller.errors import InputError, PlanningError, VoltyardError
from voltyard.controller.history import History
from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.single_vehicle.public import dispatch_vehicle, dispatch_vehicle_with_depth_wear
from voltyard.controller.planner.single_vehicle.stay import VehicleDispatch
from voltyard.controller.site import Site
from voltyard.controller.site.settings import HistoryFiles, Strategy
from voltyard.controller.timebase import day_start
from voltyard.simulation import runs
from voltyard.simulation.faults.scenario_file import read_scenario
from voltyard.simulation.result import Result
from voltyard.simulation.result_points import result_points

__all__ = [
    "InputError",
    "Result",
    "VehicleDispatch",
    "VoltyardError",
    "dispatch_vehicle",
    "dispatch_vehicle_with_depth_wear",
    "plan",
    "replay",
]

log = logging.getLogger(__name__)

MAX_DAYS = 3700
"""The longest run is a little over ten years."""
FIRST_YEAR, LAST_YEAR = 1971, 2189


def plan(
    site: Path | str,
    start: date | str,
    end: date | str,
    strategy: str = "bidirectional",
    settings: Sequence[str] = (),
    *,
    from_influxdb: bool = False,
    to_influxdb: str | None = None,
) -> Result:
    """Returns the best schedule for past days, found with perfect foresight.

    `site` is the path of a site file. `start` and `end` are local days, and `end` is excluded. `strategy` is
    "bidirectional", "unidirectional", "uncontrolled" or "decentralised". Each of the `settings` replaces a value of the
    site file, and is written as for `--set`, such as "grid.import_limit_kw=250".

    With `from_influxdb`, the days are read from the site's database instead of its history files. `to_influxdb` is the
    name of a run under which the result is written to that database.

    Raises InputError for bad input, and VoltyardError if no plan is found or the database fails.
    """
    return run_history(
        runs.plan, Path(site), start, end, strategy, settings, from_influxdb=from_influxdb, to_influxdb=to_influxdb
    )


def replay(
    site: Path | str,
    start: date | str,
    end: date | str,
    strategy: str = "bidirectional",
    settings: Sequence[str] = (),
    faults: Path | str | None = None,
    *,
    from_influxdb: bool = False,
    to_influxdb: str | None = None,
) -> Result:
    """Returns what the live controller would have done on past days, knowing only what it could have known then.

    `faults` is the path of a scenario file. The other arguments are the same as for `plan`.
    """
    scenario_file = None if faults is None else Path(faults)
    return run_history(
        runs.replay,
        Path(site),
        start,
        end,
        strategy,
        settings,
        faults=scenario_file,
        from_influxdb=from_influxdb,
        to_influxdb=to_influxdb,
    )


def run_history(
    run: Callable[..., Result],
    site_file: Path,
    start: date | str,
    end: date | str,
    strategy: str,
    settings: Sequence[str],
    progress: Progress = runs.no_progress,
    *,
    recorded: bool = False,
    faults: Path | None = None,
    from_influxdb: bool = False,
    to_influxdb: str | None = None,
    out: Path | None = None,
) -> Result:
    """Checks the arguments, reads the site and its history, and returns the result of `run` on them.

    `run` is `runs.plan` or `runs.replay`. If the folder `out` is given, the result is written there, and so is each
    planning problem that fails or is slow.
    """
    first_day, end_day = _parse_span(start, end)
    if strategy not in list(Strategy):
        raise InputError(f"--strategy: must be one of {', '.join(Strategy)}, not {strategy!r}")
    if recorded and from_influxdb:
        raise InputError("--recorded and --from-influxdb are two sources for the same days; choose one")
    site = read_site(site_file, settings)
    if faults is not None:
        if run is not runs.replay:
            raise InputError("--faults: a plan with perfect foresight meets no faults; use replay")
        run = partial(runs.replay_faults, scenario=read_scenario(faults, site))

    start_time = day_start(first_day, site.zone)
    end_time = day_start(end_day, site.zone)
    # The database is opened first, so that a wrong name or token shows before a long run and not after it.
    named_run = None if to_influxdb is None else NamedRun(site, to_influxdb)
    if from_influxdb:
        site, history = read_logged_history(open_database(site, "--from-influxdb"), site, start_time, end_time)
    else:
        site, history = _read_history_from_disk(site, site_file, start_time, recorded)

    solve = partial(_solve_problem, site, out)
    result = run(site, history, start_time, end_time, Strategy(strategy), progress, solve)

    if out is not None:
        result.write(out)
    if named_run is not None:
        baseline = result.uncontrolled()
        progress("Writing to InfluxDB", 1.0)
        named_run.replace(result_points(result, baseline), end_time)
    return result


def parse_day(day: date | str, option: str) -> date:
    """Returns the day as a date. Raises an InputError that names the `option` if it is not a usable day."""
    try:
        parsed = day if isinstance(day, date) else date.fromisoformat(day)
    except ValueError:
        raise InputError(f"{option}: {day!r} is not a day; write it as 2025-03-01") from None
    if not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise InputError(f"{option}: {parsed} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return parsed.date() if isinstance(parsed, datetime) else parsed


def _parse_span(start: date | str, end: date | str) -> tuple[date, date]:
    """Returns the first day of a run, and the day after its last."""
    first_day = parse_day(start, "--from")
    end_day = parse_day(end, "--to")
    days = (end_day - first_day).days
    if days <= 0:
        raise InputError(f"--to ({end_day}) must come after --from ({first_day}); the day given as --to is excluded")
    if days > MAX_DAYS:
        raise InputError(f"--from to --to spans {days} days; the limit is {MAX_DAYS}")
    return first_day, end_day


def _read_history_from_disk(site: Site, site_file: Path, start: float, recorded: bool) -> tuple[Site, History]:
    """Reads the site's history files, or the daemon's recording if that is asked for or the site names no files."""
    recording_file = path_beside(site_file, site.storage.directory) / recording.FILE
    names_no_files = site.history == HistoryFiles()
    if recorded or (names_no_files and recording_file.exists()):
        log.warning(f"The days come from the daemon's recording, {recording_file}")
        return recording.read_recording(recording_file, site, start)
    return site, read_history(site, site_file)


def _solve_problem(site: Site, out: Path | None, planner: Planner, problem: Problem) -> Plan:
    """Returns the plan for a problem. A problem that fails or is slow is saved in `out`, for `voltyard solve`."""
    reason_to_save = ""
    try:
        solved = planner.plan(problem)
        reason_to_save = site.planner.slow_solve_message(solved.seconds)
    except PlanningError as error:
        reason_to_save = str(error)
        raise
    finally:
        if reason_to_save and out is not None:
            save_problem(out, problem, site.planner, reason_to_save)
    return solved

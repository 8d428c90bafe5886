"""`plan` and `replay`, for the command line and for Python alike."""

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
from voltyard.controller.errors import InputError, PlanningError
from voltyard.controller.history import History
from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site import Site
from voltyard.controller.site.settings import HistoryFiles, Strategy
from voltyard.controller.timebase import day_start
from voltyard.simulation import runs
from voltyard.simulation.faults.scenario_file import read_scenario
from voltyard.simulation.result import Result
from voltyard.simulation.result_points import result_points

log = logging.getLogger(__name__)

MAX_DAYS = 3700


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
    """The best schedule with perfect foresight. Days are local, `end` is excluded, `settings` are as for `--set`.

    `from_influxdb` takes the days from the site's database. `to_influxdb` is a run name to write the result under.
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
    """The live controller against history, knowing only what it could have known.

    `faults` is a scenario file. The other arguments are as for `plan`.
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


def parse_day(day: date | str, name: str) -> date:
    try:
        parsed = day if isinstance(day, date) else date.fromisoformat(day)
    except ValueError:
        raise InputError(f"{name}: {day!r} is not a day; write it as 2025-03-01") from None
    if not 1971 <= parsed.year < 2190:
        raise InputError(f"{name}: {parsed} is outside the years 1971 to 2189")
    return parsed.date() if isinstance(parsed, datetime) else parsed


def run_history(
    run: Callable[..., Result],
    site_file: Path,
    start: date | str,
    end: date | str,
    strategy: str,
    settings: Sequence[str],
    progress: Progress = runs.quiet,
    *,
    recorded: bool = False,
    faults: Path | None = None,
    from_influxdb: bool = False,
    to_influxdb: str | None = None,
    out: Path | None = None,
) -> Result:
    """A problem that fails or is slow is saved in the folder `out`, and so is the result."""
    first_day, last_day = parse_day(start, "--from"), parse_day(end, "--to")
    if first_day >= last_day:
        raise InputError(f"--to ({last_day}) must come after --from ({first_day}); the day given as --to is excluded")
    if (last_day - first_day).days > MAX_DAYS:
        raise InputError(f"--from to --to spans {(last_day - first_day).days} days; the limit is {MAX_DAYS}")
    if strategy not in list(Strategy):
        raise InputError(f"--strategy: must be one of {', '.join(Strategy)}, not {strategy!r}")
    if recorded and from_influxdb:
        raise InputError("--recorded and --from-influxdb are two sources for the same days; choose one")
    site = read_site(site_file, settings)
    if faults is not None:
        if run is not runs.replay:
            raise InputError("--faults: a plan with perfect foresight meets no faults; use replay")
        run = partial(runs.replay_faults, scenario=read_scenario(faults, site))

    def solve(planner: Planner, problem: Problem) -> Plan:
        trouble = ""
        try:
            made = planner.plan(problem)
            trouble = site.planner.slowness(made.seconds)
        except PlanningError as error:
            trouble = str(error)
            raise
        finally:
            if trouble and out is not None:
                save_problem(out, problem, site.planner, trouble)
        return made

    span = day_start(first_day, site.zone), day_start(last_day, site.zone)
    # Opened first, so that a wrong name or token shows before a long run and not after it.
    target = None if to_influxdb is None else NamedRun(site, to_influxdb)
    if from_influxdb:
        site, history = read_logged_history(open_database(site, "--from-influxdb"), site, *span)
    else:
        site, history = _history_on_disk(site, site_file, span[0], recorded)
    result = run(site, history, *span, Strategy(strategy), progress, solve)
    if out is not None:
        result.write(out)
    if target is not None:
        baseline = result.uncontrolled()
        progress("Writing to InfluxDB", 1.0)
        target.replace(result_points(result, baseline), span[1])
    return result


def _history_on_disk(site: Site, site_file: Path, start: float, recorded: bool) -> tuple[Site, History]:
    recording_file = path_beside(site_file, site.storage.directory) / recording.FILE
    if recorded or (site.history == HistoryFiles() and recording_file.exists()):
        log.warning(f"The days come from the daemon's recording, {recording_file}")
        return recording.read_recording(recording_file, site, start)
    return site, read_history(site, site_file)

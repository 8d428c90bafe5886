"""A planning problem as a JSON file, so that one that failed or was slow can be solved again elsewhere."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.problem_records import ProblemRecord
from voltyard.adapters.files.records import from_json, from_record, to_json
from voltyard.adapters.files.text import read_text
from voltyard.controller.errors import InputError
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site.settings import PlannerSettings

log = logging.getLogger(__name__)

MAX_MEGABYTES = 100
KEPT_FILES = 20


@dataclass(frozen=True)
class SavedProblem:
    cause: str
    settings: PlannerSettings
    problem: Problem


class _ProblemFile(BaseModel):
    """The file's format. `settings` has the keys of the site file's `[planner]`."""

    model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, extra="forbid")

    format_version: Literal[1]
    cause: str
    settings: PlannerSettings
    problem: ProblemRecord


def save_problem(folder: Path, problem: Problem, settings: PlannerSettings, cause: str) -> Path | None:
    """Saves the problem, and deletes all but the newest `KEPT_FILES`. Returns None if the disk fails."""
    path = folder / f"{datetime.fromtimestamp(problem.start, UTC):%Y-%m-%dT%H%M%SZ}.problem.json"
    body = {"format_version": 1, "cause": cause, "settings": settings.model_dump(), "problem": problem}
    try:
        with atomic_write(path) as file:
            file.write(to_json(body) + "\n")
        for old in sorted(folder.glob("*.problem.json"), key=lambda each: (each.stat().st_mtime, each))[:-KEPT_FILES]:
            old.unlink()
    except (OSError, InputError) as error:
        log.warning(f"The problem could not be saved: {error}")
        return None
    log.warning(f"Planning: {cause}. To solve that problem again: voltyard solve {path}")
    return path


def read_problem(path: Path) -> SavedProblem:
    """Raises InputError for a file that does not hold a problem which the planner can take."""
    try:
        stored = _ProblemFile.model_validate(from_json(read_text(path, MAX_MEGABYTES)))
        problem: Problem = from_record(stored.problem)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not a saved problem: {error}") from None
    _check_arrays(path, stored.problem, problem.count)
    _check_stays(path, problem)
    return SavedProblem(stored.cause, stored.settings, problem)


def _check_arrays(path: Path, problem: ProblemRecord, count: int) -> None:
    for record in (problem, problem.rates, *problem.stores):
        arrays = {key: value for key, value in vars(record).items() if isinstance(value, np.ndarray)}
        for key, array in arrays.items():
            if array.shape != (count or 1,) or not np.isfinite(array).all():
                raise InputError(f"{path}: {key} must hold one number for each of the {count} intervals")


def _check_stays(path: Path, problem: Problem) -> None:
    for store in problem.stores:
        departures = [stay.departure for stay in store.stays]
        within = all(each is not None and problem.start <= each < problem.end for each in departures[:-1])
        if not (within and departures[-1:] == [None]):
            raise InputError(f"{path}: {store.id}: each stay but the last needs a departure within the horizon")
        if any(not 0 <= index < len(problem.circuit_limits_kw) for stay in store.stays for index in stay.circuits):
            raise InputError(f"{path}: {store.id} hangs on a circuit that circuit_limits_kw does not list")

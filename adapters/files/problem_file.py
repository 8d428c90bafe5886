"""A planning problem as a JSON file, so that one that failed or was slow can be solved again elsewhere."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.records import from_json, members, to_json
from voltyard.adapters.files.text import read_text
from voltyard.controller.errors import InputError
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site.settings import PlannerSettings

log = logging.getLogger(__name__)

MAX_MEGABYTES = 100
KEPT_FILES = 20


class SavedProblem(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, extra="forbid")

    format_version: Literal[1]
    cause: str
    settings: PlannerSettings
    problem: Problem


def save_problem(folder: Path, problem: Problem, settings: PlannerSettings, cause: str) -> Path | None:
    """Saves it among the latest few. A full disk is only logged: it must not add to the trouble."""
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
    try:
        data = from_json(read_text(path, MAX_MEGABYTES))
        saved = SavedProblem.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not a saved problem: {error}") from None
    _check_shapes(path, saved.problem)
    return saved


def _check_shapes(path: Path, problem: Problem) -> None:
    for part in (problem, problem.rates, *problem.stores):
        for name, value in members(part).items():
            if isinstance(value, np.ndarray) and not (
                value.shape == (problem.count or 1,) and np.isfinite(value).all()
            ):
                raise InputError(f"{path}: {name} must hold one number for each of the {problem.count} intervals")
    for store in problem.stores:
        departures = [stay.departure for stay in store.stays]
        within = all(each is not None and problem.start <= each < problem.end for each in departures[:-1])
        if not (within and departures[-1:] == [None]):
            raise InputError(f"{path}: {store.id}: each stay but the last needs a departure within the horizon")
        if any(not 0 <= index < len(problem.circuit_limits_kw) for stay in store.stays for index in stay.circuits):
            raise InputError(f"{path}: {store.id} hangs on a circuit that circuit_limits_kw does not list")

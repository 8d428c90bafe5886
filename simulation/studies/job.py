"""One run of a study with everything that it needs, and the fingerprint that identifies it.

A job is self-contained, so that it can be sent to another process or machine. Two jobs with the same fingerprint give
the same result, which lets scenarios share runs and lets an interrupted study resume.
"""

import hashlib
import json
import pickle
import zlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.controller.errors import VoltyardError
from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.trips import Trip
from voltyard.simulation.studies.definition import Mode

PACKAGE_FOLDER = Path(__file__).parents[2]
"""The folder of the package `voltyard`. Its subpackages are links in a clone, and real folders once installed."""
FINGERPRINTED_PACKAGES = "controller", "simulation"
FINGERPRINT_DIGITS = 24
IGNORED_SECTIONS = {"history", "mqtt", "storage", "influxdb", "web", "schedule", "inputs", "outputs", "ocpp", "modbus"}
"""The sections of a site file that change no result. The files that `history` names are fingerprinted by content."""
STRATEGIES_WITHOUT_PLANNER = Strategy.UNCONTROLLED, Strategy.DECENTRALISED
COMPRESSION_LEVEL = 1
"""The fastest of zlib's levels."""


@dataclass(frozen=True)
class StudyJob:
    """The arguments of one `plan` or `replay`."""

    site: Site
    history: History
    start: float
    end: float
    strategy: Strategy
    mode: Mode

    @classmethod
    def of(cls, site: Site, history: History, start: float, end: float, strategy: Strategy, mode: Mode) -> "StudyJob":
        """Returns a job without the data that cannot affect its result, so that more runs can be shared and reused.

        A replay keeps its whole history, because the live controller learns from the days before the start.
        Uncontrolled charging is the same in both modes, so it always runs as a plan.
        """
        if mode == "replay" and strategy is not Strategy.UNCONTROLLED:
            return cls(site, history, start, end, strategy, mode)
        series = {
            kind: each.between(start, end)
            for kind, each in history.series.items()
            if kind != "prices" or site.tariff.uses_spot
        }
        trips = {vehicle: _trips_around(log, start, end) for vehicle, log in history.trips.items()}
        return cls(site, History(series, trips), start, end, strategy, "plan")

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the code, the site, the data and the arguments."""
        ignored = set(IGNORED_SECTIONS)
        if self.strategy in STRATEGIES_WITHOUT_PLANNER:
            ignored.add("planner")
        site = self.site.model_dump(mode="json", exclude=ignored)
        parts = [code_fingerprint(), site, _hash_history(self.history), self.start, self.end, self.strategy, self.mode]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:FINGERPRINT_DIGITS]


@dataclass(frozen=True)
class JobOutcome:
    """A run's figures, or the cause of its failure."""

    figures: dict[str, Any] | None = None
    cause: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    """The compressed result files by name, if they were asked for."""


def pack_job(job: StudyJob, details: bool) -> bytes:
    """Returns a job as bytes for another process. `details` asks that process for the result files too."""
    return zlib.compress(pickle.dumps((job, details)), COMPRESSION_LEVEL)


def unpack_job(packed_job: bytes) -> tuple[StudyJob, bool]:
    job, details = pickle.loads(zlib.decompress(packed_job))
    return job, details


@cache
def code_fingerprint() -> str:
    """Returns a hash of Voltyard's source and of the version of HiGHS.

    Voltyard's version number would not do, because in a clone it stays the same from one change to the next.
    """
    digest = hashlib.sha256(version("highspy").encode())
    for package in FINGERPRINTED_PACKAGES:
        folder = PACKAGE_FOLDER / package
        # Sorting by parts, and reading as text, give the same hash on every operating system.
        paths = sorted(folder.rglob("*.py"), key=lambda path: path.parts)
        if not paths:
            raise VoltyardError(
                f"{folder}: holds no Python source, so a study cannot tell whether its saved runs are out of date;"
                " install Voltyard with its .py files"
            )
        for path in paths:
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:FINGERPRINT_DIGITS]


def _trips_around(trips: Sequence[Trip], start: float, end: float) -> Sequence[Trip]:
    """Returns the trips that leave between `start` and `end`, with the one before and the one after."""
    first = bisect_left(trips, start, key=lambda trip: trip.departure)
    stop = bisect_left(trips, end, key=lambda trip: trip.departure)
    return trips[max(first - 1, 0) : stop + 1]


def _hash_history(history: History) -> dict[str, str]:
    arrays: dict[str, Any] = {}
    for kind, series in history.series.items():
        arrays[f"series {kind}"] = [series.starts, series.ends, series.values]
    for vehicle, log in history.trips.items():
        arrays[f"trips {vehicle}"] = [
            (each.departure, each.arrival, each.energy_kwh, each.departure_soc) for each in log
        ]
    return {name: hashlib.sha256(np.array(each, dtype=float).tobytes()).hexdigest() for name, each in arrays.items()}

"""One run with all that it needs, so that it can travel, and the fingerprint that stands for it."""

import hashlib
import json
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.simulation.studies.definition import Mode

ROOT = Path(__file__).parents[2]
NO_BEARING = {"history", "mqtt", "storage", "influxdb", "web", "schedule", "inputs", "outputs", "ocpp", "modbus"}
"""Sections that change no result. What `history` names is fingerprinted as it was read."""
UNPLANNED = Strategy.UNCONTROLLED, Strategy.DECENTRALISED


@dataclass(frozen=True)
class StudyJob:
    site: Site
    history: History
    start: float
    end: float
    strategy: Strategy
    mode: Mode

    @classmethod
    def of(cls, site: Site, history: History, start: float, end: float, strategy: Strategy, mode: Mode) -> "StudyJob":
        """Leaves out what cannot bear on the result, so that more scenarios share a run and more runs are kept."""
        if mode == "replay" and strategy is not Strategy.UNCONTROLLED:
            return cls(site, history, start, end, strategy, mode)
        series = {
            kind: each.between(start, end)
            for kind, each in history.series.items()
            if kind != "prices" or site.tariff.uses_spot
        }
        trips = {}
        for name, own in history.trips.items():
            since, until = (bisect_left(own, moment, key=lambda trip: trip.departure) for moment in (start, end))
            trips[name] = own[max(since - 1, 0) : until + 1]
        return cls(site, History(series, trips), start, end, strategy, "plan")

    @cached_property
    def fingerprint(self) -> str:
        ignored = NO_BEARING | ({"planner"} if self.strategy in UNPLANNED else set())
        arrays: dict[str, Any] = {
            f"series {kind}": [each.starts, each.ends, each.values] for kind, each in self.history.series.items()
        }
        for name, own in self.history.trips.items():
            arrays[f"trips {name}"] = [
                (each.departure, each.arrival, each.energy_kwh, each.departure_soc) for each in own
            ]
        data = {
            name: hashlib.sha256(np.array(each, dtype=float).tobytes()).hexdigest() for name, each in arrays.items()
        }
        site = self.site.model_dump(mode="json", exclude=ignored)
        parts = [code_fingerprint(), site, data, self.start, self.end, self.strategy, self.mode]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class JobOutcome:
    """A run's figures, or why there are none."""

    figures: dict[str, Any] | None = None
    cause: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    """The result files, compressed, where they were asked for."""


@cache
def code_fingerprint() -> str:
    """The source itself, since a clone's version number stays the same from one change to the next."""
    digest = hashlib.sha256(version("highspy").encode())
    for path in sorted(path for package in ("controller", "simulation") for path in (ROOT / package).rglob("*.py")):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:24]

"""A study laid out as scenarios, each checked and ready to run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from voltyard.controller.errors import InputError
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, day_start, interval_of, local_day
from voltyard.simulation.fleet.toml_text import toml_value
from voltyard.simulation.studies.definition import MAX_SCENARIOS, Period, Study
from voltyard.simulation.studies.inputs import Inputs, Sources
from voltyard.simulation.studies.job import StudyJob
from voltyard.simulation.studies.study_file import read_study

IDLE_DAYS = 14


@dataclass(frozen=True)
class Scenario:
    name: str
    period: str
    days: int
    mode: str
    generated_trucks: int
    varied: dict[str, Any]
    """The values that this scenario was given, by the name of their axis."""
    values: dict[str, Any]
    """Every axis's value here."""
    settings: dict[str, Any]
    """Every key that the study changes here."""
    job: StudyJob
    baseline: StudyJob


@dataclass(frozen=True)
class Layout:
    name: str
    study: Study
    base_values: dict[str, Any]
    """Of each axis, in the first period."""
    scenarios: list[Scenario]

    @property
    def jobs(self) -> dict[str, StudyJob]:
        """By fingerprint, so that a run that scenarios share is there once."""
        return {job.fingerprint: job for each in self.scenarios for job in (each.baseline, each.job)}


def lay_out(path: Path, most_days: int | None = None, *, solve_here: bool = True) -> Layout:
    """`most_days` cuts each period short. Unless `solve_here`, the solver may be missing on this machine."""
    study = read_study(path)
    if (count := _count(study)) > MAX_SCENARIOS:
        raise InputError(f"{path}: makes {count:,} scenarios; the limit is {MAX_SCENARIOS:,}. Vary less, or split it")
    if most_days is not None:
        study = study.model_copy(update={"years": [], "periods": [each.cut(most_days) for each in study.all_periods]})
    sources, first = Sources(study, path), study.all_periods[0]
    with _blaming(f"{path}: {first.title}"):
        base = sources.inputs(first, {})
    base_values = {axis.title: base.value_of(axis.key[0]) for axis in study.vary}
    scenarios = []
    for period, varied, strategies in _cases(study, base):
        changes = {key: varied[axis.title] for axis in study.vary if axis.title in varied for key in axis.key}
        name = ", ".join([period.title, *(f"{title} = {toml_value(value)}" for title, value in varied.items())])
        with _blaming(f"{path}: {name}"):
            own = sources.inputs(period, changes)
            days, start, end = _span(own, period)
            if solve_here:
                Planner(own.site.planner).check_solver()
        with _blaming(f"{path}: the baseline of {name}"):
            other = sources.inputs(period, changes | study.baseline.set | period.baseline_set)
            _span(other, period)
        for each in (own, other):
            if each.site.site.currency != base.site.site.currency:
                raise InputError(f"{path}: {name}: site.currency must be {base.site.site.currency}, as in the first")
        baseline = StudyJob.of(
            other.site, other.history, start, end, Strategy(study.baseline.strategy), other.setup.mode
        )
        values = {axis.title: own.value_of(axis.key[0]) for axis in study.vary} | varied
        settings, mode = study.set | period.set | changes, own.setup.mode
        for strategy in strategies:
            job = StudyJob.of(own.site, own.history, start, end, Strategy(strategy), mode)
            facts = period.title, days, mode, len(own.generated), varied, values, settings
            scenarios.append(Scenario(f"{name}, {strategy}", *facts, job, baseline))
    return Layout(study.name or path.stem, study, base_values, scenarios)


def _count(study: Study) -> int:
    bases = len(study.all_periods) * len(study.strategies)
    if study.design == "grid":
        return bases * prod(len(axis.values) for axis in study.vary)
    return bases + sum(len(axis.values) * len(axis.strategies or study.strategies) for axis in study.vary)


def _cases(study: Study, base: Inputs) -> Iterator[tuple[Period, dict[str, Any], list[str]]]:
    periods, titles = study.all_periods, [axis.title for axis in study.vary]
    if study.design == "grid":
        for period, *values in product(periods, *(axis.values for axis in study.vary)):
            yield period, dict(zip(titles, values, strict=True)), [*study.strategies]
        return
    for period in periods:
        yield period, {}, [*study.strategies]
    for axis in study.vary:
        for value in axis.values:
            if any(base.value_of(key) != value for key in axis.key):
                yield periods[0], {axis.title: value}, [*(axis.strategies or study.strategies)]


def _span(inputs: Inputs, period: Period) -> tuple[int, float, float]:
    """The days, the start and the end. Refuses data that do not cover them."""
    site, (first, last) = inputs.site, period.days
    start, end = day_start(first, site.zone), day_start(last, site.zone)
    for kind in ("prices", "building", "pv"):
        inputs.history.means(site, kind, interval_of(start), interval_of(end) - interval_of(start))
    # A log that stops early would leave every truck at home, where it earns more than it ever will.
    logs = [own for name, own in inputs.history.trips.items() if own and name not in inputs.generated]
    if logs:
        since, until = min(own[0].departure for own in logs), max(own[-1].arrival for own in logs)
        if since > start + IDLE_DAYS * DAY_S or until < end - IDLE_DAYS * DAY_S:
            raise InputError(
                f"history.trips: runs from {local_day(since, site.zone)} to {local_day(until, site.zone)}, which leaves"
                f' over {IDLE_DAYS} days without a trip; to extend the log, set fleet.trips = "learned"'
            )
    return (last - first).days, start, end


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None

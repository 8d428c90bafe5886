"""Expands a study into its scenarios, and checks each of them before anything runs."""

from collections.abc import Iterator, Sequence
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
from voltyard.simulation.studies.definition import MAX_SCENARIOS, Study, StudyPeriod, read_study
from voltyard.simulation.studies.inputs import InputBuilder, ScenarioInputs
from voltyard.simulation.studies.job import StudyJob

MAX_DAYS_WITHOUT_TRIPS = 14
"""A trip log must reach this close to both ends of a period. Beyond the log every truck would stay at the depot, where
it would earn more than it ever can in service."""


@dataclass(frozen=True)
class Scenario:
    """One row of the results: a period, a value for each axis and a strategy, with the two jobs that it compares."""

    name: str
    period: str
    days: int
    mode: str
    generated_trucks: int
    varied: dict[str, Any]
    """The values that this scenario was given, by the name of their axis."""
    values: dict[str, Any]
    """The value of every axis in this scenario, whether varied or not."""
    settings: dict[str, Any]
    """Every key that the study changes in this scenario, with its value."""
    job: StudyJob
    baseline: StudyJob


@dataclass(frozen=True)
class StudyLayout:
    """A study with all of its scenarios."""

    name: str
    study: Study
    base_values: dict[str, Any]
    """The value of each axis in the first period, with nothing varied."""
    scenarios: list[Scenario]

    @property
    def jobs(self) -> dict[str, StudyJob]:
        """The jobs by fingerprint, so that one which several scenarios share appears once."""
        return {job.fingerprint: job for each in self.scenarios for job in (each.baseline, each.job)}


@dataclass(frozen=True)
class _Variant:
    """A period with values for some of the axes. It makes one scenario for each of its strategies."""

    period: StudyPeriod
    varied: dict[str, Any]
    strategies: Sequence[str]

    @property
    def name(self) -> str:
        assignments = [f"{axis} = {toml_value(value)}" for axis, value in self.varied.items()]
        return ", ".join([self.period.title, *assignments])


def lay_out(path: Path, most_days: int | None = None, *, solve_here: bool = True) -> StudyLayout:
    """Reads a study file and returns its scenarios. Raises InputError if any of them could not be run.

    `most_days` shortens each period. With `solve_here` false, the solver need not be installed on this machine.
    """
    study = read_study(path)
    count = _count_scenarios(study)
    if count > MAX_SCENARIOS:
        raise InputError(f"{path}: makes {count:,} scenarios; the limit is {MAX_SCENARIOS:,}. Vary less, or split it")
    if most_days is not None:
        periods = [period.shortened(most_days) for period in study.all_periods]
        study = study.model_copy(update={"years": [], "periods": periods})

    builder = InputBuilder(study, path)
    first_period = study.all_periods[0]
    with _prefix_errors(f"{path}: {first_period.title}"):
        base = builder.build(first_period, {})
    scenarios = []
    for variant in _variants(study, base):
        with _prefix_errors(str(path)):
            scenarios += _scenarios_of(variant, study, builder, base.site.site.currency, solve_here)
    return StudyLayout(study.name or path.stem, study, _axis_values(study, base), scenarios)


def _count_scenarios(study: Study) -> int:
    unvaried = len(study.all_periods) * len(study.strategies)
    if study.design == "grid":
        return unvaried * prod(len(axis.values) for axis in study.vary)
    return unvaried + sum(len(axis.values) * len(axis.strategies or study.strategies) for axis in study.vary)


def _variants(study: Study, base: ScenarioInputs) -> Iterator[_Variant]:
    periods = study.all_periods
    if study.design == "grid":
        titles = [axis.title for axis in study.vary]
        for period, *values in product(periods, *(axis.values for axis in study.vary)):
            yield _Variant(period, dict(zip(titles, values, strict=True)), study.strategies)
        return
    for period in periods:
        yield _Variant(period, {}, study.strategies)
    for axis in study.vary:
        for value in axis.values:
            differs_from_base = any(base.value_of(key) != value for key in axis.key)
            if differs_from_base:
                yield _Variant(periods[0], {axis.title: value}, axis.strategies or study.strategies)


def _scenarios_of(
    variant: _Variant, study: Study, builder: InputBuilder, currency: str, solve_here: bool
) -> list[Scenario]:
    period, varied = variant.period, variant.varied
    changes = {key: varied[axis.title] for axis in study.vary if axis.title in varied for key in axis.key}
    with _prefix_errors(variant.name):
        inputs = builder.build(period, changes)
        _check_data_cover(inputs, period)
        if solve_here:
            Planner(inputs.site.planner).check_solver()
    with _prefix_errors(f"the baseline of {variant.name}"):
        baseline_inputs = builder.build(period, changes | study.baseline.set | period.baseline_set)
        _check_data_cover(baseline_inputs, period)
    if any(each.site.site.currency != currency for each in (inputs, baseline_inputs)):
        raise InputError(f"{variant.name}: site.currency must be {currency}, as in the first")

    first_day, end_day = period.days
    start, end = _start_and_end(inputs, period)

    def job(of: ScenarioInputs, strategy: str) -> StudyJob:
        return StudyJob.of(of.site, of.history, start, end, Strategy(strategy), of.setup.mode)

    baseline = job(baseline_inputs, study.baseline.strategy)
    values = _axis_values(study, inputs) | varied
    return [
        Scenario(
            name=f"{variant.name}, {strategy}",
            period=period.title,
            days=(end_day - first_day).days,
            mode=inputs.setup.mode,
            generated_trucks=len(inputs.generated_trucks),
            varied=varied,
            values=values,
            settings=study.set | period.set | changes,
            job=job(inputs, strategy),
            baseline=baseline,
        )
        for strategy in variant.strategies
    ]


def _axis_values(study: Study, inputs: ScenarioInputs) -> dict[str, Any]:
    return {axis.title: inputs.value_of(axis.key[0]) for axis in study.vary}


def _start_and_end(inputs: ScenarioInputs, period: StudyPeriod) -> tuple[float, float]:
    first_day, end_day = period.days
    return day_start(first_day, inputs.site.zone), day_start(end_day, inputs.site.zone)


def _check_data_cover(inputs: ScenarioInputs, period: StudyPeriod) -> None:
    """Raises InputError if a series has a gap in the period, or if the recorded trips do not span it."""
    site, history = inputs.site, inputs.history
    start, end = _start_and_end(inputs, period)
    for kind in ("prices", "building", "pv"):
        history.means(site, kind, interval_of(start), interval_of(end) - interval_of(start))

    logs = [log for vehicle, log in history.trips.items() if log and vehicle not in inputs.generated_trucks]
    if not logs:
        return
    since = min(log[0].departure for log in logs)
    until = max(log[-1].arrival for log in logs)
    allowed_s = MAX_DAYS_WITHOUT_TRIPS * DAY_S
    if since > start + allowed_s or until < end - allowed_s:
        raise InputError(
            f"history.trips: runs from {local_day(since, site.zone)} to {local_day(until, site.zone)}, which leaves"
            f' over {MAX_DAYS_WITHOUT_TRIPS} days without a trip; to extend the log, set fleet.trips = "learned"'
        )


@contextmanager
def _prefix_errors(place: str) -> Iterator[None]:
    """Puts `place` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None

"""The study file: its keys, their checks, and how it is read. docs/study.md explains each key."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import validated
from voltyard.controller.errors import InputError
from voltyard.controller.history import SeriesKind
from voltyard.controller.site import MAX_DEVICES
from voltyard.controller.site.fields import Kw, Section, Text
from voltyard.simulation.fleet.presets import REGIONAL_SHARE

MAX_MEGABYTES = 1
MAX_SCENARIOS = 2000
MAX_DAYS = 3700
DEVICE_LISTS = ("circuits", "chargers", "vehicles", "batteries")
"""The sections of a site file that are lists of tables."""


def _flatten_keys(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each value under its dotted key. TOML turns a dotted key without quotes into nested tables.

    A full key is `section.key`, or `section.id.key` for one device. A table below that level is the key's value.
    """
    for name, value in table.items():
        key = prefix + name
        section, _, rest = key.partition(".")
        is_section = not rest
        is_device = section in DEVICE_LISTS and "." not in rest and rest != "ocpp"
        if isinstance(value, dict) and (is_section or is_device):
            yield from _flatten_keys(value, f"{key}.")
        else:
            yield key, value


def _as_changes(value: Any) -> Any:
    return dict(_flatten_keys(value)) if isinstance(value, dict) else value


def _parse_day(value: Any) -> Any:
    with suppress(ValueError):
        value = date.fromisoformat(value) if isinstance(value, str) else value
    if type(value) is not date or not 1971 <= value.year < 2190:
        raise ValueError("must be a day such as 2025-03-01, in the years 1971 to 2189")
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Changes = Annotated[dict[str, Any], BeforeValidator(_as_changes)]
Day = Annotated[date, BeforeValidator(_parse_day)]
Year = Annotated[int, Field(ge=1971, le=2188)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Mode = Literal["plan", "replay"]
StrategyName = Literal["uncontrolled", "unidirectional", "bidirectional", "decentralised"]
Strategies = Annotated[list[StrategyName], BeforeValidator(_as_list), Field(min_length=1)]
Factor = Annotated[float, Field(ge=0, le=1000)]


class FleetSettings(Section):
    """How many trucks the depot has, and where their trips come from."""

    trips: Literal["recorded", "learned", "presets"] = "recorded"
    trucks: Annotated[int, Field(ge=1, le=MAX_DEVICES)] | None = None
    regional_share: Annotated[float, Field(ge=0, le=1)] = REGIONAL_SHARE
    seed: Annotated[int, Field(ge=0)] = 1


class ScaleSettings(Section):
    """The size of the PV plant, and factors on the other input data."""

    pv_peak_kw: Kw | None = None
    building: Factor = 1.0
    prices: Factor = 1.0
    trip_energy: Factor = 1.0


class ScenarioSetup(Section):
    """The settings that a study can vary apart from the site's keys."""

    mode: Mode = "plan"
    fleet: FleetSettings = FleetSettings()
    scale: ScaleSettings = ScaleSettings()


class StudyPeriod(Section):
    """A span of local days, which may have a site file and changes of its own."""

    name: Name | None = None
    year: Year | None = None
    first: Day | None = Field(None, alias="from")
    end: Day | None = Field(None, alias="to")
    site: Text | None = None
    set: Changes = {}
    baseline_set: Changes = {}

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        has_only_year = self.year is not None and self.first is None and self.end is None
        has_only_days = self.year is None and self.first is not None and self.end is not None
        if not (has_only_year or has_only_days):
            raise ValueError("give either year, or both from and to")
        first, end = self.days
        if not 0 < (end - first).days <= MAX_DAYS:
            raise ValueError(f"to must come 1 to {MAX_DAYS} days after from; the day given as to is excluded")
        return self

    @property
    def days(self) -> tuple[date, date]:
        """The first day, and the day after the last."""
        if self.first is not None and self.end is not None:
            return self.first, self.end
        assert self.year is not None
        return date(self.year, 1, 1), date(self.year + 1, 1, 1)

    @property
    def title(self) -> str:
        return self.name or str(self.year or f"{self.first} to {self.end}")

    def shortened(self, most_days: int) -> Self:
        """Returns the period cut to its first `most_days` days, under a name that says so."""
        first, end = self.days
        if most_days >= (end - first).days:
            return self
        name = f"{self.title} (first {most_days} days)" if most_days > 1 else f"{self.title} (first day)"
        return self.model_copy(update={"name": name, "year": None, "first": first, "end": first + timedelta(most_days)})


class Axis(Section):
    """A setting that the study varies, and the values that it takes: one `[[vary]]` table."""

    key: Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
    """One or more dotted keys, which all take the same value."""
    values: Annotated[list[Any], Field(min_length=1)]
    name: Name | None = None
    strategies: Strategies | None = None

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        for index, value in enumerate(self.values[:MAX_SCENARIOS]):
            if value in self.values[:index]:
                raise ValueError(f"values holds {value!r} twice")
        if self.key == ["pv.peak_kw"]:
            raise ValueError("pv.peak_kw alone leaves the PV's output as it is; vary scale.pv_peak_kw")
        return self

    @property
    def title(self) -> str:
        return self.name or self.key[0]


class Baseline(Section):
    """The strategy and the changes against which each scenario's saving is measured."""

    name: Name | None = None
    strategy: StrategyName = "uncontrolled"
    set: Changes = {}


class Study(ScenarioSetup):
    """A whole study file."""

    version: Annotated[int, Field(ge=1, le=1)]
    name: Name | None = None
    site: Text | None = None
    design: Literal["grid", "one-at-a-time"] = "grid"
    strategies: Strategies = ["bidirectional"]
    years: list[Year] = []
    periods: list[StudyPeriod] = []
    made_up: list[SeriesKind] = []
    set: Changes = {}
    vary: Annotated[list[Axis], Field(max_length=100)] = []
    baseline: Baseline = Baseline()

    @property
    def all_periods(self) -> list[StudyPeriod]:
        """The `years` as periods, followed by the `periods`."""
        return [*(StudyPeriod.model_validate({"year": year}) for year in self.years), *self.periods]

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        periods = self.all_periods
        if not periods:
            raise ValueError("names no days; give years = [2025], or [[periods]] with from and to")
        if self.site is None and any(period.site is None for period in periods):
            raise ValueError("site: is required, unless every period has a site of its own")
        if self.design == "grid" and any(axis.strategies for axis in self.vary):
            raise ValueError('vary.strategies: needs design = "one-at-a-time"')
        names_by_place: dict[str, Sequence[str]] = {
            "periods": [period.title for period in periods],
            "strategies": self.strategies,
            "vary": [axis.title for axis in self.vary],
            "vary.key": [key for axis in self.vary for key in axis.key] if self.design == "grid" else [],
        }
        for place, names in names_by_place.items():
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"{place}: {name} stands {count} times; each needs a name of its own")
        for axis in self.vary:
            for strategy in axis.strategies or ():
                if strategy not in self.strategies:
                    raise ValueError(f"vary[{axis.title}].strategies: {strategy} is not among the study's strategies")
        return self


def read_study(path: Path) -> Study:
    """Reads and checks a study file. Raises InputError, with the place of the mistake, if it is not valid."""
    data = read_toml(path, MAX_MEGABYTES, "a study file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a study file names one, as in site = "{path.name}"')
    if type(data.get("version")) is int and data["version"] != 1:
        raise InputError(f"{path}: version: this Voltyard reads study files of version 1, not {data['version']}")
    return validated(Study, data, str(path))

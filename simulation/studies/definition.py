"""Everything that a study file says."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltyard.controller.history import SeriesKind
from voltyard.controller.site import MAX_DEVICES
from voltyard.controller.site.fields import Kw, Section, Text
from voltyard.simulation.fleet.presets import REGIONAL_SHARE

MAX_SCENARIOS = 2000
MAX_DAYS = 3700
DEVICE_LISTS = ("circuits", "chargers", "vehicles", "batteries")


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key that has no quotes around it."""
    for name, value in table.items():
        section, _, rest = (key := prefix + name).partition(".")
        if isinstance(value, dict) and (not rest or (section in DEVICE_LISTS and "." not in rest and rest != "ocpp")):
            yield from _flat(value, f"{key}.")
        else:
            yield key, value


def _day(value: Any) -> Any:
    with suppress(ValueError):
        value = date.fromisoformat(value) if isinstance(value, str) else value
    if type(value) is not date or not 1971 <= value.year < 2190:
        raise ValueError("must be a day such as 2025-03-01, in the years 1971 to 2189")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Changes = Annotated[dict[str, Any], BeforeValidator(lambda each: dict(_flat(each)) if isinstance(each, dict) else each)]
Day = Annotated[date, BeforeValidator(_day)]
Year = Annotated[int, Field(ge=1971, le=2188)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Mode = Literal["plan", "replay"]
StrategyName = Literal["uncontrolled", "unidirectional", "bidirectional", "decentralised"]
Strategies = Annotated[list[StrategyName], BeforeValidator(_listed), Field(min_length=1)]
Factor = Annotated[float, Field(ge=0, le=1000)]


class Fleet(Section):
    trips: Literal["recorded", "learned", "presets"] = "recorded"
    trucks: Annotated[int, Field(ge=1, le=MAX_DEVICES)] | None = None
    regional_share: Annotated[float, Field(ge=0, le=1)] = REGIONAL_SHARE
    seed: Annotated[int, Field(ge=0)] = 1


class Scale(Section):
    pv_peak_kw: Kw | None = None
    building: Factor = 1.0
    prices: Factor = 1.0
    trip_energy: Factor = 1.0


class Setup(Section):
    """What a study can vary beside the site's keys."""

    mode: Mode = "plan"
    fleet: Fleet = Fleet()
    scale: Scale = Scale()


class Period(Section):
    name: Name | None = None
    year: Year | None = None
    first: Day | None = Field(None, alias="from")
    end: Day | None = Field(None, alias="to")
    site: Text | None = None
    set: Changes = {}
    baseline_set: Changes = {}

    @model_validator(mode="after")
    def _is_a_span(self) -> Self:
        if (self.first is None, self.end is None) != (self.year is not None,) * 2:
            raise ValueError("give either year, or both from and to")
        first, end = self.days
        if not 0 < (end - first).days <= MAX_DAYS:
            raise ValueError(f"to must come 1 to {MAX_DAYS} days after from; the day given as to is excluded")
        return self

    @property
    def days(self) -> tuple[date, date]:
        if self.first is not None and self.end is not None:
            return self.first, self.end
        assert self.year is not None
        return date(self.year, 1, 1), date(self.year + 1, 1, 1)

    @property
    def title(self) -> str:
        return self.name or str(self.year or f"{self.first} to {self.end}")

    def cut(self, most_days: int) -> Self:
        first, end = self.days
        if most_days >= (end - first).days:
            return self
        name = f"{self.title} (first {most_days} days)" if most_days > 1 else f"{self.title} (first day)"
        return self.model_copy(update={"name": name, "year": None, "first": first, "end": first + timedelta(most_days)})


class Axis(Section):
    key: Annotated[list[Name], BeforeValidator(_listed), Field(min_length=1)]
    """Several keys take the same value."""
    values: Annotated[list[Any], Field(min_length=1)]
    name: Name | None = None
    strategies: Strategies | None = None

    @model_validator(mode="after")
    def _has_no_value_twice(self) -> Self:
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
    name: Name | None = None
    strategy: StrategyName = "uncontrolled"
    set: Changes = {}


class Study(Setup):
    version: Annotated[int, Field(ge=1, le=1)]
    name: Name | None = None
    site: Text | None = None
    design: Literal["grid", "one-at-a-time"] = "grid"
    strategies: Strategies = ["bidirectional"]
    years: list[Year] = []
    periods: list[Period] = []
    made_up: list[SeriesKind] = []
    set: Changes = {}
    vary: Annotated[list[Axis], Field(max_length=100)] = []
    baseline: Baseline = Baseline()

    @property
    def all_periods(self) -> list[Period]:
        return [*(Period.model_validate({"year": year}) for year in self.years), *self.periods]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not (periods := self.all_periods):
            raise ValueError("names no days; give years = [2025], or [[periods]] with from and to")
        if self.site is None and any(period.site is None for period in periods):
            raise ValueError("site: is required, unless every period has a site of its own")
        if self.design == "grid" and any(axis.strategies for axis in self.vary):
            raise ValueError('vary.strategies: needs design = "one-at-a-time"')
        named: dict[str, Sequence[str]] = {
            "periods": [period.title for period in periods],
            "strategies": self.strategies,
            "vary": [axis.title for axis in self.vary],
            "vary.key": [key for axis in self.vary for key in axis.key] if self.design == "grid" else [],
        }
        for place, names in named.items():
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"{place}: {name} stands {count} times; each needs a name of its own")
        for axis in self.vary:
            if strangers := [name for name in axis.strategies or () if name not in self.strategies]:
                raise ValueError(f"vary[{axis.title}].strategies: {strangers[0]} is not among the study's strategies")
        return self

"""The depots that benchmarks run on: the one composed of the shared records, or a made-up one of the same size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from benchmarks.report import SHARED
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.cli.demo import demo_site
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.simulation import runs
from voltyard.simulation.result import Result
from voltyard.simulation.synthetic import synthetic_history

HARD_WEEKS = {
    "summer": date(2021, 8, 9),
    "clocks-back": date(2021, 10, 25),
    "tight-grid": date(2021, 12, 13),
    "negative-prices": date(2021, 5, 3),
    "refund-ledger": date(2021, 9, 13),
    "refund-feed-in": date(2021, 9, 13),
}
"""The first day of each week that has a site file of its own among the shared records."""
MADE_UP = "made-up"
MADE_UP_WEEK = date(2026, 4, 13)
SHARED_YEAR = 2021
TRUCKS = 30
SMALL_TRUCKS = 2


@dataclass(frozen=True)
class Case:
    """A site, its history, and the days of it that a benchmark runs."""

    name: str
    site: Site
    history: History
    first_day: date
    days: int = 7

    @property
    def start(self) -> float:
        return day_start(self.first_day, self.site.zone)

    @property
    def end(self) -> float:
        return day_start(self.first_day + timedelta(self.days), self.site.zone)

    def with_site(self, sections: dict[str, Any]) -> "Case":
        """Returns the case with whole sections of its site replaced."""
        return replace(self, site=parse_site(self.site.model_dump() | sections, self.name))

    def with_settings(self, *settings: str) -> "Case":
        """Returns the case with single keys changed, each written as for `--set`."""
        return replace(self, site=parse_site(self.site.model_dump(), self.name, settings))

    def plan(self, strategy: Strategy) -> Result:
        return runs.plan(self.site, self.history, self.start, self.end, strategy)

    def replay(self, strategy: Strategy) -> Result:
        return runs.replay(self.site, self.history, self.start, self.end, strategy)


@dataclass(frozen=True)
class Cases:
    """Loads cases as the options `--made-up` and `--small` ask. A small case has two trucks and lasts one day."""

    made_up: bool
    small: bool

    def hard_weeks(self, names: Sequence[str] = tuple(HARD_WEEKS)) -> list[Case]:
        """Returns the named weeks. Made-up data has one week in place of them all."""
        chosen = [MADE_UP] if self.made_up else names
        return [self._sized(load(name)) for name in chosen]

    def week_of_month(self, month: int) -> Case:
        """Returns the week from the month's second Monday."""
        year = self.year()
        eighth = year.first_day.replace(month=month, day=8)
        monday = eighth + timedelta(-eighth.weekday() % 7)
        return replace(year, name=str(monday), first_day=monday, days=1 if self.small else 7)

    def year(self, number: int = SHARED_YEAR) -> Case:
        """Returns a calendar year that starts with no peak so far. Made-up data has only one year."""
        if self.made_up:
            case = load(MADE_UP).with_settings("tariff.peak_so_far_kw=0")
            number = MADE_UP_WEEK.year
        else:
            case = _read(SHARED / "depot" / str(number) / "site.toml", date(number, 1, 1))
        first_day = date(number, 1, 1)
        days = (date(number + 1, 1, 1) - first_day).days
        return self._sized(replace(case, name=str(number), first_day=first_day, days=days))

    def _sized(self, case: Case) -> Case:
        if not self.small:
            return case
        small = grown(case, SMALL_TRUCKS).with_settings("planner.horizon_hours=12", "tariff.expected_peak_kw=0")
        return replace(small, days=1)


def load(name: str) -> Case:
    """Returns one of the `HARD_WEEKS`, or for "made-up" a week of the demo's depot, grown to 30 trucks."""
    if name != MADE_UP:
        return _read(SHARED / "cases" / f"{name}.toml", HARD_WEEKS[name])
    site = demo_site()
    history = synthetic_history(site, date(MADE_UP_WEEK.year, 1, 1), 365)
    return grown(Case(name, site, history, MADE_UP_WEEK), TRUCKS)


def _read(site_file: Path, first_day: date) -> Case:
    site = read_site(site_file)
    return Case(site_file.stem, site, read_history(site, site_file), first_day)


def grown(case: Case, trucks: int) -> Case:
    """Returns the case with that many trucks, and with its building, PV, limits and peak scaled in proportion.

    Each copy of a truck drives another week's trips, so that no two trucks are alike.
    """
    site = case.site
    factor = trucks / len(site.vehicles)
    chargers, vehicles, trips = [], [], {}
    for number in range(trucks):
        copy, original = divmod(number, len(site.vehicles))
        vehicle = site.vehicles[original]
        weeks_ahead = copy if copy < 2 else 1 - copy  # 0, 1, -1, -2, -3 and so on
        shift_s = weeks_ahead * 7 * DAY_S
        chargers.append(site.charger_by_id[vehicle.charger].model_dump() | {"id": f"c{number}"})
        vehicles.append(vehicle.model_dump() | {"id": f"t{number}", "charger": f"c{number}"})
        trips[f"t{number}"] = [
            replace(trip, departure=trip.departure - shift_s, arrival=trip.arrival - shift_s)
            for trip in case.history.trips[vehicle.id]
        ]
    series = {
        kind: each if kind == "prices" else Series(each.starts, each.ends, factor * each.values)
        for kind, each in case.history.series.items()
    }
    sections = {
        "grid": {
            "import_limit_kw": factor * site.grid.import_limit_kw,
            "export_limit_kw": factor * site.grid.feed_in_limit_kw,
        },
        "tariff": site.tariff.model_dump() | {"peak_so_far_kw": factor * site.tariff.peak_so_far_kw},
        "pv": {"peak_kw": factor * site.pv.peak_kw, "curtailable": site.pv.curtailable},
        "chargers": chargers,
        "vehicles": vehicles,
    }
    return replace(case.with_site(sections), history=History(series, trips))


def with_every_feature(case: Case) -> Case:
    """Adds a 10 kW minimum power, a taper from 80 %, and 150 kW cabinets of two chargers on three 600 kW feeders."""
    count = len(case.site.chargers)
    circuits = [{"id": f"feeder{number}", "limit_kw": 600} for number in range(3)]
    circuits += [{"id": f"cabinet{n}", "limit_kw": 150, "parent": f"feeder{n % 3}"} for n in range((count + 1) // 2)]
    chargers = [
        charger.model_dump() | {"min_power_kw": 10, "circuit": f"cabinet{number // 2}"}
        for number, charger in enumerate(case.site.chargers)
    ]
    vehicles = [vehicle.model_dump() | {"taper_soc": 0.8, "taper_end_share": 0.3} for vehicle in case.site.vehicles]
    return case.with_site({"circuits": circuits, "chargers": chargers, "vehicles": vehicles})


@dataclass(frozen=True)
class Saving:
    """What a run costs less than uncontrolled charging of the same days."""

    total: float = 0.0
    demand_charge: float = 0.0

    @classmethod
    def of(cls, result: Result, uncontrolled: Result) -> "Saving":
        return cls(uncontrolled.cost.total - result.cost.total, uncontrolled.cost.demand - result.cost.demand)

    @property
    def without_demand_charge(self) -> float:
        return self.total - self.demand_charge

    def __add__(self, other: "Saving") -> "Saving":
        return Saving(self.total + other.total, self.demand_charge + other.demand_charge)

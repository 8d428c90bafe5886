"""The depots that benchmarks run on: the shared 2021 depot where it is at hand, else a made-up one."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.cli.demo import demo_site
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, day_start
from voltyard.simulation.synthetic import synthetic_history

SHARED = Path(__file__).parents[2] / "shared" / "data"
WEEKS = {"summer": date(2021, 8, 9), "clocks-back": date(2021, 10, 25)}


@dataclass(frozen=True)
class Case:
    name: str
    site: Site
    history: History
    start: float

    def with_site(self, data: dict) -> "Case":
        return replace(self, site=parse_site(self.site.model_dump() | data, self.name))


def load(name: str) -> Case:
    # It notes the same repairs each time.
    logging.getLogger("voltyard.adapters.files.history").disabled = name != "made-up"
    if name == "made-up":
        site = demo_site()
        case = Case(name, site, synthetic_history(site, date(2026, 1, 1), 365), day_start(date(2026, 4, 13), site.zone))
        return grown(case, 30)
    path = SHARED / "cases" / f"{name}.toml"
    site = read_site(path)
    return Case(name, site, read_history(site, path), day_start(WEEKS[name], site.zone))


def names() -> list[str]:
    return list(WEEKS) if SHARED.is_dir() else ["made-up"]


def grown(case: Case, trucks: int) -> Case:
    """Building, PV and limits grow in step. Each copy of a truck drives another week's trips, so no two are alike."""
    site, factor = case.site, trucks / len(case.site.vehicles)
    chargers, vehicles, trips = [], [], {}
    for number in range(trucks):
        copy, original = divmod(number, len(site.vehicles))
        vehicle, shift_s = site.vehicles[original], (copy if copy < 2 else 1 - copy) * 7 * DAY_S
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
    larger = {
        "grid": {
            "import_limit_kw": factor * site.grid.import_limit_kw,
            "export_limit_kw": factor * site.grid.feed_in_limit_kw,
        },
        "tariff": site.tariff.model_dump() | {"peak_so_far_kw": factor * site.tariff.peak_so_far_kw},
        "pv": {"peak_kw": factor * site.pv.peak_kw, "curtailable": site.pv.curtailable},
    }
    return replace(
        case.with_site(larger | {"chargers": chargers, "vehicles": vehicles}), history=History(series, trips)
    )


def with_every_feature(case: Case) -> Case:
    """A 10 kW minimum, a taper from 80 %, and 150 kW cabinets of two outlets on three 600 kW feeders."""
    count = len(case.site.chargers)
    circuits = [{"id": f"feeder{number}", "limit_kw": 600} for number in range(3)]
    circuits += [{"id": f"cabinet{n}", "limit_kw": 150, "parent": f"feeder{n % 3}"} for n in range((count + 1) // 2)]
    chargers = [
        charger.model_dump() | {"min_power_kw": 10, "circuit": f"cabinet{number // 2}"}
        for number, charger in enumerate(case.site.chargers)
    ]
    vehicles = [vehicle.model_dump() | {"taper_soc": 0.8, "taper_end_share": 0.3} for vehicle in case.site.vehicles]
    return case.with_site({"circuits": circuits, "chargers": chargers, "vehicles": vehicles})

"""Small depots, written by hand or drawn at random."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from voltyard.adapters.files.site_file import parse_site
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.site.settings import Strategy
from voltyard.controller.trips import Trip
from voltyard.simulation import runs

MONDAY = datetime(2025, 3, 3, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


def at(hours, start=MONDAY):
    return start + round(hours * 3600, 6)


def make_site(trucks=1, *, charger=None, vehicle=None, **sections):
    """Lossless 400 kWh trucks t1, t2, ... on 100 kW two-way chargers c1, c2, ..., at spot prices and nothing else."""
    numbers = range(1, trucks + 1)
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_per_kwh": 0, "min_soc": 0}
    data = {
        "site": {"id": "depot", "timezone": "Europe/Berlin"},
        "grid": {"import_limit_kw": 1000},
        "tariff": {"import_price": "spot", "export_price": "spot", "expected_peak_kw": 0},
        "chargers": [
            {"id": f"c{n}", "max_charge_kw": 100, "max_discharge_kw": 100, **(charger or {})} for n in numbers
        ],
        "vehicles": [
            {"id": f"t{n}", "charger": f"c{n}", "capacity_kwh": 400, **lossless, **(vehicle or {})} for n in numbers
        ],
    }
    settings = sections.pop("settings", ())
    for name, section in sections.items():
        data[name] = data.get(name, {}) | section if isinstance(section, dict) else section
    return parse_site(data, "test", settings)


def hourly(values, start=MONDAY):
    return Series.of_intervals(int(start // 900), np.repeat(np.array(values, dtype=float), 4))


def make_history(prices, building=None, pv=None, start=MONDAY, **trips):
    """Hourly values. Trips are (departure hour, arrival hour, kWh, target) for each vehicle."""
    given = {"prices": prices, "building": building, "pv": pv}
    series = {kind: hourly(values, start) for kind, values in given.items() if values is not None}
    return History(
        series, {name: [Trip(at(a, start), at(b, start), *rest) for a, b, *rest in own] for name, own in trips.items()}
    )


def run(mode, site, history, strategy="bidirectional"):
    prices = history.series["prices"]
    return getattr(runs, mode)(site, history, float(prices.starts[0]), float(prices.ends[-1]), Strategy(strategy))


def by_hour(values):
    return np.asarray(values).reshape(-1, 4).mean(axis=1).round(3).tolist()


def _weather(random, count):
    prices = random.normal(random.choice([-0.15, 0.0, 0.1]), random.choice([0.03, 0.2]), count).round(4)
    values = {
        "prices": prices,
        "building": random.uniform(0, 80, count).round(1),
        "pv": (random.uniform(0, 250, count) * random.integers(2, size=count)).round(1),
    }
    return {kind: Series.of_intervals(int(MONDAY // 900), each) for kind, each in values.items()}


def _tariff(random):
    levies = float(random.choice([0, 0.05, 0.15]))
    return {
        "export_price": "spot" if random.random() < 0.7 else 0.06,
        "levies_per_kwh": levies,
        "v2g_levies_per_kwh": levies * float(random.choice([0, 0.5, 1])),
        "v2g_refund": str(random.choice(["ledger", "feed-in"])),
        "grid_fee_per_kwh": float(random.choice([0, 0.03])),
        "demand_charge_per_kw": float(random.choice([0, 0.1, 15])),
        "peak_so_far_kw": float(random.choice([0, 120])),
    }


def paper_depot(seed):
    """Only what the paper models, with targets that can be met."""
    random = np.random.default_rng(seed)
    count, chargers, vehicles, trips = int(random.integers(8, 17)), [], [], {}
    for n in range(int(random.integers(1, 4))):
        rating, capacity = int(random.choice([50, 100])), int(random.choice([100, 250]))
        chargers.append(
            {"id": f"c{n}", "max_charge_kw": rating, "max_discharge_kw": rating * int(random.random() < 0.8)}
        )
        soc = float(random.choice([0.5, 0.8, 1.0]))
        wear = float(random.choice([0, 0.02]))
        vehicles.append(
            {"id": f"t{n}", "charger": f"c{n}", "capacity_kwh": capacity, "initial_soc": soc, "wear_per_kwh": wear}
        )
        leaves = int(random.integers(1, count - 5))
        target = min(1.0, soc + random.uniform(-0.1, 0.9 * leaves * 0.25 * rating * 0.926 / capacity))
        returns = leaves + int(random.integers(1, 3))
        trips[f"t{n}"] = [Trip(at(leaves / 4), at(returns / 4), random.uniform(0, 25), target)]
    site = make_site(
        grid={"import_limit_kw": 400, "export_limit_kw": int(random.choice([260, 600]))},
        tariff=_tariff(random),
        pv={"peak_kw": 250, "curtailable": bool(random.integers(2))},
        planner={"gap": 0},
        chargers=chargers,
        vehicles=vehicles,
    )
    return site, History(_weather(random, count), trips)


def wild_depot(seed, count=16):
    """Every feature at once, with no promise that it can all be served."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[int(random.integers(len(options)))]

    circuits = [
        {"id": "trafo", "limit_kw": pick(120, 300)},
        {"id": "cabinet", "limit_kw": pick(60, 150), "parent": "trafo"},
    ]
    chargers = [
        {"id": f"c{n}", "max_charge_kw": pick(50, 150), "max_discharge_kw": pick(0, 50, 150)}
        | {"min_power_kw": pick(0, 11, 30), "circuit": pick(None, "trafo", "cabinet")}
        for n in range(pick(2, 3))
    ]
    vehicles, trips = [], {}
    for n in range(pick(2, 3, 4)):
        vehicles.append(
            {"id": f"t{n}", "charger": pick(None, "c0", "c1"), "capacity_kwh": pick(80, 200), "priority": pick(0, 0, 1)}
            | {"initial_soc": pick(0.05, 0.5, 1.0), "max_soc": pick(0.9, 1.0), "max_charge_kw": pick(None, 44)}
            | {"taper_soc": pick(0.7, 1.0), "v2g": pick(True, True, False), "v2g_min_soc": pick(0, 0.4)}
            | {"v2g_hours": pick(None, [{"start": "01:00", "end": "03:00"}]), "wear_per_kwh": pick(0, 0.02)}
            | {"departure_reserve_soc": pick(0, 0.1), "departure_margin_minutes": pick(0, 30)}
        )
        times = np.sort(random.choice(np.arange(-3, 3 * count + 6), 2 * pick(1, 2), replace=False)) / 12
        trips[f"t{n}"] = [
            Trip(at(leaves), at(returns), pick(5, 40, 210), pick(None, 0.6))
            for leaves, returns in times.reshape(-1, 2).tolist()
        ]
    battery = {"id": "b", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "initial_soc": 0.5}
    tariff = _tariff(random) | {
        "import_markup_per_kwh": pick(0, 0.02),
        "time_of_use": pick([], [{"start": "01:00", "end": "02:00", "import_price": 0.3, "grid_fee_per_kwh": 0.1}]),
        "demand_hours": pick(None, [{"start": "00:30", "end": "02:30"}]),
    }
    site = make_site(
        grid={"import_limit_kw": pick(70, 150, 400), "export_limit_kw": pick(100, 400)},
        tariff=tariff,
        pv={"peak_kw": 250, "curtailable": pick(True, False)},
        planner={"gap": 1e-4},
        yard={"swap_when_ready": pick(True, False)},
        circuits=circuits,
        chargers=chargers,
        vehicles=vehicles,
        batteries=pick([], [battery | {"circuit": pick(None, "trafo"), "min_power_kw": pick(0, 5)}]),
    )
    return site, History(_weather(random, count), trips)

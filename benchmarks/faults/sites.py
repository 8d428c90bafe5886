"""Draws the campaign's sites at random, and configures them as a careful installer would.

The order of the random draws decides which site a seed stands for, so changing it changes every result.
"""

from dataclasses import dataclass
from math import ceil
from random import Random
from typing import Any

from voltyard.simulation.faults.traits import LONGEST_REACTION_S

SiteTable = dict[str, Any]

STAY_H = 8
"""About how long a truck stands in the yard."""
BUILDING_SHARE = 0.25
"""About how much of the import limit the made-up building takes."""
MARGIN_SHARE = 0.005
"""The margin is this share of the import limit, which just covers the noise of the meter and of the building."""
FALLBACK_SHARE = 0.15
"""All fallbacks together take this share of a limit at most, so that they fit beside the building under any order."""
PHASE_KW_PER_A = 0.23


@dataclass(frozen=True)
class DrawnSite:
    tables: SiteTable
    """What a site file would hold."""
    missing_meters: list[str]
    one_phase_vans: list[str]
    """The vans that draw on one phase although the site file does not say so."""


def draw_site(random: Random, start_hour: int, has_pv: bool) -> DrawnSite:
    """Returns a site of three to eight vehicles, whose day begins at `start_hour`."""
    count = random.randint(3, 8)
    vans = round(count * random.choice([0, 0, 0, 0.4, 1]))
    two_way = random.random() < 0.5
    alike = random.random() < 0.4
    first_truck = _truck(random, two_way)
    pairs = [first_truck if alike else _truck(random, two_way) for _ in range(count - vans)]
    pairs += [_van(random, number) for number in range(vans)]
    chargers = [{"id": f"c{n}", **charger} for n, (charger, _) in enumerate(pairs, 1)]
    vehicles = [{"id": f"t{n}", "charger": f"c{n}", **vehicle} for n, (_, vehicle) in enumerate(pairs, 1)]
    unlisted = [each["id"] for each in vehicles if each.get("phases") == 1 and random.random() < 0.5]

    limit_kw = ceil(_enough_kw(random, chargers, vehicles) / (1 - BUILDING_SHARE))
    grid: SiteTable = {"import_limit_kw": limit_kw}
    if vans or random.random() < 0.2:
        grid["phase_limit_a"] = ceil(limit_kw / 3 / PHASE_KW_PER_A)
    circuits = _circuits(random, chargers, vehicles)
    _set_fallbacks(random, chargers, circuits, limit_kw)
    for vehicle in vehicles:
        if vehicle["id"] in unlisted:
            del vehicle["phases"]
    tables: SiteTable = {
        "site": {"id": "campaign", "timezone": "Europe/Berlin"},
        "grid": grid,
        "tariff": _tariff(random, limit_kw),
        "control": {
            "strategy": "bidirectional" if two_way else "unidirectional",
            "margin_kw": round(MARGIN_SHARE * limit_kw, 2),
            "reaction_s": LONGEST_REACTION_S,
        },
        "planner": {"horizon_hours": 24},
        "circuits": circuits,
        "chargers": chargers,
        "vehicles": vehicles,
    }
    if has_pv:
        tables["pv"] = {"peak_kw": round(limit_kw * random.uniform(0.4, 1)), "curtailable": random.random() < 0.8}
    if (has_pv and tables["pv"]["curtailable"]) or (two_way and not has_pv):
        grid["export_limit_kw"] = round(limit_kw * random.choice([0, 0, 0.3, 1]))
    if random.random() < 0.3:
        tables["batteries"] = [_battery(random, limit_kw)]
    if random.random() < 0.3:
        opens = start_hour + random.randint(2, 8)
        hours = {"start": f"{opens % 24:02}:00", "end": f"{(opens + random.randint(1, 2)) % 24:02}:30"}
        grid["limits"] = [hours | {"import_limit_kw": round(limit_kw * random.uniform(0.5, 0.8))}]
    missing_meters = [name for name in ("building", "pv") if random.random() < 0.4]
    return DrawnSite(tables, missing_meters, unlisted)


def _truck(random: Random, two_way: bool) -> tuple[SiteTable, SiteTable]:
    """Returns a DC charger and its truck."""
    rating_kw = random.choice([50, 100, 150, 150])
    charger = {"max_charge_kw": rating_kw, "max_discharge_kw": rating_kw if two_way else 0}
    charger["min_power_kw"] = random.choice([0, 3, 6])
    vehicle = _pack(random, rating_kw * random.choice([2, 3, 4]))
    if random.random() < 0.3:
        vehicle["taper_soc"] = 0.8
    return charger, vehicle


def _van(random: Random, number: int) -> tuple[SiteTable, SiteTable]:
    """Returns an AC charger and its van. The phases rotate from one charger to the next, as installers wire them."""
    wired = [(number + step) % 3 + 1 for step in range(3)]
    charger = {"max_charge_kw": 22, "min_power_kw": 4.2, "grid_phases": wired}
    if random.random() < 0.5:
        return charger, _pack(random, 40) | {"phases": 1}
    return charger, _pack(random, 80) | {"max_charge_kw": random.choice([11, 22])}


def _pack(random: Random, capacity_kwh: float) -> SiteTable:
    max_soc = random.choice([0.9, 1.0])
    return {
        "capacity_kwh": capacity_kwh,
        "min_soc": 0.15,
        "max_soc": max_soc,
        "initial_soc": round(random.uniform(0.15, 0.45), 2),
        "departure_soc": random.choice([0.8, max_soc]),
    }


def _battery(random: Random, limit_kw: float) -> SiteTable:
    rating_kw = round(limit_kw * random.uniform(0.15, 0.4))
    ratings = {"max_charge_kw": rating_kw, "max_discharge_kw": rating_kw, "capacity_kwh": 2 * rating_kw}
    return {"id": "b1", "min_soc": 0.1, "max_soc": 0.9, "initial_soc": 0.5, "wear_per_kwh": 0.01, **ratings}


def _enough_kw(random: Random, chargers: list[SiteTable], vehicles: list[SiteTable]) -> float:
    """Returns a limit that serves these vehicles with some time to spare, and seldom all at once."""
    needed_kwh = sum(each["capacity_kwh"] * (each["departure_soc"] - each["initial_soc"]) / 0.9 for each in vehicles)
    # Each van must be able to run at its least power, on whichever phase it draws.
    least_kw = sum(each["min_power_kw"] for each in chargers) * 1.5
    has_one_phase_van = any(each.get("phases") == 1 for each in vehicles)
    return float(max(needed_kwh / STAY_H * random.uniform(1.4, 2.2), least_kw, 30 if has_one_phase_van else 15))


def _circuits(random: Random, chargers: list[SiteTable], vehicles: list[SiteTable]) -> list[SiteTable]:
    """Returns up to two circuits, and puts chargers on them."""
    circuits = []
    for index, name in enumerate(["east", "west"][: random.choice([0, 1, 2])]):
        fed, has_meter = chargers[index::2], random.random() < 0.5
        if len(fed) < 2:
            continue
        limit_kw = ceil(_enough_kw(random, fed, vehicles[index::2]) * (1.25 if has_meter else 1.1))
        circuit: SiteTable = {"id": name, "limit_kw": limit_kw, "meter": has_meter}
        if any("grid_phases" in each for each in fed):
            circuit["phase_limit_a"] = ceil(limit_kw / 3 / PHASE_KW_PER_A)
        circuits.append(circuit)
        for charger in fed:
            charger["circuit"] = name
    return circuits


def _set_fallbacks(random: Random, chargers: list[SiteTable], circuits: list[SiteTable], limit_kw: float) -> None:
    if random.random() < 0.3:
        return
    tightest_kw = min([limit_kw, *(circuit["limit_kw"] for circuit in circuits)])
    fallback_kw = round(FALLBACK_SHARE * tightest_kw / len(chargers), 1)
    for charger in chargers:
        if charger["min_power_kw"] <= fallback_kw <= charger["max_charge_kw"]:
            charger["fallback_kw"] = fallback_kw


def _tariff(random: Random, limit_kw: float) -> SiteTable:
    tariff: SiteTable = {"import_price": "spot", "export_price": "spot", "expected_peak_kw": 0}
    if random.random() < 0.6:
        tariff |= {"demand_charge_per_kw": 10, "demand_period": "month"}
        tariff["expected_peak_kw"] = round(limit_kw * random.uniform(0.8, 1))
    return tariff

"""Draws a day of the campaign from a seed: a random site with imperfect devices, its trips, and random faults."""

from dataclasses import dataclass, replace
from datetime import date
from random import Random
from typing import Any

from benchmarks.faults.sites import STAY_H, draw_site
from voltyard.adapters.files.site_file import parse_site
from voltyard.controller.history import History
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S, day_start
from voltyard.controller.trips import Trip
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.kinds import KEYS, FaultKind
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.scenario_file import parse_scenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.synthetic import synthetic_history

SPAN_S = 12 * HOUR_S
"""A day of the campaign is the half in which the trucks come home, charge and leave again."""
DAY_SHIFT_HOUR, NIGHT_SHIFT_HOUR = 7, 17
FAULTS_FROM_S, FAULTS_UNTIL_S = HOUR_S // 2, 10 * HOUR_S
SHORT = {
    FaultKind.REORDERED_MESSAGES,
    FaultKind.POWER_CUT,
    FaultKind.BROKER_OUTAGE,
    FaultKind.CONTROLLER_DEAD,
    FaultKind.CLOCK_JUMP,
}
"""These faults last up to 20 minutes, and the others up to two hours."""
ALL_DAY = {
    FaultKind.TRUCK_TAPERS,
    FaultKind.TRUCK_OTHER_BAY,
    FaultKind.TRUCK_UNKNOWN,
    FaultKind.DELIVERS_LESS,
    FaultKind.SOC_MISSING,
    FaultKind.OVERSHOOTS,
    FaultKind.STANDBY_DRAW,
    FaultKind.SLOW_RAMP,
    FaultKind.COARSE_REGISTER,
    FaultKind.SHARED_CARD,
    FaultKind.SOC_PLACEHOLDER,
}
LOADS = {FaultKind.BUILDING_STEP, FaultKind.PHASE_LOAD, FaultKind.CIRCUIT_LOAD}


@dataclass(frozen=True)
class Day:
    """All that a controller is run against. Every controller meets the same day."""

    site: Site
    history: History
    start: float
    scenario: FaultScenario

    @property
    def end(self) -> float:
        return self.start + SPAN_S

    def depot(self, *, leave_out: frozenset[FaultKind] = frozenset(), uncontrolled: bool = False) -> FaultyDepot:
        timeline = FaultTimeline(self.scenario.without(leave_out), self.start)
        return FaultyDepot(self.site, self.history, self.start, self.end, timeline, uncontrolled=uncontrolled)


def fault_day(seed: int) -> Day:
    """Returns the seed's day. On most sites with PV the trucks drive by night, so that they charge under the sun."""
    random = Random(seed)
    has_pv = random.random() < 0.45
    hour = DAY_SHIFT_HOUR if has_pv and random.random() < 0.8 else NIGHT_SHIFT_HOUR
    drawn = draw_site(random, hour, has_pv)
    site = parse_site(drawn.tables, f"the site of seed {seed}")
    # No day reaches into another billing period, or across a change of the clocks.
    day = date(2026, random.randint(1, 12), random.randint(2, 22))
    start = day_start(day, site.zone) + hour * HOUR_S
    history = replace(synthetic_history(site, day, 1), trips=_trips(site, start, random))
    faults = _faults(site, drawn.missing_meters, random)
    faults += [{"kind": FaultKind.TRUCK_ONE_PHASE.value, "device": name} for name in drawn.one_phase_vans]
    data = {"version": 1, "seed": seed, "imperfect": True, "missing_meters": drawn.missing_meters, "faults": faults}
    return Day(site, history, start, parse_scenario(data, f"seed {seed}", site))


def _trips(site: Site, start: float, random: Random) -> dict[str, list[Trip]]:
    """Returns for each vehicle the trip that it comes home from, and the next. Some fleets keep one timetable."""
    trips, share_a_timetable = {}, random.random() < 0.4
    arrival = departure = 0.0
    for vehicle in site.vehicles:
        if not arrival or not share_a_timetable:
            arrival = start + 60 * random.randint(5, 120)
            departure = arrival + 60 * random.randint(60 * STAY_H - 60, 60 * STAY_H + 100)
        energy_kwh = 0.5 * vehicle.capacity_kwh
        trips[vehicle.id] = [
            Trip(arrival - 10 * HOUR_S, arrival, energy_kwh),
            Trip(departure, departure + 10 * HOUR_S, energy_kwh),
        ]
    return trips


def _faults(site: Site, missing_meters: list[str], random: Random) -> list[dict[str, Any]]:
    """Returns a step of the building's load, three to six random faults, and often a grid order or a local load."""
    kinds = [kind for kind in FaultKind if kind is not FaultKind.TRUCK_ONE_PHASE]
    if not any(circuit.meter for circuit in site.circuits):
        kinds.remove(FaultKind.CIRCUIT_LOAD)
    if site.grid.phase_limit_a is None:
        kinds.remove(FaultKind.PHASE_LOAD)
    meters = ["grid", "grid", *(circuit_meter(circuit.id) for circuit in site.circuits if circuit.meter)]
    meters += [name for name in (["building", "pv"] if site.pv.peak_kw else ["building"]) if name not in missing_meters]
    chosen = [FaultKind.BUILDING_STEP, *random.sample(kinds, random.randint(3, 6))]
    chosen += [
        kind
        for kind in (FaultKind.GRID_ORDER, FaultKind.PHASE_LOAD, FaultKind.CIRCUIT_LOAD)
        if kind in kinds and random.random() < 0.3
    ]
    faults = [_fault(kind, site, meters, random) for kind in chosen]
    # Most faults do no harm until the load moves, so it moves during each.
    for fault in [each for each in faults if "seconds" in each and each["kind"] not in LOADS]:
        span = {"at": fault["at"] + random.randrange(fault["seconds"]), "seconds": random.randint(30, 900)}
        faults.append(_fault(FaultKind.BUILDING_STEP, site, meters, random) | span)
    for number, fault in enumerate(faults):
        if fault["kind"] == FaultKind.GRID_ORDER:
            fault["id"] = f"order-{number}"
    return faults


def _fault(kind: FaultKind, site: Site, meters: list[str], random: Random) -> dict[str, Any]:
    """Returns a fault of that kind as a scenario file would hold it, with a random device, time and size."""
    keys = KEYS[kind]
    number = random.randint(1, len(site.chargers))
    meter = random.choice(meters)
    devices = {"meter": meter, "charger": f"c{number}", "vehicle": f"t{number}"}
    devices["reporting device"] = random.choice([meter, f"c{number}"])
    devices["steered device"] = random.choice([f"c{number}"] * 2 + [battery.id for battery in site.batteries])
    fault: dict[str, Any] = {"kind": kind.value}
    if kind not in ALL_DAY:
        fault["at"] = random.randrange(FAULTS_FROM_S, FAULTS_UNTIL_S)
        if keys.lasts:
            fault["seconds"] = random.randint(30, 1200 if kind in SHORT else 2 * HOUR_S)
    if keys.device:
        fault["device"] = devices[keys.device]
    return fault | _parameters(kind, site, number, random)


def _parameters(kind: FaultKind, site: Site, number: int, random: Random) -> dict[str, Any]:
    """Returns the sizes of a fault, in proportion to the site and to the charger with that number."""
    limit_kw, rating_kw = site.grid.import_limit_kw, site.chargers[number - 1].max_charge_kw
    neighbour = number % len(site.chargers) + 1
    sign = random.choice([-1, 1])

    def part(whole: float, least: float, most: float) -> float:
        return round(whole * random.uniform(least, most), 1)

    match kind:
        case FaultKind.BUILDING_STEP:
            return {"kw": part(limit_kw, 0.1, 0.65)}
        case FaultKind.PHASE_LOAD:
            return {"kw": part(limit_kw / 3, 0.2, 0.6), "phase": random.randint(1, 3)}
        case FaultKind.CIRCUIT_LOAD:
            circuit = random.choice([each for each in site.circuits if each.meter])
            return {"kw": part(circuit.limit_kw, 0.2, 0.6), "circuit": circuit.id}
        case FaultKind.GRID_ORDER:
            order = {"import_limit_kw": part(limit_kw, 0.5, 0.8), "notice_s": random.choice([0, 60, 4 * HOUR_S])}
            can_stop_export = site.pv.curtailable or not site.pv.peak_kw
            return order | ({"export_limit_kw": part(limit_kw, 0, 0.2)} if can_stop_export and sign > 0 else {})
        case FaultKind.METER_ZERO:
            return {"seconds": random.randint(5, 120), "once": sign > 0}
        case FaultKind.METER_WRONG:
            return random.choice(
                [{"factor": random.choice([0.5, 0.8, 1.25, 3])}, {"kw": sign * part(limit_kw, 0.1, 1)}]
            )
        case FaultKind.SLOW_RAMP:
            return {"kw_per_s": part(rating_kw, 1 / 60, 1 / 15)}
        case FaultKind.STANDBY_DRAW:
            return {"kw": part(rating_kw, 0.02, 0.05)}
    others: dict[FaultKind, dict[str, Any]] = {
        FaultKind.SLOW_REPORTS: {"period_s": random.choice([60, 300])},
        FaultKind.METER_LAGS: {"by_s": random.randint(2, 15)},
        FaultKind.CLOCK_OFFSET: {"by_s": sign * random.choice([20, 120, 3600])},
        FaultKind.CLOCK_JUMP: {"by_s": sign * random.choice([120, 3600, 40 * 86400])},
        FaultKind.OVERSHOOTS: {"share": random.choice([0.02, 0.05, 0.1])},
        FaultKind.COARSE_REGISTER: {"period_s": random.choice([10, 30, 60])},
        FaultKind.SHARED_CARD: {"vehicle": f"t{neighbour}"},
        FaultKind.CHARGER_FAULTED: {"plugged": sign > 0, "error": "GroundFailure"},
        FaultKind.SOC_JITTER: {"share": 0.02},
        FaultKind.SOC_PLACEHOLDER: {"soc": random.choice([0, 0, 0.5, 1])},
        FaultKind.TRUCK_LATE: {"by_s": random.randint(600, 3 * HOUR_S), "at": 1},
        FaultKind.TRUCK_EARLY: {"by_s": random.randint(600, 2 * HOUR_S)},
        FaultKind.TRUCK_OTHER_BAY: {"charger": f"c{neighbour}"},
    }
    return others.get(kind, {})

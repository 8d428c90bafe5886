"""A faulty depot in closed loop, and questions about what really flowed in it."""

from dataclasses import replace

from tests.support.depots import MONDAY, hourly, make_history, make_site
from voltyard.controller.commands import Setpoint
from voltyard.simulation.faults.control_system import SimulatedDaemon
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.record import RunRecord
from voltyard.simulation.faults.scenario_file import parse_scenario
from voltyard.simulation.faults.timeline import FaultTimeline

REACTION_S = 3
ALLOWANCE_S = REACTION_S + 1
"""A meter's period and a charger's reaction: no controller cures an overload sooner."""


def fault(kind, at=0, seconds=None, **keys):
    return {"kind": kind, "at": at, **({"seconds": seconds} if seconds else {}), **keys}


def faulty_depot(site, history, *faults, **pace):
    data = {"version": 1, "reaction_s": REACTION_S, "faults": list(faults), **pace}
    timeline = FaultTimeline(parse_scenario(data, "test", site), MONDAY)
    return FaultyDepot(site, history, MONDAY, float(history.series["prices"].ends[-1]), timeline)


def play(site, history, *faults, until_s=None, two_way=False, **pace):
    depot = faulty_depot(site, history, *faults, **pace)
    record = RunRecord(depot, SimulatedDaemon(depot, two_way))
    record.run_until(MONDAY + until_s if until_s else depot.end)
    return record


def hungry(hours=3, limit_kw=200, charger=None, **sections):
    """Two trucks that want 100 kW each all the time, where the building leaves them 150 kW."""
    vehicle = {"initial_soc": 0, "capacity_kwh": 1000}
    site = make_site(2, grid={"import_limit_kw": limit_kw}, charger=charger, vehicle=vehicle, **sections)
    trip = [(hours - 0.25, hours + 5, 0, 1.0)]
    return site, make_history([0.1] * hours, building=[50] * hours, t1=trip, t2=trip)


def with_usual_building(history, power_kw):
    """The same load in the week before, so that a forecast can tell a step from the rule."""
    building = hourly([power_kw] * 24 * 8, MONDAY - 7 * 86400)
    return replace(history, series={**history.series, "building": building})


def spans(record, start_s=0, end_s=10**9):
    return list(record.spans(MONDAY + start_s, MONDAY + end_s))


def power_kw(record, second, *chargers):
    powers = record.at(MONDAY + second).power_kw
    return sum(powers[name] for name in chargers or powers)


def mean_grid_kw(record, start_s, end_s):
    return sum(true_state.grid_kw * seconds for true_state, seconds in spans(record, start_s, end_s)) / (
        end_s - start_s
    )


def seconds_over(record, limit_kw, start_s=0, end_s=10**9):
    return sum(seconds for true_state, seconds in spans(record, start_s, end_s) if true_state.grid_kw > limit_kw + 0.5)


def switches(record, charger):
    running = [true_state.power_kw[charger] != 0 for true_state, _ in spans(record)]
    times = [true_state.time - MONDAY for true_state, _ in spans(record)]
    return [time for time, old, new in zip(times, [False, *running], running, strict=False) if old != new]


def alerted_at(record, kind, subject=None):
    """Seconds into the run; never is infinitely late."""
    found = (each.since for each in record.alerts if each.kind == kind and subject in (None, each.subject))
    return min(found, default=float("inf")) - MONDAY


def shortfalls_kwh(record):
    return [round(each.shortfall_kwh, 1) if each.missed else 0 for each in record.depot.yard.departures]


def setpoints_kw(record, outlet, start_s=0):
    sent = (each for time, each in record.commands if time >= MONDAY + start_s and isinstance(each, Setpoint))
    return [each.power_kw for each in sent if each.outlet == outlet]

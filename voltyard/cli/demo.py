"""The command `demo`: the made-up depot that it runs on, and the report that it prints at the end."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.output import writable_folder
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.api import parse_day
from voltyard.cli.runners import demonstrate
from voltyard.cli.terminal import console
from voltyard.cli.views.tables import result_table
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, day_start, interval_of, local_day
from voltyard.controller.trips import Departure
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.fuses import OVERLOAD_TOLERANCE
from voltyard.simulation.faults.overloads import Exclusion, OverloadMonitor
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import LONGEST_REACTION_S
from voltyard.simulation.fleet.driving import generate_trips
from voltyard.simulation.fleet.presets import LOCAL
from voltyard.simulation.result import Result
from voltyard.simulation.synthetic import DAYS_AFTER, DAYS_BEFORE, synthetic_history

FIRST_DAY = date(2026, 4, 14)
START_HOUR = 5
"""The made-up fleet is full and at home at this hour, under any strategy, so the two bills cover the same energy."""
MAX_DAYS_BY_DEFAULT = 365
SEED = 1
IMPERFECT_DEVICES = FaultScenario(version=1, imperfect=True, meter_period_s=5, seed=SEED)
"""The devices have ordinary imperfections, and no faults. Faster meters would only make the demo take longer."""
SHORT_DAYS = replace(LOCAL, weekday_km=170, weekday_home_share=0.76, working_share=1)
LONG_DAYS = replace(LOCAL, kwh_per_km=1.26, weekday_km=230, weekday_home_share=0.62, working_share=1)
"""Both patterns are busier than the local preset and home sooner than the regional one, so one day has much to show."""
LONG_DAYS_ABOVE_KWH = 400
"""A truck with a larger battery than this drives the long days."""
MAX_LISTED = 5
"""The report lists at most this many overloads, and this many missed departures."""
NOTABLE_STANDBY_KWH = 1
NOTABLE_DEFICIT_KWH = 5


def run_demo(
    *,
    site_file: Path | None,
    day: str | None,
    days: int | None,
    speed: float,
    out: Path | None,
    settings: Sequence[str],
) -> None:
    """Runs the demo on a site's history, or on the made-up depot if `site_file` is None, and prints its report."""
    if out is not None:
        writable_folder(out)
    first_day = parse_day(day, "--day") if day else None
    if site_file is None:
        first_day = first_day or FIRST_DAY
        site = demo_site(settings)
        history = demo_history(site, first_day, days or MAX_DAYS_BY_DEFAULT)
        after_midnight_s = START_HOUR * HOUR_S
        console.print("A made-up depot: its trips, building, sun and prices are all invented.")
    else:
        site = read_site(site_file, settings)
        history = read_history(site, site_file)
        after_midnight_s = 0
        if first_day is None:
            raise InputError("--site needs --day, the day of its history to start on, such as --day 2025-03-01")
        console.print(f"The history of {site_file} from {first_day}, played by a simulated depot.")
    end_day = first_day + timedelta(days or _days_left(site, history, first_day))
    start = day_start(first_day, site.zone) + after_midnight_s
    end = day_start(end_day, site.zone) + after_midnight_s

    Planner(site.planner).check_solver()
    # This raises for a gap in the prices, which should show before the run and not in the middle of it.
    history.means(site, "prices", interval_of(start), interval_of(end) - interval_of(start))
    console.print(f"The real daemon controls it over MQTT, at up to {speed:g} times real speed. Ctrl-C stops it.")
    console.print("Its devices are imperfect: they ramp, miss their setpoints a little, and report late and coarsely.")

    result = _simulate_and_report(site, history, start, end, speed)
    if result is not None and out is not None:
        result.write(out)


def demo_site(settings: Sequence[str] = ()) -> Site:
    """Returns the made-up depot: twelve trucks, each with a bidirectional charger, and 600 kW of PV."""
    numbers = range(1, 13)
    data = {
        "site": {"id": "demo", "timezone": "Europe/Berlin", "latitude": 50.0, "longitude": 9.0},
        "grid": {"import_limit_kw": 630},
        "tariff": {
            "import_price": "spot",
            "export_price": "spot",
            "levies_per_kwh": 0.05,
            "v2g_levies_per_kwh": 0.01,
            "grid_fee_per_kwh": 0.03,
            "demand_charge_per_kw": 8,
            "demand_period": "month",
            "peak_so_far_kw": 450,
            "expected_peak_kw": 450,
        },
        "pv": {"peak_kw": 600, "curtailable": True},
        "chargers": [{"id": f"bay{number:02}", "max_charge_kw": 150, "max_discharge_kw": 150} for number in numbers],
        "vehicles": [
            {"id": f"truck{number:02}", "charger": f"bay{number:02}", "capacity_kwh": 375 if number % 3 == 0 else 540}
            for number in numbers
        ],
    }
    return parse_site(data, "the demo's site", settings)


def demo_history(site: Site, day: date, days: int) -> History:
    """Returns made-up prices, building load, PV output and trips for the `days` that begin with `day`."""
    end_day = day + timedelta(days + DAYS_AFTER)
    trips = {}
    for vehicle in site.vehicles:
        pattern = LONG_DAYS if vehicle.capacity_kwh > LONG_DAYS_ABOVE_KWH else SHORT_DAYS
        trips[vehicle.id] = generate_trips(site, vehicle, pattern, day, end_day, SEED, DAYS_BEFORE)
    return replace(synthetic_history(site, day, days), trips=trips)


def _days_left(site: Site, history: History, day: date) -> int:
    """Returns how many days from `day` on every series covers, but at least one and at most a year."""
    days = MAX_DAYS_BY_DEFAULT
    for series in history.series.values():
        end_day = local_day(float(series.ends[-1]), site.zone)
        days = min(days, (end_day - day).days)
    return max(1, days)


def _simulate_and_report(site: Site, history: History, start: float, end: float, speed: float) -> Result | None:
    """Returns the billed result, or None if the demo was stopped before its first interval ended."""
    control = site.control.model_copy(update={"reaction_s": max(site.control.reaction_s, LONGEST_REACTION_S)})
    site_with_slow_devices = site.model_copy(update={"control": control})
    depot = FaultyDepot(site_with_slow_devices, history, start, end, FaultTimeline(IMPERFECT_DEVICES, start))
    limits = OverloadMonitor(depot)
    depot.on_settle = lambda: limits.observe(depot.true_state)
    flows = asyncio.run(demonstrate(depot, speed, console))
    limits.finish()
    if not flows.count:
        return None

    # Uncontrolled charging is simulated with exact devices, so the chargers' standby draw is kept out of both bills.
    building_kw = history.means(site, "building", flows.first, flows.count)
    controlled = Result.billed(site, history, Strategy(site.control.strategy), replace(flows, building_kw=building_kw))
    _print_bills(controlled, controlled.uncontrolled())
    standby_kwh = float((flows.building_kw - building_kw).sum()) * INTERVAL_H
    if standby_kwh >= NOTABLE_STANDBY_KWH:
        console.print(f"Paused chargers drew {standby_kwh:,.0f} kWh on standby, which is in neither bill.")
    console.print("\nBy the simulator's true powers and energies")
    for line in (*limit_lines(limits, site), *readiness_lines(depot.yard.departures, site)):
        console.print(line)
    return controlled


def _print_bills(controlled: Result, baseline: Result) -> None:
    summary = controlled.summary
    currency = controlled.site.site.currency
    since, until = (f"{datetime.fromisoformat(summary[key]):%a %d %b %H:%M}" for key in ("from", "to"))
    console.print(f"\nThe bill from {since} to {until}")
    console.print(result_table({"Uncontrolled": baseline, "Voltyard": controlled}))

    saving = baseline.cost.total - controlled.cost.total
    console.print(f"Saved {saving:,.2f} {currency} against uncontrolled charging.", style="bold")
    demand_saving = baseline.cost.demand - controlled.cost.demand
    if round(demand_saving, 2):
        period = controlled.site.tariff.demand_period
        console.print(f"Of that, {demand_saving:,.2f} {currency} is demand charge, which falls due once a {period}.")
    deficit_kwh = float((baseline.flows.energy_kwh - controlled.flows.energy_kwh)[:, -1].sum())
    if deficit_kwh > NOTABLE_DEFICIT_KWH:
        console.print(f"The batteries end {deficit_kwh:,.0f} kWh lower than uncontrolled; that energy is still to buy.")


def limit_lines(limits: OverloadMonitor, site: Site) -> list[str]:
    """Returns the report's lines on overloads. They also name those that no controller could have prevented."""
    incurable_s = limits.excluded_s[Exclusion.INCURABLE]
    brief_s = limits.excluded_s.total() - incurable_s
    if not limits.lasting and not brief_s and not incurable_s:
        return [f"Every limit held, to within {OVERLOAD_TOLERANCE:.0%} of its rating."]
    lines = []
    if limits.lasting:
        lines.append(f"Limits were passed {len(limits.lasting)} times for longer than devices need to react.")
    for overload in limits.lasting[:MAX_LISTED]:
        lines.append(
            f"  {_local_time(overload.since, site)}: {overload.fuse} {overload.direction} was up to"
            f" {overload.excess_kw:.0f} kW over {overload.limit_kw:.0f} kW for {overload.seconds:.0f} s."
        )
    if brief_s:
        lines.append(
            f"Limits were passed for {brief_s} s in all while devices reacted,"
            f" for {limits.longest_brief_s:.0f} s at most."
        )
    if incurable_s:
        lines.append(f"Limits were passed for {incurable_s} s in all with nothing left to cut.")
    return lines


def readiness_lines(departures: Sequence[Departure], site: Site) -> list[str]:
    """Returns the report's lines on whether the trucks left with their target energy."""
    missed = [departure for departure in departures if departure.missed]
    if not departures:
        return ["No truck left in this time."]
    if not missed:
        return [f"Every truck was ready, at {len(departures)} of {len(departures)} departures."]
    lines = [f"Trucks were short at {len(missed)} of {len(departures)} departures."]
    for departure in missed[:MAX_LISTED]:
        when = _local_time(departure.time, site)
        lines.append(f"  {when}: {departure.vehicle} lacked {departure.shortfall_kwh:.1f} kWh.")
    return lines


def _local_time(timestamp: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(timestamp, site.zone):%a %H:%M:%S}"

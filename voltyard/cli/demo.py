"""The demo: what it runs on, and what it reports."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from rich.console import Console

from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.cli.runners import demonstrate
from voltyard.cli.views.tables import result_table
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, day_start, interval_of, local_day
from voltyard.controller.trips import Departure
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.fuses import TOLERANCE
from voltyard.simulation.faults.overloads import Exclusion, OverloadJudge
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.traits import LONGEST_REACTION_S
from voltyard.simulation.fleet.driving import generate_trips
from voltyard.simulation.fleet.presets import LOCAL
from voltyard.simulation.result import Result
from voltyard.simulation.synthetic import DAYS_AFTER, DAYS_BEFORE, synthetic_history

FIRST_DAY = date(2026, 4, 14)
START_HOUR = 5
"""The made-up fleet is full and at home then, under any strategy, so the two bills cover the same energy."""
ENDLESS_DAYS = 365
SEED = 1
DEVICES = FaultScenario(version=1, imperfect=True, meter_period_s=5, seed=SEED)
"""Ordinary imperfection, and no faults. Faster meters would only make the demo longer."""
MOST_NAMED = 5
SHORT_DAYS = replace(LOCAL, weekday_km=170, weekday_home_share=0.76, working_share=1)
LONG_DAYS = replace(LOCAL, kwh_per_km=1.26, weekday_km=230, weekday_home_share=0.62, working_share=1)
"""Busier than the paper's local trucks, and home sooner than its regional ones, so that one day has much to show."""


def demo_site(settings: Sequence[str] = ()) -> Site:
    numbers = [f"{number:02}" for number in range(1, 13)]
    tariff = {"import_price": "spot", "export_price": "spot", "levies_per_kwh": 0.05, "v2g_levies_per_kwh": 0.01}
    tariff |= {"grid_fee_per_kwh": 0.03, "demand_charge_per_kw": 8, "demand_period": "month", "peak_so_far_kw": 450}
    data = {
        "site": {"id": "demo", "timezone": "Europe/Berlin", "latitude": 50.0, "longitude": 9.0},
        "grid": {"import_limit_kw": 630},
        "tariff": tariff | {"expected_peak_kw": 450},
        "pv": {"peak_kw": 600, "curtailable": True},
        "chargers": [{"id": f"bay{each}", "max_charge_kw": 150, "max_discharge_kw": 150} for each in numbers],
        "vehicles": [
            {"id": f"truck{each}", "charger": f"bay{each}", "capacity_kwh": 540 if int(each) % 3 else 375}
            for each in numbers
        ],
    }
    return parse_site(data, "the demo's site", settings)


def demo_history(site: Site, day: date, days: int) -> History:
    end, trips = day + timedelta(days + DAYS_AFTER), {}
    for vehicle in site.vehicles:
        habits = LONG_DAYS if vehicle.capacity_kwh > 400 else SHORT_DAYS
        trips[vehicle.id] = generate_trips(site, vehicle, habits, day, end, SEED, DAYS_BEFORE)
    return replace(synthetic_history(site, day, days), trips=trips)


def run_demo(
    site_file: Path | None, day: date | None, days: int | None, speed: float, settings: Sequence[str], console: Console
) -> Result | None:
    if site_file is None:
        site, day = demo_site(settings), day or FIRST_DAY
        history, offset_s = demo_history(site, day, days or ENDLESS_DAYS), START_HOUR * HOUR_S
        console.print("A made-up depot: its trips, building, sun and prices are all invented.")
    else:
        site = read_site(site_file, settings)
        history, offset_s = read_history(site, site_file), 0
        if day is None:
            raise InputError("--site needs --day, the day of its history to start on, such as --day 2025-03-01")
        console.print(f"The history of {site_file} from {day}, played by a simulated depot.")
    start = day_start(day, site.zone) + offset_s
    end = day_start(day + timedelta(days or _days_left(site, history, day)), site.zone) + offset_s
    Planner(site.planner).check_solver()
    history.means(site, "prices", interval_of(start), interval_of(end) - interval_of(start))  # Gaps show first.
    console.print(f"The real daemon controls it over MQTT, at up to {speed:g} times real speed. Ctrl-C stops it.")
    console.print("Its devices are imperfect: they ramp, miss their setpoints a little, and report late and coarsely.")

    control = site.control.model_copy(update={"reaction_s": max(site.control.reaction_s, LONGEST_REACTION_S)})
    depot = FaultyDepot(
        site.model_copy(update={"control": control}), history, start, end, FaultTimeline(DEVICES, start)
    )
    limits = OverloadJudge(depot)
    depot.on_settle = lambda: limits.note(depot.moment)
    flows = asyncio.run(demonstrate(depot, speed, console))
    limits.finish()
    if not flows.count:
        return None
    # Uncontrolled charging is simulated with exact devices, so neither bill has the chargers' standby draw.
    building_kw = history.means(site, "building", flows.first, flows.count)
    controlled = Result.billed(site, history, Strategy(site.control.strategy), replace(flows, building_kw=building_kw))
    _report(controlled, controlled.uncontrolled(), console)
    if (standby_kwh := float((flows.building_kw - building_kw).sum()) * INTERVAL_H) >= 1:
        console.print(f"Paused chargers drew {standby_kwh:,.0f} kWh on standby, which is in neither bill.")
    console.print("\nBy the simulator's true powers and energies")
    for line in (*limit_lines(limits, site), *readiness_lines(depot.yard.departures, site)):
        console.print(line, markup=False)
    return controlled


def limit_lines(limits: OverloadJudge, site: Site) -> list[str]:
    """Returns what can be said of the limits. An overload that no controller could prevent is still named."""
    incurable_s = limits.excused_s[Exclusion.INCURABLE]
    brief_s = limits.excused_s.total() - incurable_s
    if not limits.lasting and not brief_s and not incurable_s:
        return [f"Every limit held, to within {TOLERANCE:.0%} of its rating."]
    lines = [f"Limits were passed {len(limits.lasting)} times for longer than devices need to react."] * bool(
        limits.lasting
    )
    for overload in limits.lasting[:MOST_NAMED]:
        lines.append(
            f"  {_clock(overload.since, site)}: {overload.fuse} {overload.direction} was up to"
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
    missed = [departure for departure in departures if departure.missed]
    if not departures:
        return ["No truck left in this time."]
    if not missed:
        return [f"Every truck was ready, at {len(departures)} of {len(departures)} departures."]
    lines = [f"Trucks were short at {len(missed)} of {len(departures)} departures."]
    for departure in missed[:MOST_NAMED]:
        lines.append(f"  {_clock(departure.time, site)}: {departure.vehicle} lacked {departure.shortfall_kwh:.1f} kWh.")
    return lines


def _clock(moment: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(moment, site.zone):%a %H:%M:%S}"


def _days_left(site: Site, history: History, day: date) -> int:
    ends = [local_day(float(series.ends[-1]), site.zone) for series in history.series.values()]
    return max(1, min([ENDLESS_DAYS, *((each - day).days for each in ends)]))


def _report(controlled: Result, baseline: Result, console: Console) -> None:
    summary, currency = controlled.summary, controlled.site.site.currency
    since, until = (f"{datetime.fromisoformat(summary[key]):%a %d %b %H:%M}" for key in ("from", "to"))
    console.print(f"\nThe bill from {since} to {until}")
    console.print(result_table({"Uncontrolled": baseline, "Voltyard": controlled}))
    saved, demand = baseline.cost.total - controlled.cost.total, baseline.cost.demand - controlled.cost.demand
    console.print(f"Saved {saved:,.2f} {currency} against uncontrolled charging.", style="bold")
    if round(demand, 2):
        period = controlled.site.tariff.demand_period
        console.print(f"Of that, {demand:,.2f} {currency} is demand charge, which falls due once a {period}.")
    lacking_kwh = float((baseline.flows.energy_kwh - controlled.flows.energy_kwh)[:, -1].sum())
    if lacking_kwh > 5:
        console.print(f"The batteries end {lacking_kwh:,.0f} kWh lower than uncontrolled; that energy is still to buy.")

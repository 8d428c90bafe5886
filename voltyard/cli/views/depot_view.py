"""The live view of a simulated depot, which `demo` and `simulate` keep on the screen."""

import asyncio
from datetime import datetime

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from voltyard.cli.views.tables import plain_table
from voltyard.controller.commands import Reason
from voltyard.controller.timebase import Floats, interval_of
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.equipment import SimulatedTruck
from voltyard.simulation.mqtt_simulator import MqttSimulator

FRAME_S = 0.2
BLOCKS = " ▁▂▃▄▅▆▇█"
MIN_CHART_INTERVALS, MAX_CHART_INTERVALS = 10, 96
"""A chart has one character for each interval, and shows a day at most."""
COLUMNS_BESIDE_CHARTS = 30
LINES_BESIDE_TRUCKS = 11
MIN_TRUCK_ROWS = 3
REASON_TEXTS = {
    Reason.PLAN: "as planned",
    Reason.WAITING: "waiting for cheaper power",
    Reason.FULL: "full",
    Reason.DEPARTURE: "cannot wait any longer",
    Reason.CHARGE_NOW: "charging now, as asked",
    Reason.SELF_CONSUMPTION: "matching sun and building",
    Reason.PEAK: "holding the peak",
    Reason.GRID_LIMIT: "at the grid limit",
    Reason.CIRCUIT_LIMIT: "at its circuit's limit",
    Reason.HANDOVER: "waiting for room",
    Reason.NO_PLAN: "no plan: charging at once",
    Reason.NO_METER: "no meter: fallback power",
    Reason.UNPLUGGED: "just plugged in",
    Reason.CHARGER_FAULT: "its charger has a fault",
    Reason.METER_TEST: "testing the meter",
}


async def watch_depot(simulator: MqttSimulator, console: Console, line_every_s: float) -> None:
    """Shows the depot until it is cancelled.

    A terminal gets the live view. A pipe or a file gets one line for each `line_every_s` of the depot's time.
    """
    if console.is_terminal:
        await _redraw_forever(simulator, console)
    else:
        await _print_lines_forever(simulator, console, line_every_s)


async def _redraw_forever(simulator: MqttSimulator, console: Console) -> None:
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(depot_view(simulator, console.width, console.height), refresh=True)
            await asyncio.sleep(FRAME_S)


async def _print_lines_forever(simulator: MqttSimulator, console: Console, line_every_s: float) -> None:
    printed_period = None
    while True:
        period = simulator.depot.now // line_every_s
        if period != printed_period:
            printed_period = period
            console.print(_headline(simulator.depot))
        await asyncio.sleep(FRAME_S)


def depot_view(simulator: MqttSimulator, width: int, height: int) -> RenderableType:
    """Returns one frame for a terminal of this size: the present powers, charts of the past hours, and the trucks."""
    depot = simulator.depot
    return Group(Text(_headline(depot), "bold"), "", _charts(depot, width), "", _truck_table(simulator, height))


def _headline(depot: SimulatedDepot) -> str:
    fleet_kw = sum(bay.power_kw for bay in depot.chargers.values())
    return (
        f"{datetime.fromtimestamp(depot.now, depot.site.zone):%a %d %b %H:%M}   grid {depot.grid_kw:5.0f} kW   "
        f"building {depot.building_kw:4.0f}   PV {depot.pv_kw:4.0f}   trucks {fleet_kw:5.0f}"
    )


def _charts(depot: SimulatedDepot, width: int) -> Table:
    flows = depot.flows()
    charts = [
        ("Import", np.maximum(flows.grid_kw, 0), "cyan", "kW"),
        ("PV", flows.pv_kw - flows.curtailed_kw, "yellow", "kW"),
        ("Charging", np.maximum(flows.power_kw, 0).sum(axis=0), "green", "kW"),
        ("Feeding", np.maximum(-flows.power_kw, 0).sum(axis=0), "magenta", "kW"),
    ]
    if depot.site.tariff.uses_spot:
        prices = depot.history.means(depot.site, "prices", flows.first, interval_of(depot.now) - flows.first)
        charts.append(("Price", 1000 * prices, "red", "/MWh"))
    intervals = min(max(width - COLUMNS_BESIDE_CHARTS, MIN_CHART_INTERVALS), MAX_CHART_INTERVALS)
    table = Table.grid(padding=(0, 1))
    for label, values, colour, unit in charts:
        recent = values[-intervals:]
        highest = Text(f"up to {recent.max(initial=0):.0f} {unit}", "dim")
        table.add_row(label, Text(_sparkline(recent).ljust(intervals), colour), highest)
    return table


def _sparkline(values: Floats) -> str:
    low, high = values.min(initial=0), values.max(initial=1)
    levels = np.rint((values - low) / (high - low) * (len(BLOCKS) - 1)).astype(int)
    return "".join(BLOCKS[level] for level in levels)


def _truck_table(simulator: MqttSimulator, height: int) -> Table:
    table = plain_table(*map(Column, ("Truck", "Battery", "", "kW", "Next", "Why")))
    table.columns[2].justify = table.columns[3].justify = "right"
    max_rows = max(height - LINES_BESIDE_TRUCKS, MIN_TRUCK_ROWS)
    trucks = simulator.depot.yard.trucks
    if len(trucks) > max_rows:
        table.caption = f"and {len(trucks) - max_rows} more"
        trucks = sorted(trucks, key=_listing_order)[:max_rows]
    for truck in trucks:
        table.add_row(*_truck_row(simulator, truck), style="dim" if truck.bay is None else "")
    return table


def _listing_order(truck: SimulatedTruck) -> int:
    """Puts trucks that charge or discharge first, then those that are plugged in and idle, then the rest."""
    if truck.bay is None:
        return 2
    return 0 if truck.bay.power_kw else 1


def _truck_row(simulator: MqttSimulator, truck: SimulatedTruck) -> tuple[RenderableType, ...]:
    depot = simulator.depot
    name = Text(truck.pack.id)
    if truck.back_at is not None:
        return name, "", "", "", f"back {_local_time(depot, truck.back_at)}", "on the road"

    soc = truck.energy_kwh / truck.pack.capacity_kwh
    power_kw = truck.bay.power_kw if truck.bay and not truck.bay.is_on_standby else 0.0
    colour = _power_colour(power_kw)
    battery = ProgressBar(total=1.0, completed=soc, width=12, complete_style=colour, finished_style=colour)
    power = Text(f"{power_kw:4.0f}" if power_kw else "    ", colour)

    trips = depot.history.trips.get(truck.pack.id, ())
    next_trip = next((trip for trip in trips if trip.departure > depot.now), None)
    leaves = "" if next_trip is None else f"leaves {_local_time(depot, next_trip.departure)}"
    if truck.bay is None:
        why = "not at a charger"
    else:
        why = REASON_TEXTS[simulator.reasons.get(truck.bay.outlet.id, Reason.UNPLUGGED)]
    return name, battery, f"{soc:4.0%}", power, leaves, why


def _power_colour(power_kw: float) -> str:
    if power_kw > 0:
        return "green"
    return "magenta" if power_kw < 0 else "blue"


def _local_time(depot: SimulatedDepot, moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, depot.site.zone):%a %H:%M}"

"""The simulated depot, live."""

from datetime import datetime

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from voltyard.controller.commands import Reason
from voltyard.controller.timebase import Floats, interval_of
from voltyard.simulation.depot.equipment import Truck
from voltyard.simulation.mqtt_simulator import MqttSimulator

BLOCKS = " ▁▂▃▄▅▆▇█"
OTHER_LINES = 11
WORDS = {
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


def headline(on_air: MqttSimulator) -> str:
    depot = on_air.depot
    fleet_kw = sum(bay.power_kw for bay in depot.chargers.values())
    return (
        f"{datetime.fromtimestamp(depot.now, depot.site.zone):%a %d %b %H:%M}   grid {depot.grid_kw:5.0f} kW   "
        f"building {depot.building_kw:4.0f}   PV {depot.pv_kw:4.0f}   trucks {fleet_kw:5.0f}"
    )


def depot_view(on_air: MqttSimulator, width: int, height: int) -> RenderableType:
    depot, flows = on_air.depot, on_air.depot.flows()
    site, shown = depot.site, min(max(width - 30, 10), 96)
    past = Table.grid(padding=(0, 1))
    lines = [
        ("Import", np.maximum(flows.grid_kw, 0), "cyan", "kW"),
        ("PV", flows.pv_kw - flows.curtailed_kw, "yellow", "kW"),
        ("Charging", np.maximum(flows.power_kw, 0).sum(axis=0), "green", "kW"),
        ("Feeding", np.maximum(-flows.power_kw, 0).sum(axis=0), "magenta", "kW"),
    ]
    if site.tariff.uses_spot:
        prices = depot.history.means(site, "prices", flows.first, interval_of(depot.now) - flows.first)
        lines.append(("Price", 1000 * prices, "red", "/MWh"))
    for label, values, colour, unit in lines:
        recent = values[-shown:]
        top = Text(f"up to {recent.max(initial=0):.0f} {unit}", "dim")
        past.add_row(label, Text(_sparkline(recent).ljust(shown), colour), top)

    trucks = Table("Truck", "Battery", "", "kW", "Next", "Why", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    trucks.columns[2].justify = trucks.columns[3].justify = "right"
    room = max(height - OTHER_LINES, 3)
    listed = depot.yard.trucks
    if len(listed) > room:
        listed = sorted(listed, key=lambda truck: (truck.bay is None, not (truck.bay and truck.bay.power_kw)))[:room]
        trucks.caption = f"and {len(depot.yard.trucks) - room} more"
    for truck in listed:
        trucks.add_row(*_truck_row(on_air, truck), style="dim" if truck.bay is None else "")
    return Group(Text(headline(on_air), "bold"), "", past, "", trucks)


def _truck_row(on_air: MqttSimulator, truck: Truck) -> tuple[RenderableType, ...]:
    def clock(moment: float) -> str:
        return f"{datetime.fromtimestamp(moment, on_air.depot.site.zone):%a %H:%M}"

    soc = truck.energy_kwh / truck.pack.capacity_kwh
    power_kw = truck.bay.power_kw if truck.bay and not truck.bay.is_on_standby else 0.0
    colour = "green" if power_kw > 0 else "magenta" if power_kw < 0 else "blue"
    bar = ProgressBar(1.0, soc, 12, complete_style=colour, finished_style=colour)
    if truck.back_at is not None:
        return Text(truck.pack.id), "", "", "", f"back {clock(truck.back_at)}", "on the road"
    why = WORDS[on_air.reasons.get(truck.bay.outlet.id, Reason.UNPLUGGED)] if truck.bay else "not at a charger"
    depot = on_air.depot
    trips = depot.history.trips.get(truck.pack.id, ())
    leaves = next((f"leaves {clock(trip.departure)}" for trip in trips if trip.departure > depot.now), "")
    return (
        Text(truck.pack.id),
        bar,
        f"{soc:4.0%}",
        Text(f"{power_kw:4.0f}" if power_kw else "    ", colour),
        leaves,
        why,
    )


def _sparkline(values: Floats) -> str:
    low, high = values.min(initial=0), values.max(initial=1)
    return "".join(BLOCKS[level] for level in np.rint((values - low) / (high - low) * (len(BLOCKS) - 1)).astype(int))

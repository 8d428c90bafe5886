"""Converts plans, the journal's entries, setpoints and alerts to points.

The names of measurements, tags and fields are a stored format, in the database and in the spool. They are therefore
spelt out here, and never taken from the attributes of a class.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from voltyard.adapters.influx.schema import VERSION, Fields, Point
from voltyard.controller.commands import Command, Setpoint
from voltyard.controller.live.alerts import Alert
from voltyard.controller.live.depot.accounting import Statement
from voltyard.controller.live.journal import Entry, IntervalEntry, OrderEntry, StayEntry
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, Floats
from voltyard.controller.trips import Departure, Trip

SHORTEST_STAY_S = 300
"""A shorter stay is taken for a loose plug, and its end is not logged as a departure."""


def columns(measurement: str, first: int, values: dict[str, Floats], skip: int = 0) -> Iterator[Point]:
    """Yields a point for each interval from `first`, with one field for each array. It leaves out the first `skip`."""
    rows = zip(*(each[skip:].tolist() for each in values.values()), strict=True)
    for interval, row in enumerate(rows, first + skip):
        yield Point(measurement, interval * INTERVAL_S, dict(zip(values, row, strict=True)))


def _outlet_powers(vehicles_kw: Floats, batteries_kw: Floats) -> dict[str, Floats]:
    return {
        "charge_kw": np.maximum(vehicles_kw, 0).sum(axis=0),
        "discharge_kw": np.maximum(-vehicles_kw, 0).sum(axis=0),
        "batteries_kw": batteries_kw.sum(axis=0),
    }


def solver_point(problem: Problem, plan: Plan) -> Point:
    fields = {
        "seconds": plan.seconds,
        "gap": plan.gap,
        "objective": plan.objective,
        "cost": plan.cost.total,
        "stores": len(plan.stores),
        "intervals": problem.count,
        "missed_departures": sum(each.missed for each in plan.departures),
    }
    return Point("solver", plan.start, fields)


def plan_points(problem: Problem, plan: Plan) -> Iterator[Point]:
    """Yields the plan with its prices and forecasts. In the database, they overwrite the last plan's."""
    is_vehicle = np.array([store.is_vehicle for store in problem.stores], dtype=bool)
    powers = _outlet_powers(plan.power_kw[is_vehicle], plan.power_kw[~is_vehicle])
    yield from columns("plan", plan.first, {"grid_kw": plan.grid_kw, "curtailed_kw": plan.curtailed_kw, **powers})
    prices = {"import_per_kwh": problem.rates.import_price, "export_per_kwh": problem.rates.export_price}
    yield from columns("price", plan.first, prices)
    # The first interval is measured rather than forecast, so the last true forecast of it is left standing.
    yield from columns("forecast", plan.first, {"building_kw": problem.building_kw, "pv_kw": problem.pv_kw}, skip=1)


def statement_points(site: Site, statement: Statement) -> Iterator[Point]:
    """Yields the bill and the prices of one metered interval."""
    time = statement.interval * INTERVAL_S
    cost = statement.cost
    fields: dict[str, float | str | None] = {
        "grid_kw": statement.grid_kw,
        "building_kw": statement.building_kw,
        "pv_kw": statement.pv_kw,
        "charge_kw": statement.charge_kw,
        "discharge_kw": statement.discharge_kw,
        "batteries_kw": statement.batteries_kw,
        "uncontrolled_grid_kw": statement.uncontrolled_grid_kw,
        "peak_kw": statement.peak_kw,
        "cost_energy": cost.energy,
        "cost_levies": cost.levies,
        "cost_levy_refund": cost.levy_refund,
        "cost_grid_fee": cost.grid_fee,
        "cost_demand": cost.demand,
        "cost_wear": cost.wear,
        "cost_public_charging": cost.public_charging,
    }
    for prefix, total in (("", statement.own), ("day_", statement.day), ("month_", statement.month)):
        fields[f"{prefix}cost"] = total.cost
        fields[f"{prefix}saving"] = total.saving
        fields[f"{prefix}demand_saving"] = total.demand_saving
    yield Point("bill", time, fields | {"currency": site.site.currency, "timezone": site.site.timezone})
    prices = {"import_per_kwh": statement.import_price_per_kwh, "export_per_kwh": statement.export_price_per_kwh}
    yield Point("price", time, prices)


def departure_point(departure: Departure) -> Point:
    fields: Fields = {
        "name": departure.vehicle,
        "energy_kwh": departure.energy_kwh,
        "target_kwh": departure.target_kwh,
        "shortfall_kwh": departure.shortfall_kwh,
        "missed": departure.missed,
    }
    return Point("departure", departure.time, fields, (("vehicle", departure.vehicle),))


def entry_points(site: Site, entries: Iterable[Entry], measured: frozenset[str], now: float) -> Iterator[Point]:
    """Yields the points of the journal's entries.

    `measured` names the vehicles whose state of charge was reported. Only their departures are logged, since it is not
    known how much energy the others left with.
    """
    closed_at = now
    for entry in entries:
        if isinstance(entry, Statement):
            yield from statement_points(site, entry)
        elif isinstance(entry, IntervalEntry):
            closed_at = (entry.interval + 1) * INTERVAL_S
            yield from _interval_points(entry)
        elif isinstance(entry, OrderEntry):
            yield _order_point(entry)
        else:
            yield _stay_point(entry, closed_at)
            if entry.until is not None and entry.vehicle in measured and entry.until - entry.since >= SHORTEST_STAY_S:
                vehicle = site.vehicle_by_id.get(entry.vehicle, site.unknown_vehicle)
                target_kwh = vehicle.target_kwh(Trip(entry.until, entry.until, 0.0, entry.departure_soc))
                yield departure_point(Departure(entry.vehicle, entry.until, target_kwh, entry.leaving_kwh, 0.0))


def _interval_points(entry: IntervalEntry) -> Iterator[Point]:
    time = entry.interval * INTERVAL_S
    fields = {
        "building_kw": entry.building_kw,
        "pv_kw": entry.pv_kw,
        "price_per_kwh": entry.price_per_kwh,
        "peak_kw": entry.peak_kw,
        "schema": VERSION,
    }
    yield Point("history", time, fields)
    for name, energy_kwh in entry.energies_kwh.items():
        yield Point("level", time, {"name": name, "energy_kwh": energy_kwh}, (("pack", name),))


def _order_point(entry: OrderEntry) -> Point:
    order = entry.order
    fields: Fields = {
        "heard_at": entry.time,
        "until": order.until,
        "import_limit_kw": order.import_limit_kw,
        "export_limit_kw": order.export_limit_kw,
        "start": order.start,
        "id": order.id,
    }
    return Point("grid_order", entry.time, fields, (("number", str(entry.number)),))


def _stay_point(stay: StayEntry, closed_at: float) -> Point:
    """Returns a point timed by the entry and not by the plug-in, so that a query finds every stay in its span."""
    fields: Fields = {
        "since": stay.since,
        "until": stay.until,
        "charger": stay.charger,
        "arrival_kwh": stay.arrival_kwh,
        "leaving_kwh": stay.leaving_kwh,
        "departure_soc": stay.departure_soc,
        "name": stay.vehicle,
    }
    if stay.until is None:
        return Point("stay", closed_at, fields, (("state", "open"), ("vehicle", stay.vehicle)))
    return Point("stay", stay.until, fields, (("state", "ended"), ("vehicle", stay.vehicle)))


def command_points(commands: Iterable[Command]) -> Iterator[Point]:
    for each in commands:
        kind, outlet = (each.kind, each.outlet) if isinstance(each, Setpoint) else ("pv", "pv")
        tags = ("kind", kind), ("outlet", outlet)
        yield Point("setpoint", each.time, {"power_kw": each.power_kw, "reason": each.reason}, tags)


def alert_points(alerts: Iterable[Alert], active: bool, now: float) -> Iterator[Point]:
    for each in alerts:
        tags = ("kind", each.kind), ("subject", each.subject)
        yield Point("alert", now, {"active": active, "message": each.message}, tags)

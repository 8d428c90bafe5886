"""What happens now and then, as points: plans, the journal's entries, setpoints and alerts."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np

from voltyard.adapters.influx.schema import VERSION, Point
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
"""Anything shorter is a loose plug, and its end no departure."""


def columns(measurement: str, first: int, values: dict[str, Floats], skip: int = 0) -> Iterator[Point]:
    """A point for each interval from `first`."""
    rows = zip(*(each[skip:].tolist() for each in values.values()), strict=True)
    for interval, row in enumerate(rows, first + skip):
        yield Point(measurement, interval * INTERVAL_S, dict(zip(values, row, strict=True)))


def outlet_powers(vehicles_kw: Floats, batteries_kw: Floats) -> dict[str, Floats]:
    return {
        "charge_kw": np.maximum(vehicles_kw, 0).sum(axis=0),
        "discharge_kw": np.maximum(-vehicles_kw, 0).sum(axis=0),
        "batteries_kw": batteries_kw.sum(axis=0),
    }


def solver_point(problem: Problem, plan: Plan) -> Point:
    fields = {"seconds": plan.seconds, "gap": plan.gap, "objective": plan.objective, "cost": plan.cost.total}
    fields |= {"stores": len(plan.stores), "intervals": problem.count}
    return Point("solver", plan.start, fields | {"missed_departures": sum(each.missed for each in plan.departures)})


def plan_points(problem: Problem, plan: Plan) -> Iterator[Point]:
    """Each plan overwrites the one before it, from its own start on."""
    is_vehicle = np.array([store.is_vehicle for store in problem.stores], dtype=bool)
    powers = outlet_powers(plan.power_kw[is_vehicle], plan.power_kw[~is_vehicle])
    yield from columns("plan", plan.first, {"grid_kw": plan.grid_kw, "curtailed_kw": plan.curtailed_kw, **powers})
    prices = {"import_per_kwh": problem.rates.import_price, "export_per_kwh": problem.rates.export_price}
    yield from columns("price", plan.first, prices)
    # The first interval is measured rather than forecast, so the last true forecast of it is left standing.
    yield from columns("forecast", plan.first, {"building_kw": problem.building_kw, "pv_kw": problem.pv_kw}, skip=1)


def statement_points(site: Site, statement: Statement) -> Iterator[Point]:
    fields = asdict(statement)
    time = fields.pop("interval") * INTERVAL_S
    fields |= {f"cost_{item}": amount for item, amount in fields.pop("cost").items()}
    for key, prefix in (("own", ""), ("day", "day_"), ("month", "month_")):
        fields |= {prefix + item: amount for item, amount in fields.pop(key).items()}
    prices = {f"{way}_per_kwh": fields.pop(f"{way}_price_per_kwh") for way in ("import", "export")}
    yield Point("bill", time, fields | {"currency": site.site.currency, "timezone": site.site.timezone})
    yield Point("price", time, prices)


def departure_point(departure: Departure) -> Point:
    fields = {"energy_kwh": departure.energy_kwh, "target_kwh": departure.target_kwh}
    fields |= {"shortfall_kwh": departure.shortfall_kwh, "missed": departure.missed}
    return Point("departure", departure.time, {"name": departure.vehicle, **fields}, (("vehicle", departure.vehicle),))


def entry_points(site: Site, entries: Iterable[Entry], measured: frozenset[str], now: float) -> Iterator[Point]:
    """`measured` names the vehicles whose state of charge was known. Of others, nobody can say how they left."""
    closed_at = now
    for entry in entries:
        if isinstance(entry, Statement):
            yield from statement_points(site, entry)
        elif isinstance(entry, IntervalEntry):
            fields = {key: getattr(entry, key) for key in ("building_kw", "pv_kw", "price_per_kwh", "peak_kw")}
            time, closed_at = entry.interval * INTERVAL_S, (entry.interval + 1) * INTERVAL_S
            yield Point("history", time, fields | {"schema": VERSION})
            for name, energy_kwh in entry.energies_kwh.items():
                yield Point("level", time, {"name": name, "energy_kwh": energy_kwh}, (("pack", name),))
        elif isinstance(entry, OrderEntry):
            order_fields = {"heard_at": entry.time, **asdict(entry.order)}
            yield Point("grid_order", entry.time, order_fields, (("number", str(entry.number)),))
        else:
            yield _stay_point(entry, closed_at)
            if entry.until is not None and entry.vehicle in measured and entry.until - entry.since >= SHORTEST_STAY_S:
                vehicle = site.vehicle_by_id.get(entry.vehicle, site.unknown_vehicle)
                target_kwh = vehicle.target_kwh(Trip(entry.until, entry.until, 0.0, entry.departure_soc))
                yield departure_point(Departure(entry.vehicle, entry.until, target_kwh, entry.leaving_kwh, 0.0))


def _stay_point(stay: StayEntry, closed_at: float) -> Point:
    """Timed by its report and not its start, so that any span of time shows every stay that touches it."""
    fields = asdict(stay)
    fields["name"] = fields.pop("vehicle")
    tags = ("state", "open" if stay.until is None else "ended"), ("vehicle", stay.vehicle)
    return Point("stay", closed_at if stay.until is None else stay.until, fields, tags)


def command_points(commands: Iterable[Command]) -> Iterator[Point]:
    for each in commands:
        kind, outlet = (each.kind, each.outlet) if isinstance(each, Setpoint) else ("pv", "pv")
        tags = ("kind", kind), ("outlet", outlet)
        yield Point("setpoint", each.time, {"power_kw": each.power_kw, "reason": each.reason}, tags)


def alert_points(alerts: Iterable[Alert], active: bool, now: float) -> Iterator[Point]:
    for each in alerts:
        tags = ("kind", each.kind), ("subject", each.subject)
        yield Point("alert", now, {"active": active, "message": each.message}, tags)

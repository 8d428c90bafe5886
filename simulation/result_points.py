"""A result in the daemon's InfluxDB schema, so that it shows in the same dashboards."""

from collections.abc import Iterator

from voltyard.adapters.influx.points import columns, departure_point, statement_points
from voltyard.adapters.influx.schema import Point
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.result import Result
from voltyard.simulation.statements import statements


def result_points(result: Result, uncontrolled: Result) -> Iterator[Point]:
    """Yields the points of a result. `uncontrolled` is the baseline for its savings."""
    site, flows = result.site, result.flows
    for statement in statements(result, uncontrolled):
        index = statement.interval - flows.first
        fields = {
            "grid_kw": statement.grid_kw,
            "building_kw": statement.building_kw,
            "pv_kw": statement.pv_kw,
            "charge_kw": statement.charge_kw,
            "discharge_kw": statement.discharge_kw,
            "batteries_kw": statement.batteries_kw,
            "peak_kw": statement.peak_kw,
            "import_limit_kw": result.import_limit_kw[index],
            "export_limit_kw": result.export_limit_kw[index],
        }
        yield Point("depot", statement.interval * INTERVAL_S, fields)
        yield from statement_points(site, statement)
    packs = [("vehicle", each.id, each.capacity_kwh) for each in site.vehicles]
    packs += [("battery", each.id, each.capacity_kwh) for each in site.batteries]
    for (kind, name, capacity_kwh), power_kw, energy_kwh in zip(packs, flows.power_kw, flows.energy_kwh, strict=True):
        values = {"power_kw": power_kw, "energy_kwh": energy_kwh, "soc": energy_kwh / capacity_kwh}
        named = {"name": name} if kind == "vehicle" else {}
        for point in columns(kind, flows.first, values):
            yield Point(kind, point.time, {**point.fields, **named}, ((kind, name),))
    yield from map(departure_point, flows.departures)

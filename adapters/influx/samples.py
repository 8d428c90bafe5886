"""Samples the depot's state at one moment.

To keep the control loop fast, `sample` only copies plain values. The points of the outlets and vehicles are made from
them later, when the writer's thread consumes the iterator.
"""

from collections.abc import Iterator
from itertools import chain
from math import inf
from typing import NamedTuple

from voltyard.adapters.influx.schema import Fields, Point
from voltyard.controller.billing.rates import period_at
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.timebase import HOUR_S
from voltyard.controller.trips import Departure


class _OutletSample(NamedTuple):
    kind: str
    id: str
    power_kw: float | None
    setpoint_kw: float | None
    reason: str
    plugged: bool


class _VehicleSample(NamedTuple):
    name: str
    charger: str
    energy_kwh: float
    capacity_kwh: float
    measured: bool
    curve: ChargeCurve
    goal_kwh: float
    departure: float | None
    planned: Departure | None


def sample(controller: Controller, now: float, health: Fields) -> Iterator[Point]:
    """Returns the points of one sample. `health` holds the daemon's own fields for the measurement of that name."""
    state, active_plan = controller.state, controller.active_plan
    outlets = _sample_outlets(controller, now)
    vehicles = _sample_vehicles(controller, now)
    batteries = {name: (each.at(now), each.pack.capacity_kwh) for name, each in state.reporting_batteries(now).items()}
    meters = [
        Point("meter", now, {"power_kw": each.reading.power_kw, "age_s": now - each.timing.time}, (("meter", name),))
        for name, each in state.estimate.meters.items()
        if each.timing.time > -inf
    ]
    alerts = [kind for kind, _ in controller.alerts.active]
    health = {
        **health,
        "plan_age_s": now - active_plan.plan.start if active_plan else None,
        "blind": state.load is None,
    }
    depot = _depot_fields(controller, now) | {"plugged": len(vehicles), "not_ready": alerts.count(AlertKind.NOT_READY)}
    return chain(meters, _points(now, depot, outlets, vehicles, batteries), _health_points(now, health, alerts))


def _sample_outlets(controller: Controller, now: float) -> list[_OutletSample]:
    return [
        _OutletSample(
            device.kind,
            name,
            device.response.reported_kw if device.is_reporting(now) else None,
            device.setpoint_kw if device.changed_at > 0 else None,
            device.reason,
            device.plugged,
        )
        for name, device in controller.state.devices.items()
    ]


def _sample_vehicles(controller: Controller, now: float) -> list[_VehicleSample]:
    departures = controller.active_plan.next_departure if controller.active_plan else {}
    requirements = controller.steering.requirements
    vehicles = []
    for charger, stay in controller.state.fleet.stays.items():
        requirement = requirements.get(charger)
        vehicles.append(
            _VehicleSample(
                stay.name,
                charger,
                stay.level.at(now),
                stay.listed.capacity_kwh,
                stay.level.measured,
                stay.curve,
                requirement.goal_kwh if requirement else 0.0,
                requirement.deadline if requirement and requirement.departs else None,
                departures.get(stay.name),
            )
        )
    return vehicles


def _depot_fields(controller: Controller, now: float) -> dict[str, float | None]:
    state, load = controller.state, controller.state.load
    import_kw, export_kw = state.grid_limits.tightest_kw(now, now)
    fields: dict[str, float | None] = {
        "import_limit_kw": import_kw,
        "export_limit_kw": export_kw,
        "peak_kw": state.account.peaks_kw.get(period_at(state.site, now), 0.0),
        "expected_peak_kw": state.forecasts.expected_peak_kw,
    }
    if load is None:
        return fields
    pv_kw = 0.0 if load.pv_kw is None and not state.site.pv.peak_kw else load.pv_kw
    return fields | {"grid_kw": load.grid_kw, "building_kw": load.building_kw, "pv_kw": pv_kw}


def _points(
    now: float,
    depot: dict[str, float | None],
    outlets: list[_OutletSample],
    vehicles: list[_VehicleSample],
    batteries: dict[str, tuple[float, float]],
) -> Iterator[Point]:
    """Yields the points of the depot, its outlets and its vehicles. `batteries` holds energy and capacity in kWh."""
    chargers_kw = {each.id: each.power_kw for each in outlets if each.kind == "charger"}
    known_kw = [kw for kw in chargers_kw.values() if kw]
    powers = {
        "charge_kw": sum(kw for kw in known_kw if kw > 0),
        "discharge_kw": -sum(kw for kw in known_kw if kw < 0),
        "batteries_kw": sum(each.power_kw or 0.0 for each in outlets if each.kind == "battery"),
    }
    yield Point("depot", now, depot | powers)
    names = {each.charger: each.name for each in vehicles}
    for outlet in outlets:
        fields: dict[str, float | str | None] = {"power_kw": outlet.power_kw, "heard": outlet.power_kw is not None}
        if outlet.setpoint_kw is not None:
            fields |= {"setpoint_kw": outlet.setpoint_kw, "reason": outlet.reason}
        if outlet.kind == "charger":
            fields |= {"plugged": outlet.plugged, "vehicle": names.get(outlet.id, "")}
        elif outlet.id in batteries:
            energy_kwh, capacity_kwh = batteries[outlet.id]
            fields |= {"energy_kwh": energy_kwh, "soc": energy_kwh / capacity_kwh}
        yield Point(outlet.kind, now, fields, ((outlet.kind, outlet.id),))
    for vehicle in vehicles:
        fields = {"name": vehicle.name, "charger": vehicle.charger, "power_kw": chargers_kw[vehicle.charger]}
        yield Point("vehicle", now, fields | _readiness_fields(vehicle, now), (("vehicle", vehicle.name),))


def _readiness_fields(vehicle: _VehicleSample, now: float) -> dict[str, float]:
    """Returns the vehicle's energy and, if it has a departure, how it stands against the target."""
    energy_kwh, departure, planned = vehicle.energy_kwh, vehicle.departure, vehicle.planned
    fields = {"energy_kwh": energy_kwh, "soc": energy_kwh / vehicle.capacity_kwh, "measured": float(vehicle.measured)}
    if departure is None:
        return fields
    target_kwh = vehicle.goal_kwh
    if planned and planned.time == departure:
        # Where not all can be served the goal has been lowered, and only the plan still knows the target.
        target_kwh = max(target_kwh, planned.target_kwh)
        fields |= {"planned_kwh": planned.energy_kwh, "shortfall_kwh": planned.shortfall_kwh}
    charging_h = vehicle.curve.hours(energy_kwh, target_kwh) if energy_kwh < target_kwh else 0.0
    return fields | {
        "departure_ms": 1000 * departure,
        "target_soc": target_kwh / vehicle.capacity_kwh,
        "lacking_kwh": max(target_kwh - energy_kwh, 0.0),
        "slack_h": (departure - now) / HOUR_S - charging_h,
    }


def _health_points(now: float, fields: Fields, alerts: list[AlertKind]) -> Iterator[Point]:
    by_kind = {f"alerts_{kind.replace('-', '_')}": alerts.count(kind) for kind in AlertKind}
    yield Point("health", now, {**fields, "alerts": len(alerts), **by_kind})

"""Each vehicle: will it be ready, and what is it doing?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from voltyard.controller.commands import Reason
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.overview.why import Explainer
from voltyard.controller.planner.stores import Itinerary
from voltyard.controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, Floats, interval_of
from voltyard.controller.trips import READY_TOLERANCE_KWH

Readiness = Literal["at-risk", "on-track", "ready", "away"]


@dataclass(frozen=True, slots=True)
class VehicleRow:
    id: str
    readiness: Readiness
    why: str
    override: Override
    max_soc: float
    charger: str | None = None
    soc: float | None = None
    """None while it is away, or if its charger does not tell."""
    soc_is_estimate: bool = False
    """Whether its readiness rests on metered energy alone."""
    power_kw: float | None = None
    setpoint_kw: float | None = None
    reason: Reason | None = None
    arrival: float | None = None
    departure: float | None = None
    departure_is_guess: bool = False
    departure_soc: float | None = None
    ready_at: float | None = None
    planned_kw: tuple[float, ...] = ()
    """For each interval of the next day, from the present one."""


def vehicle_rows(controller: Controller, now: float) -> Iterator[VehicleRow]:
    """One at a time, so that a caller with a large fleet can let control go first in between."""
    fleet, why = controller.state.fleet, Explainer(controller, now)
    itineraries = {each.id: each for each in fleet.itineraries(now)}
    for name in sorted(itineraries.keys() | controller.site.vehicle_by_id.keys()):
        if itinerary := itineraries.get(name):
            yield _row(controller, itinerary, why, now)
        else:
            max_soc = controller.site.vehicle_by_id[name].max_soc
            yield VehicleRow(name, "away", "Not plugged in, and not expected.", fleet.overrides.of(name), max_soc)


def _row(controller: Controller, itinerary: Itinerary, why: Explainer, now: float) -> VehicleRow:
    state, name, vehicle = controller.state, itinerary.id, itinerary.vehicle
    stay = state.fleet.stays.get(itinerary.charger.id) if itinerary.charger else None
    trips = state.fleet.trips_ahead(stay, now) if stay else itinerary.trips
    target_kwh = vehicle.target_kwh(trips[0]) if trips else 0.0
    departure = trips[0].departure if trips else inf
    planned_kw, ready_at = _planned(controller.active_plan, name, stay, target_kwh, departure, now)
    row = VehicleRow(
        id=name,
        readiness="away",
        why=why.plugged(stay, departure, planned_kw) if stay else why.away(itinerary),
        override=state.fleet.overrides.of(name),
        max_soc=vehicle.max_soc,
        departure=departure if trips else None,
        departure_is_guess=bool(trips) and state.fleet.departure_is_guess(name),
        departure_soc=target_kwh / vehicle.capacity_kwh if trips else None,
        planned_kw=tuple((planned_kw.round(1) + 0.0).tolist()),
    )
    alert = controller.alerts.active.get((AlertKind.NOT_READY, name))
    if stay is None:
        is_on_the_road = itinerary.may_discharge_now and itinerary.home_from < inf
        row = replace(row, arrival=itinerary.home_from if is_on_the_road else None)
        planned = controller.active_plan.next_departure.get(name) if controller.active_plan else None
        return replace(row, readiness="at-risk", why=alert.message) if alert and planned and planned.missed else row

    level, device = stay.level, state.devices[stay.charger.id]
    has_a_level = level.measured or level.stuck_soc is not None
    row = replace(
        row,
        charger=stay.charger.id,
        soc=level.at(now) / vehicle.capacity_kwh if has_a_level else None,
        soc_is_estimate=not level.measured or not device.is_reporting(now),
        power_kw=device.response.reported_kw if device.is_reporting(now) else None,
        setpoint_kw=device.setpoint_kw,
        reason=device.reason,
    )
    if risk := controller.steering.risk_of(stay, controller.active_plan, now):
        return replace(row, readiness="at-risk", why=risk)
    if level.at(now) >= target_kwh - READY_TOLERANCE_KWH:
        return replace(row, readiness="ready")
    # An alert outlasts its cause for a while, and the page does not turn green before it has cleared.
    return replace(row, readiness="at-risk") if alert else replace(row, readiness="on-track", ready_at=ready_at)


def _planned(
    active_plan: ActivePlan | None, name: str, stay: LiveStay | None, target_kwh: float, departure: float, now: float
) -> tuple[Floats, float | None]:
    """Returns a vehicle's planned power for the next day, and from when the plan has it ready."""
    row = active_plan.row_of(name, stay.since if stay else -inf) if active_plan else None
    if active_plan is None or row is None:
        return np.zeros(0), None
    plan = active_plan.plan
    begin = max(interval_of(now) - plan.first, 0)
    planned_kw = plan.power_kw[row, begin : begin + INTERVALS_PER_DAY]
    if not target_kwh or departure > plan.end:
        return planned_kw, None
    # A trip's energy leaves in the interval of its departure, so that one says nothing.
    before_kwh = plan.energy_kwh[row, begin : max(interval_of(departure - 1) - plan.first, 0)]
    short = np.flatnonzero(before_kwh < target_kwh - READY_TOLERANCE_KWH)
    intervals = int(short[-1]) + 2 if len(short) else 1
    return planned_kw, min((interval_of(now) + intervals) * INTERVAL_S, departure)

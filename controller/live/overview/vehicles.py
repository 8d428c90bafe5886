"""Each vehicle: will it be ready, and what is it doing?"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from controller.commands import Reason
from controller.live.alerts import Kind
from controller.live.controller import Controller
from controller.live.depot.overrides import Override
from controller.live.overview.why import Why
from controller.planner.stores import Itinerary
from controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, interval_of
from controller.trips import READY_TOLERANCE_KWH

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
    power_kw: float | None = None
    setpoint_kw: float | None = None
    reason: Reason | None = None
    arrival: float | None = None
    departure: float | None = None
    departure_soc: float | None = None
    ready_at: float | None = None
    planned_kw: tuple[float, ...] = ()
    """For each interval of the next day, from the present one."""


def vehicle_rows(controller: Controller, now: float) -> Iterator[VehicleRow]:
    """One at a time, so that a caller with a large fleet can let control go first in between."""
    fleet, why = controller.state.fleet, Why(controller, now)
    itineraries = {each.id: each for each in fleet.itineraries(now, controller.state.devices)}
    for name in sorted(itineraries.keys() | controller.site.vehicle_by_id.keys()):
        if itinerary := itineraries.get(name):
            yield _row(controller, itinerary, why, now)
        else:
            max_soc = controller.site.vehicle_by_id[name].max_soc
            yield VehicleRow(name, "away", "Not plugged in, and not expected.", fleet.overrides.of(name), max_soc)


def _row(controller: Controller, itinerary: Itinerary, why: Why, now: float) -> VehicleRow:
    state, name, vehicle = controller.state, itinerary.id, itinerary.vehicle
    stay = state.fleet.stays.get(itinerary.charger.id) if itinerary.charger else None
    trips = state.fleet.trips_ahead(stay, now) if stay else itinerary.trips
    target_kwh = vehicle.target_kwh(trips[0]) if trips else 0.0
    departure = trips[0].departure if trips else inf

    planned_kw, ready_at, active_plan = np.zeros(0), None, controller.active_plan
    if active_plan and (row := active_plan.row_of(name, stay.since if stay else -inf)) is not None:
        begin = max(interval_of(now) - active_plan.plan.first, 0)
        planned_kw = active_plan.plan.power_kw[row, begin : begin + INTERVALS_PER_DAY]
        if target_kwh and departure <= active_plan.plan.end:
            # A trip's energy leaves in the interval of its departure, so that one says nothing.
            before_kwh = active_plan.plan.energy_kwh[
                row, begin : max(interval_of(departure - 1) - active_plan.plan.first, 0)
            ]
            short = np.flatnonzero(before_kwh < target_kwh - READY_TOLERANCE_KWH)
            ready_at = min((interval_of(now) + (int(short[-1]) + 2 if len(short) else 1)) * INTERVAL_S, departure)

    at_risk = (Kind.NOT_READY, name) in controller.alerts.active
    there = stay is not None and stay.level.at(now) >= target_kwh - READY_TOLERANCE_KWH
    link = state.devices[stay.charger.id] if stay else None
    return VehicleRow(
        id=name,
        readiness="at-risk" if at_risk and not there else "ready" if there else "on-track" if stay else "away",
        why=why.plugged(stay, departure, planned_kw) if stay else why.away(itinerary),
        override=state.fleet.overrides.of(name),
        max_soc=vehicle.max_soc,
        charger=stay.charger.id if stay else None,
        soc=stay.level.at(now) / vehicle.capacity_kwh if stay and stay.level.measured else None,
        power_kw=link.measured_kw if link and link.is_heard(now) else None,
        setpoint_kw=link.setpoint_kw if link else None,
        reason=link.reason if link else None,
        arrival=itinerary.home_from if not stay and itinerary.may_discharge_now and itinerary.home_from < inf else None,
        departure=departure if trips else None,
        departure_soc=target_kwh / vehicle.capacity_kwh if trips else None,
        ready_at=None if there or at_risk or not stay else ready_at,
        planned_kw=tuple((planned_kw.round(1) + 0.0).tolist()),
    )

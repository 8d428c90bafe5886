"""The body of `GET /api/v1/state`. docs/web.md lists its fields."""

import asyncio
from math import inf
from typing import Any

from voltyard.controller.billing.rates import period_at
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.accounting import CostTotal
from voltyard.controller.live.depot.devices import Availability
from voltyard.controller.live.overview.timeline import timeline
from voltyard.controller.live.overview.vehicles import VehicleRow, vehicle_rows
from voltyard.controller.timebase import INTERVAL_S, interval_of, iso

FORMAT_VERSION = 1
ROWS_AT_A_TIME = 20
"""After this many vehicles the event loop gets a turn, so that a large fleet does not delay control."""


async def state_body(controller: Controller, connected: bool, now: float) -> dict[str, Any]:
    """Returns the depot's state, ready for JSON. `connected` says whether the daemon is connected to the broker."""
    site, state = controller.site, controller.state
    day, month = state.accounting.totals(interval_of(now))
    past_and_plan = timeline(controller, now)
    body: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "site": {"id": site.site.id, "timezone": site.site.timezone, "currency": site.site.currency},
        "time": iso(now // 1, site.zone),
        "shadow": site.control.shadow,
        "connected": connected,
        "chargers_heard": sum(state.devices[charger.id].is_reporting(now) for charger in site.chargers),
        "power": _power(controller, now),
        "bill": {"day": _total(day), "month": _total(month)},
        "chargers": [_charger(controller, charger.id, now) for charger in site.chargers],
        "batteries": [
            {"id": name, "soc": _round(level.at(now) / level.pack.capacity_kwh, 3), "power_kw": _round(level.power_kw)}
            for name, level in state.reporting_batteries(now).items()
        ],
        "alerts": [
            {
                "kind": each.kind,
                "subject": each.subject,
                "since": iso(each.since // 1, site.zone),
                "message": each.message,
            }
            for each in controller.alerts.active.values()
        ],
        "timeline": {
            "start": iso(past_and_plan.first * INTERVAL_S, site.zone),
            "interval_s": INTERVAL_S,
            **past_and_plan.columns,
        },
        "vehicles": [],
    }
    for number, row in enumerate(vehicle_rows(controller, now)):
        body["vehicles"].append(_vehicle(row, controller))
        if number % ROWS_AT_A_TIME == 0:
            await asyncio.sleep(0)
    return body


def _power(controller: Controller, now: float) -> dict[str, float | None]:
    state, active_plan = controller.state, controller.active_plan
    load = state.load
    vehicles_kw = [state.devices[name].expected_kw for name in state.fleet.stays]
    import_kw, export_kw = state.grid_limits.tightest_kw(now, now)
    planned_peak_kw = active_plan.grid_target.peak_kw if active_plan else inf
    return {
        "grid_kw": _round(load.grid_kw) if load else None,
        "building_kw": _round(load.building_kw) if load else None,
        "pv_kw": _round(load.pv_kw) if load else None,
        "charge_kw": _round(sum(max(each, 0.0) for each in vehicles_kw)),
        "discharge_kw": _round(sum(max(-each, 0.0) for each in vehicles_kw)),
        "import_limit_kw": _round(import_kw),
        "export_limit_kw": _round(export_kw),
        "peak_kw": _round(state.account.peaks_kw.get(period_at(controller.site, now), 0.0)),
        "planned_peak_kw": _round(planned_peak_kw) if planned_peak_kw < inf else None,
    }


def _charger(controller: Controller, name: str, now: float) -> dict[str, Any]:
    device = controller.state.devices[name]
    stay = controller.state.fleet.stays.get(name)
    is_offline = device.availability is Availability.OFFLINE
    is_reporting = device.is_reporting(now) and not is_offline
    has_power = is_reporting and device.power_source != "setpoint"
    if device.availability is Availability.NEVER_SEEN:
        status = None
    elif is_offline or device.availability is Availability.SILENT:
        status = "unavailable"
    else:
        status = device.status or ("occupied" if device.plugged else "available")
    return {
        "id": name,
        "status": status,
        "error": device.error,
        "heard": is_reporting,
        "vehicle": stay.name if stay else None,
        "power_kw": _round(device.response.reported_kw) if has_power else None,
        "setpoint_kw": _round(device.setpoint_kw),
    }


def _vehicle(row: VehicleRow, controller: Controller) -> dict[str, Any]:
    def stamp(moment: float | None) -> str | None:
        return None if moment is None else iso(moment // 1, controller.site.zone)

    override = row.override
    return {
        "id": row.id,
        "charger": row.charger,
        "readiness": row.readiness,
        "reason": row.reason,
        "why": row.why,
        "max_soc": row.max_soc,
        "planned_kw": row.planned_kw,
        "soc_is_estimate": row.soc_is_estimate,
        "departure_is_guess": row.departure_is_guess,
        "soc": _round(row.soc, 3),
        "departure_soc": _round(row.departure_soc, 3),
        "power_kw": _round(row.power_kw),
        "setpoint_kw": _round(row.setpoint_kw),
        "arrival": stamp(row.arrival),
        "departure": stamp(row.departure),
        "ready_at": stamp(row.ready_at),
        "override": {
            "charge_now": override.charge_now,
            "departure": stamp(override.trip.departure if override.trip else None),
            "departure_soc": override.departure_soc,
        },
    }


def _total(total: CostTotal) -> dict[str, float | None]:
    return {
        "cost": _round(total.cost, 2),
        "saving": _round(total.saving, 2),
        "demand_saving": _round(total.demand_saving, 2),
    }


def _round(value: float | None, digits: int = 1) -> float | None:
    return None if value is None else round(value, digits) + 0.0  # Adding zero turns -0.0 into 0.0.

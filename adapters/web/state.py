"""The body of `GET /api/v1/state`. docs/web.md lists its fields."""

import asyncio
from dataclasses import asdict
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


async def state_body(controller: Controller, connected: bool, now: float) -> dict[str, Any]:
    site, state, load, active_plan = controller.site, controller.state, controller.state.load, controller.active_plan
    powers_kw = [state.devices[name].expected_kw for name in state.fleet.stays]
    import_kw, export_kw = state.grid_limits.tightest_kw(now, now)
    day, month = state.accounting.totals(interval_of(now))
    past_and_plan = timeline(controller, now)
    body: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "site": {key: getattr(site.site, key) for key in ("id", "timezone", "currency")},
        "time": iso(now // 1, site.zone),
        "shadow": site.control.shadow,
        "connected": connected,
        "chargers_heard": sum(state.devices[charger.id].is_heard(now) for charger in site.chargers),
        "power": {
            **{name: _round(getattr(load, name, None)) for name in ("grid_kw", "building_kw", "pv_kw")},
            "charge_kw": _round(sum(max(each, 0.0) for each in powers_kw)),
            "discharge_kw": _round(sum(max(-each, 0.0) for each in powers_kw)),
            "import_limit_kw": _round(import_kw),
            "export_limit_kw": _round(export_kw),
            "peak_kw": _round(state.account.peaks_kw.get(period_at(site, now), 0.0)),
            "planned_peak_kw": _round(
                active_plan.grid_target.peak_kw if active_plan and active_plan.grid_target.peak_kw < inf else None
            ),
        },
        "bill": {"day": _total(day), "month": _total(month)},
        "chargers": [_charger(controller, charger.id, now) for charger in site.chargers],
        "batteries": [
            {"id": name, "soc": _round(level.at(now) / level.pack.capacity_kwh, 3), "power_kw": _round(level.power_kw)}
            for name, level in state.heard_batteries(now).items()
        ],
        "alerts": [
            asdict(each) | {"since": iso(each.since // 1, site.zone)} for each in controller.alerts.active.values()
        ],
        "timeline": {"start": iso(past_and_plan.first * INTERVAL_S, site.zone), "interval_s": INTERVAL_S}
        | past_and_plan.columns,
        "vehicles": [],
    }
    for number, row in enumerate(vehicle_rows(controller, now)):
        body["vehicles"].append(_vehicle(row, controller))
        if number % ROWS_AT_A_TIME == 0:
            await asyncio.sleep(0)
    return body


def _charger(controller: Controller, name: str, now: float) -> dict[str, Any]:
    device, stay = controller.state.devices[name], controller.state.fleet.stays.get(name)
    is_offline = device.availability is Availability.OFFLINE
    is_heard = device.is_heard(now) and not is_offline
    status = device.status or ("occupied" if device.plugged else "available")
    if is_offline or device.availability is Availability.SILENT:
        status = "unavailable"
    return {
        "id": name,
        "status": None if device.availability is Availability.UNHEARD else status,
        "error": device.error,
        "heard": is_heard,
        "vehicle": stay.name if stay else None,
        "power_kw": _round(device.response.reported_kw) if is_heard and device.power_source != "setpoint" else None,
        "setpoint_kw": _round(device.setpoint_kw),
    }


def _vehicle(row: VehicleRow, controller: Controller) -> dict[str, Any]:
    def stamp(moment: float | None) -> str | None:
        return None if moment is None else iso(moment // 1, controller.site.zone)

    override = row.override
    return {
        **{key: getattr(row, key) for key in ("id", "charger", "readiness", "reason", "why", "max_soc", "planned_kw")},
        **{key: getattr(row, key) for key in ("soc_is_estimate", "departure_is_guess")},
        **{key: _round(getattr(row, key), 3) for key in ("soc", "departure_soc")},
        **{key: _round(getattr(row, key)) for key in ("power_kw", "setpoint_kw")},
        **{key: stamp(getattr(row, key)) for key in ("arrival", "departure", "ready_at")},
        "override": {
            "charge_now": override.charge_now,
            "departure": stamp(override.trip.departure if override.trip else None),
            "departure_soc": override.departure_soc,
        },
    }


def _total(total: CostTotal) -> dict[str, float | None]:
    return {name: _round(amount, 2) for name, amount in asdict(total).items()}


def _round(value: float | None, digits: int = 1) -> float | None:
    return None if value is None else round(value, digits) + 0.0

"""The retained topics that anyone may read: `status`, `plan` and `alerts`."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from voltyard.adapters.mqtt.topics import MqttMessage
from voltyard.controller.billing.rates import period_at
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.alerts import Alert
from voltyard.controller.live.controller import Controller
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S, Floats, iso

FORMAT_VERSION = 1


def _retained(topic: str, body: dict[str, Any]) -> MqttMessage:
    return MqttMessage.of(topic, {"format_version": FORMAT_VERSION, **body}, retain=True)


def offline(clean: bool) -> MqttMessage:
    return _retained("status", {"state": "offline", "clean": clean})


def status(controller: Controller, dropped: int, now: float) -> MqttMessage:
    site, state, load = controller.site, controller.state, controller.state.load
    return _retained(
        "status",
        {
            "state": "online",
            "shadow": site.control.shadow,
            "time": iso(now, site.zone),
            "meter_time": load and iso(load.time, site.zone),
            "grid_kw": load and round(load.grid_kw, 1),
            "import_limit_kw": max(state.grid_limits.tightest_kw(now, now)[0] - site.control.margin_kw, 0.0),
            "peak_kw": round(state.account.peaks_kw.get(period_at(site, now), 0.0), 1),
            "expected_peak_kw": round(state.forecasts.expected_peak_kw, 1),
            "plugged": len(state.fleet.stays),
            "planning": controller.planning,
            "plan_time": controller.active_plan and iso(controller.active_plan.plan.start, site.zone),
            "cost_since_start": round(state.cost.total, 2),
            "ledger_kwh": round(state.account.ledger_kwh, 3),
            "switches": controller.switches,
            "dropped_messages": dropped,
        },
    )


def plan(site: Site, active_plan: ActivePlan) -> MqttMessage:
    made, problem = active_plan.plan, active_plan.problem

    def rounded(values: Floats, digits: int = 1) -> Any:
        return (values.round(digits) + 0.0).tolist()

    stores = zip(problem.stores, rounded(made.power_kw), rounded(made.energy_kwh), strict=True)
    by_kind: dict[str, dict[str, Any]] = {"vehicles": {}, "batteries": {}}
    for store, power_kw, energy_kwh in stores:
        by_kind["vehicles" if store.is_vehicle else "batteries"][store.id] = {
            "power_kw": power_kw,
            "energy_kwh": energy_kwh,
        }
    departures = [
        {"vehicle": each.vehicle, "time": iso(each.time, site.zone)}
        | {name: round(getattr(each, name), 1) for name in ("target_kwh", "energy_kwh", "shortfall_kwh")}
        for each in made.departures
    ]
    return _retained(
        "plan",
        {
            "time": iso(made.start, site.zone),
            "start": iso(made.first * INTERVAL_S, site.zone),
            "interval_s": INTERVAL_S,
            "solve_seconds": round(made.seconds, 3),
            "cost": {
                item: round(amount, 2) for item, amount in (asdict(made.cost) | {"total": made.cost.total}).items()
            },
            "grid_kw": rounded(made.grid_kw),
            "building_kw": rounded(problem.building_kw),
            "pv_kw": rounded(problem.pv_kw),
            "curtailed_kw": rounded(made.curtailed_kw),
            "import_price_per_kwh": rounded(problem.rates.import_price, 5),
            "export_price_per_kwh": rounded(problem.rates.export_price, 5),
            **by_kind,
            "departures": departures,
        },
    )


def alerts(site: Site, active: Iterable[Alert]) -> MqttMessage:
    return _retained("alerts", {"alerts": [asdict(alert) | {"since": iso(alert.since, site.zone)} for alert in active]})

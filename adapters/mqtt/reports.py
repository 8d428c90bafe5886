"""The controller's reports, which it publishes as retained messages: `status`, `plan` and `alerts`."""

from collections.abc import Iterable
from typing import Any

from voltyard.adapters.mqtt.topics import MqttMessage
from voltyard.controller.billing.bill import Cost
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
    """Returns the `status` of a controller that has stopped. `clean` is false in the last will."""
    return _retained("status", {"state": "offline", "clean": clean})


def status(controller: Controller, dropped: int, now: float) -> MqttMessage:
    """Returns the `status` of a running controller. `dropped` counts the incoming messages that were dropped."""
    site, state = controller.site, controller.state
    load = state.load
    import_limit_kw, _ = state.grid_limits.tightest_kw(now, now)
    return _retained(
        "status",
        {
            "state": "online",
            "shadow": site.control.shadow,
            "time": iso(now, site.zone),
            "meter_time": load and iso(load.time, site.zone),
            "grid_kw": load and round(load.grid_kw, 1),
            "import_limit_kw": max(import_limit_kw - site.control.margin_kw, 0.0),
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
    """Returns the `plan` message, with one value for each interval in each of its lists."""
    solution, problem = active_plan.plan, active_plan.problem
    vehicles: dict[str, Any] = {}
    batteries: dict[str, Any] = {}
    stores = zip(problem.stores, _rounded(solution.power_kw), _rounded(solution.energy_kwh), strict=True)
    for store, power_kw, energy_kwh in stores:
        group = vehicles if store.is_vehicle else batteries
        group[store.id] = {"power_kw": power_kw, "energy_kwh": energy_kwh}
    departures = [
        {
            "vehicle": each.vehicle,
            "time": iso(each.time, site.zone),
            "target_kwh": round(each.target_kwh, 1),
            "energy_kwh": round(each.energy_kwh, 1),
            "shortfall_kwh": round(each.shortfall_kwh, 1),
        }
        for each in solution.departures
    ]
    return _retained(
        "plan",
        {
            "time": iso(solution.start, site.zone),
            "start": iso(solution.first * INTERVAL_S, site.zone),
            "interval_s": INTERVAL_S,
            "solve_seconds": round(solution.seconds, 3),
            "cost": _cost_items(solution.cost),
            "grid_kw": _rounded(solution.grid_kw),
            "building_kw": _rounded(problem.building_kw),
            "pv_kw": _rounded(problem.pv_kw),
            "curtailed_kw": _rounded(solution.curtailed_kw),
            "import_price_per_kwh": _rounded(problem.rates.import_price, 5),
            "export_price_per_kwh": _rounded(problem.rates.export_price, 5),
            "vehicles": vehicles,
            "batteries": batteries,
            "departures": departures,
        },
    )


def _rounded(values: Floats, digits: int = 1) -> Any:
    return (values.round(digits) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def _cost_items(cost: Cost) -> dict[str, float]:
    items = {
        "energy": cost.energy,
        "levies": cost.levies,
        "levy_refund": cost.levy_refund,
        "grid_fee": cost.grid_fee,
        "demand": cost.demand,
        "wear": cost.wear,
        "public_charging": cost.public_charging,
        "total": cost.total,
    }
    return {item: round(amount, 2) for item, amount in items.items()}


def alerts(site: Site, active: Iterable[Alert]) -> MqttMessage:
    """Returns the `alerts` message, which lists every active alert."""
    listed = [
        {"kind": each.kind, "subject": each.subject, "since": iso(each.since, site.zone), "message": each.message}
        for each in active
    ]
    return _retained("alerts", {"alerts": listed})

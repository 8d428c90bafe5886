"""A plain sentence on why a vehicle charges, feeds back or waits."""

from datetime import datetime
from math import inf

import numpy as np

from voltyard.controller.balancer.inputs import IMPORT, LIMIT_REASONS
from voltyard.controller.commands import Reason
from voltyard.controller.live.active_plan import ZERO_KW, ActivePlan
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.readiness import charger_fault_text
from voltyard.controller.planner.stores import Itinerary
from voltyard.controller.timebase import INTERVAL_S, Floats, interval_of

WORTH_MENTIONING_PER_KWH = 0.005
SENTENCES = {
    Reason.FULL: ("Full.",) * 3,
    Reason.CHARGE_NOW: ("Charging now, as asked.",) * 3,
    Reason.DEPARTURE: (
        "Charging, since it cannot wait any longer.",
        "Keeping its charge for its departure.",
        "Feeding back less than planned, to be ready in time.",
    ),
    Reason.SELF_CONSUMPTION: (
        "Charging on what the depot has to spare.",
        "Paused, since the depot has no power to spare.",
        "Supplying just what the depot needs.",
    ),
    Reason.PEAK: (
        "Charging slowly, to stay under the peak.",
        "Paused, to stay under the peak.",
        "Supplying the depot, to stay under the peak.",
    ),
    Reason.GRID_LIMIT: (
        "Charging as fast as the grid connection allows.",
        "Paused, since the grid connection is full.",
        "Feeding back, to keep the grid connection within its limit.",
    ),
    Reason.CIRCUIT_LIMIT: (
        "Charging as fast as its circuit allows.",
        "Paused, since its circuit is full.",
        "Feeding back as much as its circuit allows.",
    ),
    Reason.HANDOVER: ("Waiting a moment, until there is seen to be room.",) * 3,
    Reason.NO_PLAN: ("Charging at once, since there is no plan.", *("Resting until there is a plan again.",) * 2),
    Reason.NO_METER: (
        "Charging at its fallback power, since no meter is reporting.",
        "Paused: no meter is reporting.",
        "Paused: no meter is reporting.",
    ),
    Reason.METER_TEST: ("Running a little lower for a moment, to test a meter that repeats one value.",) * 3,
    Reason.CHARGER_FAULT: ("Its charger is back, and waits for a plan.",) * 3,
    Reason.UNPLUGGED: ("Just plugged in.",) * 3,
}
"""While charging, resting and feeding back."""


class Explainer:
    def __init__(self, controller: Controller, now: float) -> None:
        self._controller, self._site, self._now = controller, controller.site, now

    def away(self, itinerary: Itinerary) -> str:
        if not itinerary.may_discharge_now:
            return "Due at the depot, but not plugged in."
        return f"On the road until {self._clock(itinerary.home_from)}." if itinerary.home_from < inf else "On the road."

    def plugged(self, stay: LiveStay, departure: float, planned_kw: Floats) -> str:
        device, active_plan = self._controller.state.devices[stay.charger.id], self._controller.active_plan
        if fault := charger_fault_text(device):
            return f"Its charger {fault}."
        if device.ignores_setpoint:
            return f"Its charger runs at {device.response.reported_kw:.0f} kW, though told {device.setpoint_kw:.0f} kW."
        if device.refuses and not stay.level.is_confirmed_full:
            return f"It is offered {device.setpoint_kw:.0f} kW, but takes none."
        if device.reason is Reason.METER_TEST and stay.level.claims_to_be_full:
            return "Offered a little power for a minute, to see whether it is really full."
        if device.reason is Reason.FULL and not stay.level.measured:
            return "Full, going by the metered energy."
        request = self._controller.steering.requests.get(stay.charger.id)
        if request and request.limited_by and device.reason in LIMIT_REASONS:
            return _at_limit(request.limited_by.name, request.limited_in, device.setpoint_kw)
        if device.reason in SENTENCES:
            charging, resting, feeding_back = SENTENCES[device.reason]
            if device.setpoint_kw == 0:
                return resting
            return charging if device.setpoint_kw > 0 else feeding_back
        if device.reason is Reason.WAITING and device.setpoint_kw > 0:
            return "Ticking over, since its charger must not pause."
        if active_plan is None or not len(planned_kw):
            return "Waiting for a plan."
        return self._by_the_plan(active_plan, stay, departure, planned_kw)

    def _by_the_plan(self, active_plan: ActivePlan, stay: LiveStay, departure: float, planned_kw: Floats) -> str:
        device, now = self._controller.state.devices[stay.charger.id], self._now
        at = max(interval_of(now) - active_plan.plan.first, 0)
        left = max(interval_of(min(departure, active_plan.plan.end) - 1) - interval_of(now) + 1, 1)
        if device.setpoint_kw and not device.setpoint_kw * planned_kw[0] > 0:
            return "Running on briefly, to spare the charger."
        if device.setpoint_kw > 0:
            return self._charging(active_plan, at, left)
        if device.setpoint_kw < 0:
            return self._feeding(active_plan, at)
        return self._waiting(active_plan, at, planned_kw[:left], stay)

    def _charging(self, active_plan: ActivePlan, at: int, left: int) -> str:
        prices = active_plan.problem.rates.full_import_price[at : at + left]
        if _is_sunny(active_plan, at):
            return "Charging on solar power."
        if active_plan.plan.grid_kw[at] < ZERO_KW:
            return "Charging from other batteries, which can refill later."
        if np.ptp(prices) < WORTH_MENTIONING_PER_KWH:
            return "Charging, since waiting would save nothing."
        if prices[0] <= np.quantile(prices, 0.35):
            return f"Charging while power is cheap, at {self._price(prices[0])}."
        return f"Charging at {self._price(prices[0])}, since the cheaper hours will not be enough."

    def _feeding(self, active_plan: ActivePlan, at: int) -> str:
        rates, grid_kw = active_plan.problem.rates, active_plan.plan.grid_kw[at]
        if grid_kw < -ZERO_KW:
            return f"Selling to the grid at {self._price(rates.export_price[at])}."
        if grid_kw > min(active_plan.grid_target.peak_kw, active_plan.problem.import_limit_kw[at]) - ZERO_KW:
            return "Supplying the depot, to keep its peak down."
        return f"Supplying the depot instead of buying at {self._price(rates.full_import_price[at])}."

    def _waiting(self, active_plan: ActivePlan, at: int, planned_kw: Floats, stay: LiveStay) -> str:
        if not len(later := np.flatnonzero(planned_kw > ZERO_KW)):
            if (AlertKind.NOT_READY, stay.name) in self._controller.alerts.active:
                return "Paused, since there is not enough power for all."
            return "It needs no charge for now."
        if later[0] == 0:
            return "Resting briefly, to spare the charger."
        then, prices = at + int(later[0]), active_plan.problem.rates.full_import_price
        start = self._clock((active_plan.plan.first + then) * INTERVAL_S)
        if _is_sunny(active_plan, then):
            return f"Waiting for solar power, from about {start}."
        if prices[then] < prices[at] - WORTH_MENTIONING_PER_KWH:
            return f"Waiting until {start}, when power costs {prices[then]:.2f} instead of {self._price(prices[at])}."
        return f"Waiting for its turn at {start}, while others charge."

    def _price(self, per_kwh: float) -> str:
        return f"{per_kwh:.2f} {self._site.site.currency}/kWh"

    def _clock(self, moment: float) -> str:
        soon = moment - self._now < 20 * 3600
        return datetime.fromtimestamp(moment, self._site.zone).strftime("%H:%M" if soon else "%a %H:%M")


def _at_limit(name: str, direction: float, setpoint_kw: float) -> str:
    if setpoint_kw * direction > 0:
        return f"{'Charging as fast' if setpoint_kw > 0 else 'Feeding back as much'} as {name} allows."
    if setpoint_kw:
        return f"{'Charging' if setpoint_kw > 0 else 'Feeding back'}, to keep {name} within its limit."
    return f"Paused, since {name} is full." if direction == IMPORT else f"Paused, since {name} takes no more export."


def _is_sunny(active_plan: ActivePlan, at: int) -> bool:
    """Whether most of the charging is planned to come from the depot's own PV."""
    spare_kw = active_plan.problem.pv_kw[at] - active_plan.problem.building_kw[at]
    return bool(spare_kw > ZERO_KW and active_plan.plan.grid_kw[at] < spare_kw)

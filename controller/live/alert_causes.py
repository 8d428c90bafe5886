"""Looks the depot over for what a person should know."""

from datetime import datetime
from math import inf

from controller.live.active_plan import ActivePlan
from controller.live.alerts import Causes, Kind
from controller.live.depot.state import DepotState
from controller.live.requests import Need
from controller.timebase import HOUR_S, INTERVAL_S, interval_of
from controller.trips import READY_TOLERANCE_KWH

LOST_S = 900
"""Readings from this far in the future show that the controller's clock is wrong."""


def causes(
    state: DepotState,
    needs: dict[str, Need],
    active_plan: ActivePlan | None,
    failure: str | None,
    dispatch_failure: str | None,
    now: float,
) -> Causes:
    site, found = state.site, {}

    def clock(moment: float) -> str:
        return datetime.fromtimestamp(moment, site.zone).strftime("%a %H:%M")

    if failure:
        sequel = "Charging is planned without the solver."
        if dispatch_failure:
            sequel = f"So did planning without the solver: {dispatch_failure}. Charging goes on without a new plan."
        found[Kind.SOLVER_FALLBACK, "planner"] = f"Planning failed: {failure}. {sequel}"
    if site.tariff.uses_spot and interval_of(now) not in state.forecasts.prices.published:
        found[Kind.STALE_PRICES, "prices"] = "No price is published for now. Plans use forecast prices."
    if state.load is None:
        found[Kind.METER_SILENT, "site"] = "No meter is heard. Chargers run at their fallback power."
    for kind, faults in ((Kind.METER_SILENT, state.meters.silent), (Kind.METER_IMPLAUSIBLE, state.meters.implausible)):
        for meter, fault in faults.items():
            found[kind, meter] = f"The {meter} meter {fault}."
    if state.clock_behind_s > LOST_S:
        found[Kind.CLOCK, "behind"] = "The meters' time is far ahead of this computer's. Vehicles charge at once."
    for name, need in needs.items():
        stay, energy_kwh = state.fleet.stays.get(name), need.level.at(now)
        if stay is None or need.deadline == inf or energy_kwh >= need.goal_kwh - READY_TOLERANCE_KWH:
            continue
        # The plan cannot know of a cut, a sleeping truck or fallback power until its next turn. This can.
        link = state.devices[name]
        stalled = link.refuses or state.load is None
        late_h = need.curve.hours(energy_kwh + READY_TOLERANCE_KWH / 2, need.goal_kwh) - (need.deadline - now) / HOUR_S
        if need.departs and stay.level.measured and late_h > (-1 if stalled else 0):
            found[Kind.NOT_READY, stay.name] = f"{stay.name} may not be ready at {clock(need.deadline)}."
        if link.refuses and stay.level.measured:
            found[Kind.NOT_FOLLOWING, name] = f"{name} is offered power, but {stay.name} takes none."
    aimless = (need for name, need in needs.items() if name in state.fleet.stays and need.deadline == inf)
    if any(aimless) and not any(trips[-1].departure > now for trips in state.fleet.schedules.values() if trips):
        found[Kind.SCHEDULE, "none"] = "No schedule has a coming trip, so vehicles are not being charged for one."
    for name, link in state.devices.items():
        if link.plugged and link.is_overdue(now):
            found[Kind.CHARGER_SILENT, name] = f"{name} is silent. It is taken to follow, and is not discharged."
        if link.stubborn_kw is not None:
            found[Kind.NOT_FOLLOWING, name] = (
                f"{name} runs at {link.stubborn_kw:.0f} kW, told {link.setpoint_kw:.0f} kW."
            )
        if link.fault:
            found[Kind.NOT_FOLLOWING, name] = f"{name} does not have its setpoint: {link.fault}."
    if active_plan:
        for name, departure in active_plan.next_departure.items():
            if departure.missed and departure.time > now:
                text = f"{name} will be {departure.shortfall_kwh:.0f} kWh short at {clock(departure.time)}."
                found[Kind.NOT_READY, name] = text
        if (overload_kw := active_plan.plan.overload_kw.max()) > 0.1:
            when = clock((active_plan.plan.first + int(active_plan.plan.overload_kw.argmax())) * INTERVAL_S)
            found[Kind.OVERLOAD, "grid"] = (
                f"With no charging at all, the grid limit is {overload_kw:.0f} kW short at {when}."
            )
    return found

"""Finds the causes for alerts in the depot's state. Each function here looks at one part of it."""

from collections.abc import Iterator

from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.alerts import AlertKind, Causes
from voltyard.controller.live.depot.devices import Availability, Device
from voltyard.controller.live.depot.meters import MeterState
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.readiness import absent_risk, charger_fault_text, local_time_text
from voltyard.controller.live.steering import Steering
from voltyard.controller.timebase import INTERVAL_S, interval_of

WRONG_CLOCK_S = 60.0
GATEWAY_START_S = 60.0
"""A gateway that starts with the controller has this long to say that it is there."""

Found = Iterator[tuple[AlertKind, str, str]]
"""The kind, the subject and the message of each cause."""


def find_causes(
    state: DepotState, steering: Steering, active_plan: ActivePlan | None, running_s: float, now: float
) -> Causes:
    sources = (
        _meters(state, now),
        _clocks(state, now),
        _gateway(state, running_s),
        *(_device(name, device) for name, device in state.devices.items()),
        _vehicles(state, steering, active_plan, now),
        _schedule_and_prices(state, steering, now),
        _overload(state, active_plan),
    )
    return {(kind, subject): message for source in sources for kind, subject, message in source}


def _meters(state: DepotState, now: float) -> Found:
    estimate = state.estimate
    if estimate.load is None:
        yield (
            AlertKind.METER_SILENT,
            "site",
            "No meter is reporting. Chargers run at their fallback power, as far as that fits.",
        )
    for name, meter in estimate.meters.items():
        if meter.state not in (MeterState.NEVER_SEEN, MeterState.TRUSTED):
            is_silent = meter.state in (MeterState.SILENT, MeterState.TOO_SLOW, MeterState.FROZEN)
            yield (
                AlertKind.METER_SILENT if is_silent else AlertKind.METER_IMPLAUSIBLE,
                name,
                f"The {name} meter {meter.state.value}.",
            )
    for circuit in estimate.circuits_without_meter(now):
        meter = estimate.feeders[circuit]
        if meter.state in (MeterState.NEVER_SEEN, MeterState.SILENT):
            yield (
                AlertKind.METER_SILENT,
                meter.name,
                f"The {meter.name} meter is silent. Its chargers get their fallback.",
            )
    if estimate.meters_disagree:
        yield (
            AlertKind.METER_IMPLAUSIBLE,
            "grid",
            "The grid meter reads less than the building and PV meters add up to.",
        )


def _clocks(state: DepotState, now: float) -> Found:
    if state.has_wrong_date(now):
        yield AlertKind.CLOCK, "behind", "The meters' time is far ahead of this computer's. Vehicles charge at once."
        return
    clocks = {f"meter/{name}": meter.clock for name, meter in state.estimate.meters.items() if meter.is_fresh(now)}
    clocks |= {name: device.clock for name, device in state.devices.items() if device.clock.offset_s}
    for name, clock in clocks.items():
        if abs(clock.offset_s) > WRONG_CLOCK_S:
            side = "ahead of" if clock.offset_s > 0 else "behind"
            offset = f"{abs(clock.offset_s):.0f} s {side} this computer's"
            yield AlertKind.CLOCK, name, f"The clock of {name} is {offset}. Its readings are used all the same."


def _gateway(state: DepotState, running_s: float) -> Found:
    site, status = state.site, state.gateway
    if not (site.modbus or any(charger.protocol == "ocpp" for charger in site.chargers)):
        return
    if status is None:
        # An older gateway sends no status, so a missing one counts only while its chargers do not report either.
        behind = [state.devices[charger.id] for charger in site.chargers if charger.protocol == "ocpp"]
        is_any_online = any(device.availability is Availability.ONLINE for device in behind)
        if running_s > GATEWAY_START_S and not is_any_online:
            yield AlertKind.GATEWAY, "gateway", "The gateway has not reported. Is `voltyard gateway` running?"
    elif not status.online:
        yield AlertKind.GATEWAY, "gateway", "The gateway is gone. Its devices get no commands, and will fall back."
    elif status.shadow and not site.control.shadow:
        yield AlertKind.GATEWAY, "gateway", "The gateway is in shadow mode, so no command reaches its devices."


def _device(name: str, device: Device) -> Found:
    if device.availability is Availability.SILENT:
        if device.plugged:
            yield AlertKind.CHARGER_SILENT, name, f"{name} is silent. No plan counts on it, and it is not discharged."
    elif fault := charger_fault_text(device):
        yield AlertKind.CHARGER_FAULT, name, f"{name} {fault}."
    elif device.setpoint_fault:
        yield AlertKind.NOT_FOLLOWING, name, f"{name} does not have its setpoint: {device.setpoint_fault}."
    elif device.ignores_setpoint:
        power_kw, setpoint_kw = device.response.reported_kw, device.setpoint_kw
        yield AlertKind.NOT_FOLLOWING, name, f"{name} runs at {power_kw:.0f} kW, told {setpoint_kw:.0f} kW."
    if device.plugged and device.power_source == "setpoint":
        yield AlertKind.CHARGER_UNMETERED, name, f"{name} meters nothing. It is taken to draw all that it is allowed."


def _vehicles(state: DepotState, steering: Steering, active_plan: ActivePlan | None, now: float) -> Found:
    for charger, stay in state.fleet.stays.items():
        if risk := steering.risk_of(stay, active_plan, now):
            yield AlertKind.NOT_READY, stay.name, risk
            if state.devices[charger].refuses and stay.level.measured:
                yield AlertKind.NOT_FOLLOWING, charger, f"{charger} is offered power, but {stay.name} takes none."
        if stay.is_duplicate and stay.reported_as and (holder := state.fleet.stay_of(stay.reported_as)):
            both = f"{holder.charger.id} and {charger} both report {holder.name}"
            yield AlertKind.DUPLICATE_VEHICLE, holder.name, f"{both}. The one at {charger} is charged as {stay.name}."
    plugged = {stay.name for stay in state.fleet.stays.values()}
    for name, departure in active_plan.next_departure.items() if active_plan else ():
        if departure.missed and departure.time > now and name not in plugged:
            yield AlertKind.NOT_READY, name, absent_risk(state.site, departure)


def _schedule_and_prices(state: DepotState, steering: Steering, now: float) -> Found:
    if state.site.tariff.uses_spot and interval_of(now) not in state.forecasts.prices.published:
        yield AlertKind.STALE_PRICES, "prices", "No price is published for now. Plans use forecast prices."
    requirements = (steering.requirements.get(charger) for charger in state.fleet.stays)
    has_vehicle_without_trip = any(each and each.deadline == float("inf") for each in requirements)
    has_coming_trip = any(trips[-1].departure > now for trips in state.fleet.schedules.values() if trips)
    if has_vehicle_without_trip and not has_coming_trip:
        yield AlertKind.SCHEDULE, "none", "No schedule has a coming trip, so vehicles are not being charged for one."


def _overload(state: DepotState, active_plan: ActivePlan | None) -> Found:
    if active_plan and (overload_kw := active_plan.plan.overload_kw.max()) > 0.1:
        plan = active_plan.plan
        when = local_time_text(state.site, (plan.first + int(plan.overload_kw.argmax())) * INTERVAL_S)
        yield (
            AlertKind.OVERLOAD,
            "grid",
            f"With no charging at all, the grid limit is {overload_kw:.0f} kW short at {when}.",
        )
    for position, fuse in enumerate(state.fuses.all):
        is_beyond_the_plan = fuse.circuit is not None or fuse.phase is not None
        if is_beyond_the_plan and state.load and abs(state.estimate.likely_kw(position)) > fuse.limit_kw:
            yield AlertKind.OVERLOAD, fuse.name, f"With no charging at all, {fuse.name} is overloaded."

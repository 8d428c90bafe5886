"""What a vehicle negotiates under ISO 15118: its charging needs, and the schedule that it means to follow."""

from itertools import pairwise
from math import inf

from voltyard.adapters.ocpp.messages import ChargingNeeds, Json, SchedulePeriod, VehicleSchedule
from voltyard.adapters.ocpp.metering.meter import watts_per_amp
from voltyard.adapters.ocpp.state import VehicleNeeds
from voltyard.adapters.ocpp.station import Evse, Station
from voltyard.controller.site.equipment import Charger
from voltyard.controller.timebase import DAY_S

LONGEST_STAY_S = 30 * DAY_S
ROUNDING_SHARE, ROUNDING_KW = 0.01, 0.1
"""ISO 15118 carries a power in about four digits, so a vehicle's figure may be this much over ours."""
LATE_STEP_S = 10.0
"""A vehicle counts from when it got the offer, so its steps may come this much after ours."""


def handle_charging_needs(station: Station, payload: Json, now: float) -> Json:
    """Records what the vehicle asks for, and tells the station whether a charging profile will follow."""
    message = ChargingNeeds.model_validate(payload)
    evse = station.find_evse(message.evse_id)
    if evse is not None:
        _record_needs(station, evse, message, now)
    if evse is None or station.site.control.shadow or evse.settings.profile == "default":
        # No TxProfile will follow. In 2.1 "Rejected" refuses the energy transfer itself, and ends the transaction.
        return {"status": "NoChargingProfile" if station.version == "2.1" else "Rejected"}
    evse.leases.on_negotiation()
    transaction = evse.connector.transaction
    can_be_written_now = transaction is not None and transaction.plugged and transaction.id is not None
    return {"status": "Accepted" if can_be_written_now else "Processing"}


def handle_vehicle_schedule(station: Station, payload: Json, now: float) -> Json:
    """Accepts a vehicle's schedule if it keeps to the limit, and otherwise starts a renegotiation."""
    message = VehicleSchedule.model_validate(payload)
    evse = station.find_evse(message.evse_id)
    if evse is None or station.site.control.shadow or _keeps_to_limit(message, evse, station.clock.ahead_s, now):
        return {"status": "Accepted"}
    name = evse.connector.charger.id
    station.log.warning("schedule", f"the vehicle at {name} plans to exceed its limit, and is asked to plan again")
    evse.leases.renegotiate()
    return {"status": "Rejected"}


def _record_needs(station: Station, evse: Evse, message: ChargingNeeds, now: float) -> None:
    # BPT is bidirectional power transfer. A vehicle that names no mode may be capable of it.
    is_two_way = not message.transfer or "BPT" in message.transfer
    needs = VehicleNeeds(direction="two-way" if is_two_way else "one-way")
    if message.departure is not None:
        # The vehicle gives a duration, which the station adds to its own clock.
        departure = message.departure - station.clock.ahead_s
        if now < departure < now + LONGEST_STAY_S:
            needs.departure = departure
    if percent := message.target_soc or message.full_soc:
        needs.departure_soc = percent / 100
    if not message.target_soc and message.wanted_wh and message.wanted_wh > 0:
        needs.energy_kwh = message.wanted_wh / 1000
    if message.capacity_wh and message.capacity_wh >= 1:
        needs.capacity_kwh = message.capacity_wh / 1000
    connector = evse.connector
    connector.state.needs = needs
    if message.soc is not None:
        connector.readings.record_soc(message.soc / 100, now)
    connector.derive_target()


def _keeps_to_limit(message: VehicleSchedule, evse: Evse, clock_ahead_s: float, now: float) -> bool:
    """Returns whether what is left of the vehicle's schedule lies within the lease, and the fallback after it."""
    lease = evse.leases.accepted
    charger = evse.connector.charger
    lease_until = lease.until if lease else -inf
    after_lease_kw = evse.limit_kw(max(lease_until, now))
    base = now if message.time_base is None else message.time_base - clock_ahead_s
    periods = sorted(message.periods or (), key=lambda period: period.start_period)
    edges = [base + period.start_period for period in periods] + [base + (message.duration or inf)]
    for period, (start, end) in zip(periods, pairwise(edges), strict=True):
        if end <= now:
            continue
        power_kw = _power_kw(period, message.unit, charger, lease.terms.phases if lease else None)
        runs_in_lease = lease is not None and max(start, now) < lease_until - LATE_STEP_S
        if lease and runs_in_lease and not _is_within(power_kw, lease.power_kw):
            return False
        runs_after_lease = end > max(lease_until + LATE_STEP_S, now)
        if runs_after_lease and not _is_within(power_kw, after_lease_kw):
            return False
    return True


def _power_kw(period: SchedulePeriod, unit: str | None, charger: Charger, phases: int | None) -> float:
    """Returns the period's power on the AC side."""
    amount = (period.limit or 0.0) if period.setpoint is None else period.setpoint
    watts = amount * watts_per_amp(charger, period.number_phases or phases) if unit == "A" else amount
    efficiency = charger.ocpp.efficiency
    return (watts / efficiency if watts > 0 else watts * efficiency) / 1000


def _is_within(power_kw: float, limit_kw: float) -> bool:
    margin_kw = ROUNDING_KW + ROUNDING_SHARE * abs(limit_kw)
    return min(limit_kw, 0.0) - margin_kw <= power_kw <= max(limit_kw, 0.0) + margin_kw

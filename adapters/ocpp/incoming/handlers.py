"""The response to each call that a station may make."""

from collections.abc import Callable, Sequence

from ocpp.exceptions import NotImplementedError as UnknownActionError  # type: ignore[import-untyped]
from ocpp.exceptions import NotSupportedError, ProtocolError, TypeConstraintViolationError
from ocpp.messages import MessageType, get_validator  # type: ignore[import-untyped]
from pydantic import ValidationError

from voltyard.adapters.ocpp.clock import format_timestamp
from voltyard.adapters.ocpp.faults import PROBLEM_VARIABLES, error_text
from voltyard.adapters.ocpp.incoming import negotiation, transactions
from voltyard.adapters.ocpp.messages import EventData, Json, NotifyEvent, StatusNotification, TaggedMessage
from voltyard.adapters.ocpp.outgoing.energy_transfer import ALLOWED_TRANSFERS
from voltyard.adapters.ocpp.outgoing.profiles import WHOLE_STATION
from voltyard.adapters.ocpp.station import Station

HEARTBEAT_S = 60
VENDOR_AND_MODEL_KEYS = "chargePointVendor", "chargePointModel", "vendorName", "model"
ONLY_ACKNOWLEDGED = (
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "SignedFirmwareStatusNotification"),
    *("LogStatusNotification", "PublishFirmwareStatusNotification", "ReservationStatusUpdate", "NotifyReport"),
    *("NotifyMonitoringReport", "NotifyCustomerInformation", "NotifyDisplayMessages", "ReportChargingProfiles"),
    *("NotifyChargingLimit", "ClearedChargingLimit", "NotifyPriorityCharging", "NotifyDERAlarm", "NotifyDERStartStop"),
    *("ReportDERControl", "NotifySettlement", "ClosePeriodicEventStream"),
)
FIXED_RESPONSES: dict[str, Json] = {action: {} for action in ONLY_ACKNOWLEDGED} | {
    "DataTransfer": {"status": "UnknownVendorId"},
    "SignCertificate": {"status": "Rejected"},
    "OpenPeriodicEventStream": {"status": "Rejected"},
    "GetCertificateStatus": {"status": "Failed"},
    "Get15118EVCertificate": {"status": "Failed", "exiResponse": ""},
}


def handle_call(station: Station, action: str, payload: Json, now: float) -> Json:
    """Handles a station's call, publishes what it changed, and returns the payload of the response.

    Raises OCPPError for a call that cannot be used.
    """
    required_keys = _required_keys(action, station.version)
    if action not in HANDLERS and action not in FIXED_RESPONSES:
        raise NotSupportedError(f"{action} is not supported")
    if missing := [key for key in required_keys if key not in payload]:
        raise ProtocolError(f"{action} lacks {', '.join(missing)}")
    station.advance(now)
    try:
        response = HANDLERS[action](station, payload, now) if action in HANDLERS else FIXED_RESPONSES[action]
    except ValidationError as error:
        first = error.errors()[0]
        raise TypeConstraintViolationError(f"{action}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    ahead_s = station.clock.ahead_s
    if station.state.clock_ahead_s != ahead_s:
        station.state.clock_ahead_s = ahead_s
        station.log.warning("clock", f"its clock is off by {ahead_s:+.0f} s; its profiles are timed to suit")
    station.publish_states(now)
    return response


def _required_keys(action: str, version: str) -> Sequence[str]:
    """Returns the keys that the action's schema requires. Raises UnknownActionError if there is no such schema."""
    unknown = f"OCPP {version} has no such action"
    # The library makes a file name of the action, so it must be a plain word.
    if not (action.isascii() and action.isalnum()) or action.endswith("Response"):
        raise UnknownActionError(unknown)
    try:
        keys: Sequence[str] = get_validator(MessageType.Call, action, version).schema.get("required", ())
    except OSError:
        raise UnknownActionError(unknown) from None
    return keys


def _handle_boot(station: Station, payload: Json, now: float) -> Json:
    about = payload.get("chargingStation", payload)
    if not isinstance(about, dict) or not all(isinstance(about.get(key, ""), str) for key in VENDOR_AND_MODEL_KEYS):
        raise TypeConstraintViolationError("BootNotification: vendor and model must be text")
    description = " ".join(str(about[key]) for key in (*VENDOR_AND_MODEL_KEYS, "firmwareVersion") if key in about)
    station.log.info("boot", f"booted: {description}")
    station.on_connect(station.version, now, booted=True)
    return {"status": "Accepted", "currentTime": format_timestamp(now), "interval": HEARTBEAT_S}


def _handle_heartbeat(station: Station, payload: Json, now: float) -> Json:
    for evse in station.evses.values():
        evse.connector.refresh_zero_power(now)
    return {"currentTime": format_timestamp(now)}


def _handle_status(station: Station, payload: Json, now: float) -> Json:
    message = StatusNotification.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    error = error_text(message.error_code, message.vendor_error_code)
    if message.status == "Faulted":
        station.log.warning("faulted", f"connector {message.connector} is faulted: {error or 'no code'}")
    if message.connector == WHOLE_STATION:
        station.faults.on_status(message.status, error)
    elif evse := station.find_evse(message.connector):
        plug = None if station.version == "1.6" else message.plug
        evse.connector.on_status(message.status, station.clock.moment(message.timestamp, now), now, plug, error)
    return {}


def _handle_events(station: Station, payload: Json, now: float) -> Json:
    for event in NotifyEvent.model_validate(payload).event_data:
        if event.variable == "AvailabilityState":
            _apply_availability(station, event, now)
        elif event.variable in PROBLEM_VARIABLES:
            _apply_problem(station, event, now)
    return {}


def _apply_problem(station: Station, event: EventData, now: float) -> None:
    if event.connector == WHOLE_STATION:
        station.faults.on_problem_event(event, now)
    elif evse := station.find_evse(event.connector):
        evse.connector.faults.on_problem_event(event, now)


def _apply_availability(station: Station, event: EventData, now: float) -> None:
    status = event.actual_value
    error = error_text(event.tech_code) if status == "Faulted" else None
    if event.component == "ChargingStation":
        station.faults.on_status(status, error)
    elif event.component == "EVSE" and (evse := station.find_evse(event.connector)):
        # Whether a vehicle is there is left to the EVSE's connectors.
        evse.connector.faults.on_status(status, error)
    elif event.component == "Connector" and (evse := station.find_evse(event.connector)):
        evse.connector.on_status(status, station.clock.moment(event.timestamp, now), now, event.plug, error)


def _handle_authorize(station: Station, payload: Json, now: float) -> Json:
    authorization = transactions.authorization_status(station, TaggedMessage.model_validate(payload))
    if station.version == "1.6":
        return {"idTagInfo": authorization}
    if station.may_discharge:
        return {"idTokenInfo": authorization, "allowedEnergyTransfer": ALLOWED_TRANSFERS}
    return {"idTokenInfo": authorization}


def _handle_security_event(station: Station, payload: Json, now: float) -> Json:
    station.log.info("security", f"reports the security event {payload['type']!r}")
    return {}


HANDLERS: dict[str, Callable[[Station, Json, float], Json]] = {
    "BootNotification": _handle_boot,
    "Heartbeat": _handle_heartbeat,
    "StatusNotification": _handle_status,
    "NotifyEvent": _handle_events,
    "Authorize": _handle_authorize,
    "StartTransaction": transactions.handle_start_transaction,
    "StopTransaction": transactions.handle_stop_transaction,
    "MeterValues": transactions.handle_meter_values,
    "TransactionEvent": transactions.handle_transaction_event,
    "NotifyEVChargingNeeds": negotiation.handle_charging_needs,
    "NotifyEVChargingSchedule": negotiation.handle_vehicle_schedule,
    "SecurityEventNotification": _handle_security_event,
}

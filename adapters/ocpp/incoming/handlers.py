"""The answer to each request that a station may send."""

import logging
from collections.abc import Callable

from ocpp.exceptions import NotImplementedError as UnknownActionError  # type: ignore[import-untyped]
from ocpp.exceptions import NotSupportedError, ProtocolError, TypeConstraintViolationError
from ocpp.messages import MessageType, get_validator  # type: ignore[import-untyped]
from pydantic import ValidationError

from voltyard.adapters.ocpp.clock import write_time
from voltyard.adapters.ocpp.condition import PROBLEM_VARIABLES, error_text
from voltyard.adapters.ocpp.incoming import negotiation, transactions
from voltyard.adapters.ocpp.incoming.messages import Json, Notice, Notices, Status, Tagged
from voltyard.adapters.ocpp.outgoing.transfers import TRANSFERS
from voltyard.adapters.ocpp.station import Station

HEARTBEAT_S = 60
NOTED = (
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "SignedFirmwareStatusNotification"),
    *("LogStatusNotification", "PublishFirmwareStatusNotification", "ReservationStatusUpdate", "NotifyReport"),
    *("NotifyMonitoringReport", "NotifyCustomerInformation", "NotifyDisplayMessages", "ReportChargingProfiles"),
    *("NotifyChargingLimit", "ClearedChargingLimit", "NotifyPriorityCharging", "NotifyDERAlarm", "NotifyDERStartStop"),
    *("ReportDERControl", "NotifySettlement", "ClosePeriodicEventStream"),
)
FIXED: dict[str, Json] = {action: {} for action in NOTED} | {
    "DataTransfer": {"status": "UnknownVendorId"},
    "SignCertificate": {"status": "Rejected"},
    "OpenPeriodicEventStream": {"status": "Rejected"},
    "GetCertificateStatus": {"status": "Failed"},
    "Get15118EVCertificate": {"status": "Failed", "exiResponse": ""},
}


def answer(station: Station, action: str, payload: Json, now: float) -> Json:
    """Raises OCPPError for a request that cannot be used."""
    try:
        # The name becomes a file's, so it must be a plain word.
        if not (action.isascii() and action.isalnum()) or action.endswith("Response"):
            raise FileNotFoundError
        required = get_validator(MessageType.Call, action, station.version).schema.get("required", ())
    except OSError:
        raise UnknownActionError(f"OCPP {station.version} has no such action") from None
    if action not in HANDLERS and action not in FIXED:
        raise NotSupportedError(f"{action} is not supported")
    if missing := [key for key in required if key not in payload]:
        raise ProtocolError(f"{action} lacks {', '.join(missing)}")
    station.advance(now)
    try:
        result = HANDLERS[action](station, payload, now) if action in HANDLERS else FIXED[action]
    except ValidationError as error:
        first = error.errors()[0]
        raise TypeConstraintViolationError(f"{action}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    if station.record.clock_ahead_s != (ahead_s := station.clock.ahead_s):
        station.record.clock_ahead_s = ahead_s
        station.complain("clock", f"its clock is off by {ahead_s:+.0f} s; its profiles are timed to suit")
    station.tell(now)
    return result


def _boot(station: Station, payload: Json, now: float) -> Json:
    about = payload.get("chargingStation", payload)
    names = "chargePointVendor", "chargePointModel", "vendorName", "model", "firmwareVersion"
    if not isinstance(about, dict) or not all(isinstance(about.get(name, ""), str) for name in names[:4]):
        raise TypeConstraintViolationError("BootNotification: vendor and model must be text")
    station.complain("boot", f"booted: {' '.join(str(about[name]) for name in names if name in about)}", logging.INFO)
    station.connect(station.version, now, booted=True)
    return {"status": "Accepted", "currentTime": write_time(now), "interval": HEARTBEAT_S}


def _heartbeat(station: Station, payload: Json, now: float) -> Json:
    for bay in station.bays.values():
        bay.connector.confirm_standstill(now)
    return {"currentTime": write_time(now)}


def _status(station: Station, payload: Json, now: float) -> Json:
    message = Status.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    error = error_text(message.error_code, message.vendor_error_code)
    if message.status == "Faulted":
        station.complain("faulted", f"connector {message.connector} is faulted: {error or 'no code'}")
    if message.connector == 0:
        station.condition.hear_status(message.status, error)
    elif bay := transactions.bay_at(station, message.connector):
        plug = None if station.version == "1.6" else message.plug
        bay.connector.hear_status(message.status, station.clock.moment(message.timestamp, now), now, plug, error)
    return {}


def _notices(station: Station, payload: Json, now: float) -> Json:
    for notice in Notices.model_validate(payload).event_data:
        if notice.variable == "AvailabilityState":
            _availability(station, notice, now)
        elif notice.variable in PROBLEM_VARIABLES and notice.connector == 0:
            station.condition.hear_problem(notice, now)
        elif notice.variable in PROBLEM_VARIABLES and (bay := transactions.bay_at(station, notice.connector)):
            bay.connector.condition.hear_problem(notice, now)
    return {}


def _availability(station: Station, notice: Notice, now: float) -> None:
    status = notice.actual_value
    error = error_text(notice.tech_code) if status == "Faulted" else None
    if notice.component == "ChargingStation":
        station.condition.hear_status(status, error)
    elif notice.component == "EVSE" and (bay := transactions.bay_at(station, notice.connector)):
        # Whether a vehicle is there is left to the EVSE's connectors.
        bay.connector.condition.hear_status(status, error)
    elif notice.component == "Connector" and (bay := transactions.bay_at(station, notice.connector)):
        bay.connector.hear_status(status, station.clock.moment(notice.timestamp, now), now, notice.plug, error)


def _authorize(station: Station, payload: Json, now: float) -> Json:
    verdict = transactions.verdict(station, Tagged.model_validate(payload))
    if station.version == "1.6":
        return {"idTagInfo": verdict}
    return {"idTokenInfo": verdict} | ({"allowedEnergyTransfer": TRANSFERS} if station.may_feed_back else {})


def _security_event(station: Station, payload: Json, now: float) -> Json:
    station.complain("security", f"reports the security event {payload['type']!r}", logging.INFO)
    return {}


HANDLERS: dict[str, Callable[[Station, Json, float], Json]] = {
    "BootNotification": _boot,
    "Heartbeat": _heartbeat,
    "StatusNotification": _status,
    "NotifyEvent": _notices,
    "Authorize": _authorize,
    "StartTransaction": transactions.start,
    "StopTransaction": transactions.stop,
    "MeterValues": transactions.meter_values,
    "TransactionEvent": transactions.event,
    "NotifyEVChargingNeeds": negotiation.charging_needs,
    "NotifyEVChargingSchedule": negotiation.vehicle_schedule,
    "SecurityEventNotification": _security_event,
}

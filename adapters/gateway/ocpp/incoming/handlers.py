"""The answer to each request that a station may send."""

import logging
from collections.abc import Callable

from ocpp.exceptions import NotImplementedError as UnknownActionError  # type: ignore[import-untyped]
from ocpp.exceptions import NotSupportedError, ProtocolError, TypeConstraintViolationError
from ocpp.messages import MessageType, get_validator  # type: ignore[import-untyped]
from pydantic import ValidationError

from adapters.gateway.ocpp.clock import write_time
from adapters.gateway.ocpp.incoming import transactions
from adapters.gateway.ocpp.incoming.messages import ChargingNeeds, Json, Notices, Status, Tagged
from adapters.gateway.ocpp.state import Needs
from adapters.gateway.ocpp.station import Station

HEARTBEAT_S = 60
LONGEST_STAY_S = 30 * 86400
TRANSFERS = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT"]
NOTED = (
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "SignedFirmwareStatusNotification"),
    *("LogStatusNotification", "PublishFirmwareStatusNotification", "ReservationStatusUpdate", "NotifyReport"),
    *("NotifyMonitoringReport", "NotifyCustomerInformation", "NotifyDisplayMessages", "ReportChargingProfiles"),
    *("NotifyChargingLimit", "ClearedChargingLimit", "NotifyPriorityCharging", "NotifyDERAlarm", "NotifyDERStartStop"),
    *("ReportDERControl", "NotifySettlement", "ClosePeriodicEventStream"),
)
FIXED: dict[str, Json] = {action: {} for action in NOTED} | {
    "DataTransfer": {"status": "UnknownVendorId"},
    "NotifyEVChargingSchedule": {"status": "Accepted"},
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
        bay.connector.hear_heartbeat(now)
    return {"currentTime": write_time(now)}


def _status(station: Station, payload: Json, now: float) -> Json:
    message = Status.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    if message.status == "Faulted":
        station.complain("faulted", f"connector {message.connector} is faulted: {message.error_code or 'no code'}")
    if bay := transactions.bay_at(station, message.connector):
        moment = station.clock.moment(message.timestamp, now)
        bay.connector.hear_status(message.status, moment, None if station.version == "1.6" else message.plug)
    return {}


def _notices(station: Station, payload: Json, now: float) -> Json:
    for notice in Notices.model_validate(payload).event_data:
        is_status = (notice.component, notice.variable) == ("Connector", "AvailabilityState")
        if is_status and (bay := transactions.bay_at(station, notice.connector)):
            bay.connector.hear_status(notice.actual_value, station.clock.moment(notice.timestamp, now), notice.plug)
    return {}


def _authorize(station: Station, payload: Json, now: float) -> Json:
    verdict = transactions.verdict(station, Tagged.model_validate(payload))
    if station.version == "1.6":
        return {"idTagInfo": verdict}
    two_way = station.version == "2.1" and station.discharges
    return {"idTokenInfo": verdict} | ({"allowedEnergyTransfer": TRANSFERS} if two_way else {})


def _needs(station: Station, payload: Json, now: float) -> Json:
    message = ChargingNeeds.model_validate(payload)
    if (bay := transactions.bay_at(station, message.evse_id)) is None:
        return {"status": "Rejected"}
    # The vehicle gives a span, which the station adds to its own clock.
    departure = None if message.departure is None else message.departure - station.clock.ahead_s
    bay.connector.record.needs = Needs(
        departure=departure if departure and now < departure < now + LONGEST_STAY_S else None,
        departure_soc=message.departure_soc,
        one_way="BPT" not in (message.transfer or "BPT"),
    )
    if message.soc is not None:
        bay.connector.hear_soc(message.soc / 100, now)
    bay.steering.rewrite()  # The station now waits for a profile to offer the vehicle.
    return {"status": "Accepted"}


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
    "NotifyEVChargingNeeds": _needs,
    "SecurityEventNotification": _security_event,
}

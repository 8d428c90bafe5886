"""What is asked of a station, and set on it, each time that it connects."""

from collections.abc import Generator
from typing import Any

from adapters.gateway.ocpp.complaints import Complaints
from adapters.gateway.ocpp.incoming.messages import Json, Settings
from adapters.gateway.ocpp.outgoing.jobs import ACCEPTED
from adapters.gateway.ocpp.state import StationRecord

Request = tuple[str, Json]
Script = Generator[Request, Json, None]
"""Yields requests, and is sent their answers."""

NAMES = {
    "unit": ("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr", "RateUnit"),
    "levels": ("ChargeProfileMaxStackLevel", "SmartChargingCtrlr", "ProfileStackLevel"),
    "interval": ("MeterValueSampleInterval", "SampledDataCtrlr", "TxUpdatedInterval"),
    "measurands": ("MeterValuesSampledData", "SampledDataCtrlr", "TxUpdatedMeasurands"),
}
"""The key in 1.6; the component and the variable in 2.x."""
POWER, ENERGY = "Power.Active.Import", "Energy.Active.Import.Register"
MEASURANDS = (POWER, ENERGY, "SoC"), (POWER, ENERGY), (ENERGY, "Current.Import", "Voltage"), (ENERGY, "Current.Import")
"""A station refuses a whole list for one entry that it lacks, so poorer ones are tried in turn."""


def learn_limits(version: str, record: StationRecord) -> Script:
    found = yield from _read(version, "unit", "levels")
    units = {each.strip().lower() for each in found.get("unit", "").split(",")}
    if units & {"w", "power"}:
        record.unit = "W"
    elif units & {"a", "current"}:
        record.unit = "A"
    if (levels := found.get("levels", "").strip()).isdecimal() and len(levels) < 6:
        record.max_stack_level = int(levels)


def set_metering(version: str, interval_s: int, discharges: bool, complain: Complaints) -> Script:
    found = yield from _read(version, "interval", "measurands")
    if found.get("interval") != str(interval_s) and not (yield from _write(version, "interval", str(interval_s))):
        complain("interval", f"will not send meter values every {interval_s} s; set that on the charger")
    present = [each.strip() for each in found.get("measurands", "").split(",") if each.strip()]
    lists = [(*MEASURANDS[0], "Power.Active.Export"), *MEASURANDS] if discharges else MEASURANDS
    for wanted in lists:
        if set(wanted) <= set(present) or (yield from _write(version, "measurands", ",".join(wanted))):
            return
    complain("measurands", f"will not meter {POWER}; set that on the charger")


def clear_defaults(version: str) -> Request:
    purpose = {"chargingProfilePurpose": "TxDefaultProfile"}
    return "ClearChargingProfile", purpose if version == "1.6" else {"chargingProfileCriteria": purpose}


def trigger(version: str, message: str, connector: int) -> Request:
    where: Json = {"connectorId": connector} if version == "1.6" else {"evse": {"id": connector}}
    if version != "1.6" and message == "StatusNotification":
        where["evse"]["connectorId"] = 1
    return "TriggerMessage", {"requestedMessage": message} | where


def remote_start(version: str, tag: str, connector: int, number: int) -> Request:
    if version == "1.6":
        return "RemoteStartTransaction", {"connectorId": connector, "idTag": tag}
    token = {"idToken": tag, "type": "Central"}
    return "RequestStartTransaction", {"evseId": connector, "remoteStartId": number, "idToken": token}


def _variable(name: str) -> Json:
    return {"component": {"name": NAMES[name][1]}, "variable": {"name": NAMES[name][2]}}


def _read(version: str, *names: str) -> Generator[Request, Json, dict[str, str]]:
    if version == "1.6":
        answer = yield "GetConfiguration", {"key": [NAMES[name][0] for name in names]}
    else:
        answer = yield "GetVariables", {"getVariableData": [_variable(name) for name in names]}
    found = Settings.model_validate(answer).found or ()
    return {name: each.value for name in names for each in found if each.name in NAMES[name]}


def _write(version: str, name: str, value: str) -> Generator[Request, Json, bool]:
    status: Any = None
    if version == "1.6":
        status = (yield "ChangeConfiguration", {"key": NAMES[name][0], "value": value}).get("status")
    else:
        match (yield "SetVariables", {"setVariableData": [_variable(name) | {"attributeValue": value}]}):
            case {"setVariableResult": [{"attributeStatus": given}, *_]}:
                status = given
    return status in (ACCEPTED, "RebootRequired")

"""A station's configuration: the limits that are read from it, and the metering and offline keys that are set."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from voltyard.adapters.ocpp.incoming.messages import Json, Setting, Settings
from voltyard.adapters.ocpp.outgoing.jobs import ACCEPTED, UNANSWERED, UNSUPPORTED, Backoff, Job, Routine, Script
from voltyard.adapters.ocpp.state import StationRecord
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.site.equipment import Charger
from voltyard.controller.site.integrations.ocpp import Ocpp

FIRST_RETRY_S, LONGEST_RETRY_S = 30.0, 6 * 3600.0
"""Some stations refuse changes just after a boot, or during a transaction. Others always do."""


@dataclass(frozen=True, slots=True)
class Key:
    name: str
    """Its name in OCPP 1.6."""
    component: str
    variable: str

    def is_called(self, name: str) -> bool:
        return name.lower() in (self.name.lower(), self.variable.lower())

    @property
    def address(self) -> Json:
        """Where it is in OCPP 2.x."""
        return {"component": {"name": self.component}, "variable": {"name": self.variable}}


UNIT = Key("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr", "RateUnit")
STACK_LEVELS = Key("ChargeProfileMaxStackLevel", "SmartChargingCtrlr", "ProfileStackLevel")
RESERVED_IDS = Key("", "SmartChargingCtrlr", "MaxExternalConstraintsId")
INTERVAL = Key("MeterValueSampleInterval", "SampledDataCtrlr", "TxUpdatedInterval")
MEASURANDS = Key("MeterValuesSampledData", "SampledDataCtrlr", "TxUpdatedMeasurands")
CACHE_TAGS = Key("AuthorizationCacheEnabled", "AuthCacheCtrlr", "Enabled")
KNOWN_TAGS_OFFLINE = Key("LocalAuthorizeOffline", "AuthCtrlr", "LocalAuthorizeOffline")
UNKNOWN_TAGS_OFFLINE = Key("AllowOfflineTxForUnknownId", "AuthCtrlr", "OfflineTxForUnknownIdEnabled")

POWER, ENERGY, CURRENT = "Power.Active.Import", "Energy.Active.Import.Register", "Current.Import"


class Outcome(Enum):
    SET = auto()
    FIXED = auto()
    """The station lacks the key, or does not let it be changed."""
    REFUSED = auto()
    SILENT = auto()


def measurand_lists(chargers: Sequence[Charger]) -> list[list[str]]:
    """Returns the lists to ask for, the best first. A station refuses a whole list for one entry that it lacks."""
    has_ac = any(not charger.is_dc for charger in chargers)
    extras = [[CURRENT, "SoC"], [CURRENT], ["SoC"], []] if has_ac else [["SoC"], []]
    lists = [[POWER, ENERGY, *extra] for extra in extras]
    if any(charger.max_discharge_kw for charger in chargers):
        two_way = [[*each, "Power.Active.Export"] for each in lists]
        with_current = [[*each, "Current.Export"] for each in two_way if CURRENT in each]
        lists = with_current + two_way + lists
    return [*lists, [POWER], [ENERGY, CURRENT, "Voltage"], [ENERGY, CURRENT], [ENERGY]]


class Configuration:
    """For one connection. It goes over the keys again, at growing gaps, until each is as wanted or cannot be."""

    def __init__(
        self,
        *,
        chargers: Sequence[Charger],
        settings: Ocpp,
        version: str,
        record: StationRecord,
        complain: ThrottledLog,
    ) -> None:
        self._chargers, self._settings, self._version = chargers, settings, version
        self._record, self._complain = record, complain
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._routine: Routine | None = None
        self._is_complete = False

    def job(self, now: float) -> Job | None:
        """Returns the next request. The very first reads the limits that profiles must fit."""
        if self._is_complete or self._backoff.is_waiting(now):
            return None
        self._routine = self._routine or Routine(self._configure(), self._finish)
        return self._routine.job()

    def _finish(self, succeeded: bool, now: float) -> None:
        self._routine, self._is_complete = None, succeeded
        if not succeeded:
            self._backoff.fail(now)

    def _configure(self) -> Script[bool]:
        outcomes = [(yield from self._learn_limits())]
        if self._chargers[0].ocpp.configure:
            for step in (self._set_interval, self._set_measurands, self._set_offline_keys):
                outcome = yield from step()
                outcomes.append(outcome)
        return all(outcome in (Outcome.SET, Outcome.FIXED) for outcome in outcomes)

    def _learn_limits(self) -> Script[Outcome]:
        keys = (UNIT, STACK_LEVELS, RESERVED_IDS) if self._version == "2.1" else (UNIT, STACK_LEVELS)
        found = yield from self._read(*keys)
        if found is None:
            return Outcome.SILENT
        values = {key: setting.value.strip() for key, setting in found.items()}
        units = {each.strip().lower() for each in values.get(UNIT, "").split(",")}
        if units & {"w", "power"}:
            self._record.unit = "W"
        elif units & {"a", "current"}:
            self._record.unit = "A"
        if (level := _whole_number(values.get(STACK_LEVELS))) is not None:
            self._record.max_stack_level = level
        if (reserved := _whole_number(values.get(RESERVED_IDS))) is not None:
            self._record.highest_reserved_id = reserved
        return Outcome.SET

    def _set_interval(self) -> Script[Outcome]:
        interval_s = self._settings.meter_interval_s
        outcome = yield from self._ensure(INTERVAL, str(interval_s))
        if outcome is not Outcome.SET:
            self._complain("interval", f"will not send meter values every {interval_s} s; set that on the charger")
        return outcome

    def _set_measurands(self) -> Script[Outcome]:
        """Adds to what the installer has chosen, and replaces that only where the station takes no longer list."""
        setting = ((yield from self._read(MEASURANDS)) or {}).get(MEASURANDS)
        present = [each.strip() for each in setting.value.split(",") if each.strip()] if setting else []
        outcome = Outcome.FIXED if setting and setting.readonly else Outcome.REFUSED
        for wanted in measurand_lists(self._chargers):
            missing = [each for each in wanted if each not in present]
            if not missing:
                return Outcome.SET
            extended = present + missing
            for measurands in [extended] if len(extended) == len(wanted) else [extended, wanted]:
                # Some stations call a single unknown measurand "not supported", so a shorter list is tried then too.
                if outcome is Outcome.SILENT or (setting and setting.readonly):
                    break
                outcome = yield from self._write(MEASURANDS, ",".join(measurands))
                if outcome is Outcome.SET:
                    return outcome
        self._complain("measurands", f"will not meter {POWER}; set that on the charger")
        return outcome

    def _set_offline_keys(self) -> Script[Outcome]:
        """Lets the station accept, while the gateway is away, the tags that the gateway would accept."""
        unknown_tags = "true" if self._settings.accept_unknown_tags else "false"
        worst = Outcome.SET
        for key, value in ((CACHE_TAGS, "true"), (KNOWN_TAGS_OFFLINE, "true"), (UNKNOWN_TAGS_OFFLINE, unknown_tags)):
            outcome = yield from self._ensure(key, value)
            if outcome is Outcome.SET:
                continue
            name = key.name if self._version == "1.6" else f"{key.component}.{key.variable}"
            self._complain(key.name, f"will not set {name} to {value}; test whether cards work with the gateway down")
            if outcome is Outcome.SILENT:
                return outcome
            if outcome is Outcome.REFUSED:
                worst = outcome
        return worst

    def _ensure(self, key: Key, value: str) -> Script[Outcome]:
        setting = ((yield from self._read(key)) or {}).get(key)
        if setting and setting.value.strip().lower() == value:
            return Outcome.SET
        if setting and setting.readonly:
            return Outcome.FIXED
        return (yield from self._write(key, value))

    def _read(self, *keys: Key) -> Script[dict[Key, Setting] | None]:
        """Returns those of the keys that the station has, or None if it does not answer."""
        if self._version == "1.6":
            answer = yield "GetConfiguration", {"key": [key.name for key in keys]}
        else:
            answer = yield "GetVariables", {"getVariableData": [key.address for key in keys]}
        if answer.get("status") == UNANSWERED:
            return None
        settings = Settings.model_validate(answer).found or ()
        found = {key: each for key in keys for each in settings if key.is_called(each.name)}
        if answer.get("error") and len(keys) > 1:  # A station may limit how many keys one request names.
            for key in keys:
                found |= (yield from self._read(key)) or {}
        return found

    def _write(self, key: Key, value: str) -> Script[Outcome]:
        if self._version == "1.6":
            answer = yield "ChangeConfiguration", {"key": key.name, "value": value}
        else:
            answer = yield "SetVariables", {"setVariableData": [key.address | {"attributeValue": value}]}
        status: Any = answer.get("status")
        match answer:
            case {"setVariableResult": [{"attributeStatus": given}, *_]}:
                status = given
        if status in (ACCEPTED, "RebootRequired"):
            return Outcome.SET
        if status in (*UNSUPPORTED, "UnknownComponent", "UnknownVariable"):
            return Outcome.FIXED
        return Outcome.SILENT if status == UNANSWERED else Outcome.REFUSED


def _whole_number(text: str | None) -> int | None:
    return int(text) if text and text.isascii() and text.isdecimal() and len(text) <= 10 else None

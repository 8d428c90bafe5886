"""A station's configuration: the capabilities that are read from it, and the metering and offline keys that are set."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from voltyard.adapters.ocpp.messages import ConfigurationResponse, ConfigurationValue, Json
from voltyard.adapters.ocpp.outgoing.calls import (
    ACCEPTED,
    UNANSWERED,
    UNSUPPORTED,
    Backoff,
    CallSequence,
    OutgoingCall,
    SequenceRunner,
)
from voltyard.adapters.ocpp.state import StationState
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.site.equipment import Charger
from voltyard.controller.site.integrations.ocpp import Ocpp

FIRST_RETRY_S, LONGEST_RETRY_S = 30.0, 6 * 3600.0
"""Some stations refuse changes just after a boot, or during a transaction. Others always do."""


@dataclass(frozen=True, slots=True)
class ConfigurationKey:
    """A configuration key of OCPP 1.6, and the component and variable that take its place in 2.x."""

    name: str
    component: str
    variable: str

    def has_name(self, name: str) -> bool:
        return name.lower() in (self.name.lower(), self.variable.lower())

    @property
    def address(self) -> Json:
        """The part of an OCPP 2.x payload that names the variable."""
        return {"component": {"name": self.component}, "variable": {"name": self.variable}}


UNIT = ConfigurationKey("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr", "RateUnit")
STACK_LEVELS = ConfigurationKey("ChargeProfileMaxStackLevel", "SmartChargingCtrlr", "ProfileStackLevel")
RESERVED_IDS = ConfigurationKey("", "SmartChargingCtrlr", "MaxExternalConstraintsId")
INTERVAL = ConfigurationKey("MeterValueSampleInterval", "SampledDataCtrlr", "TxUpdatedInterval")
MEASURANDS = ConfigurationKey("MeterValuesSampledData", "SampledDataCtrlr", "TxUpdatedMeasurands")
CACHE_TAGS = ConfigurationKey("AuthorizationCacheEnabled", "AuthCacheCtrlr", "Enabled")
KNOWN_TAGS_OFFLINE = ConfigurationKey("LocalAuthorizeOffline", "AuthCtrlr", "LocalAuthorizeOffline")
UNKNOWN_TAGS_OFFLINE = ConfigurationKey("AllowOfflineTxForUnknownId", "AuthCtrlr", "OfflineTxForUnknownIdEnabled")

POWER, ENERGY, CURRENT = "Power.Active.Import", "Energy.Active.Import.Register", "Current.Import"


class StepOutcome(Enum):
    """What came of one step of the configuration. The last two are worth another try."""

    SET = auto()
    UNCHANGEABLE = auto()
    """The station lacks the key, or does not let it be changed."""
    REFUSED = auto()
    NO_RESPONSE = auto()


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


class Configurator:
    """Goes over a station's keys, at growing gaps, until each is as wanted or cannot be changed.

    Each connection and each boot gets a new one.
    """

    def __init__(
        self,
        *,
        chargers: Sequence[Charger],
        settings: Ocpp,
        version: str,
        state: StationState,
        log: ThrottledLog,
    ) -> None:
        self._chargers = chargers
        self._settings = settings
        self._version = version
        self._state = state
        self._log = log
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._runner: SequenceRunner | None = None
        self._is_complete = False

    def next_call(self, now: float) -> OutgoingCall | None:
        """Returns the next call. The very first reads the capabilities that profiles must fit."""
        if self._is_complete or self._backoff.is_waiting(now):
            return None
        self._runner = self._runner or SequenceRunner(self._configure(), self._on_finish)
        return self._runner.next_call()

    def _on_finish(self, succeeded: bool, now: float) -> None:
        self._runner = None
        self._is_complete = succeeded
        if not succeeded:
            self._backoff.record_failure(now)

    def _configure(self) -> CallSequence[bool]:
        outcome = yield from self._read_capabilities()
        outcomes = [outcome]
        if self._chargers[0].ocpp.configure:
            for step in (self._set_interval, self._set_measurands, self._set_offline_keys):
                outcome = yield from step()
                outcomes.append(outcome)
        return all(outcome in (StepOutcome.SET, StepOutcome.UNCHANGEABLE) for outcome in outcomes)

    def _read_capabilities(self) -> CallSequence[StepOutcome]:
        """Reads the unit, the highest stack level and the reserved profile ids into the station's state."""
        keys = (UNIT, STACK_LEVELS, RESERVED_IDS) if self._version == "2.1" else (UNIT, STACK_LEVELS)
        found = yield from self._read(*keys)
        if found is None:
            return StepOutcome.NO_RESPONSE
        values = {key: setting.value.strip() for key, setting in found.items()}
        units = {each.strip().lower() for each in values.get(UNIT, "").split(",")}
        if units & {"w", "power"}:
            self._state.unit = "W"
        elif units & {"a", "current"}:
            self._state.unit = "A"
        if (level := _whole_number(values.get(STACK_LEVELS))) is not None:
            self._state.max_stack_level = level
        if (reserved := _whole_number(values.get(RESERVED_IDS))) is not None:
            self._state.highest_reserved_id = reserved
        return StepOutcome.SET

    def _set_interval(self) -> CallSequence[StepOutcome]:
        interval_s = self._settings.meter_interval_s
        outcome = yield from self._ensure(INTERVAL, str(interval_s))
        if outcome is not StepOutcome.SET:
            self._log.warning("interval", f"will not send meter values every {interval_s} s; set that on the charger")
        return outcome

    def _set_measurands(self) -> CallSequence[StepOutcome]:
        """Adds to what the installer has chosen, and replaces that only where the station takes no longer list."""
        setting = yield from self._read_one(MEASURANDS)
        present = [each.strip() for each in setting.value.split(",") if each.strip()] if setting else []
        outcome = StepOutcome.UNCHANGEABLE if setting and setting.readonly else StepOutcome.REFUSED
        for wanted in measurand_lists(self._chargers):
            missing = [each for each in wanted if each not in present]
            if not missing:
                return StepOutcome.SET
            extended = present + missing
            candidates = [extended] if len(extended) == len(wanted) else [extended, wanted]
            for measurands in candidates:
                # Some stations call a single unknown measurand "not supported", so a shorter list is tried then too.
                if outcome is StepOutcome.NO_RESPONSE or (setting and setting.readonly):
                    break
                outcome = yield from self._write(MEASURANDS, ",".join(measurands))
                if outcome is StepOutcome.SET:
                    return outcome
        self._log.warning("measurands", f"will not meter {POWER}; set that on the charger")
        return outcome

    def _set_offline_keys(self) -> CallSequence[StepOutcome]:
        """Lets the station accept, while the gateway is away, the tags that the gateway would accept."""
        unknown_tags = "true" if self._settings.accept_unknown_tags else "false"
        worst = StepOutcome.SET
        for key, value in ((CACHE_TAGS, "true"), (KNOWN_TAGS_OFFLINE, "true"), (UNKNOWN_TAGS_OFFLINE, unknown_tags)):
            outcome = yield from self._ensure(key, value)
            if outcome is StepOutcome.SET:
                continue
            name = key.name if self._version == "1.6" else f"{key.component}.{key.variable}"
            self._log.warning(
                key.name, f"will not set {name} to {value}; test whether cards work with the gateway down"
            )
            if outcome is StepOutcome.NO_RESPONSE:
                return outcome
            if outcome is StepOutcome.REFUSED:
                worst = outcome
        return worst

    def _ensure(self, key: ConfigurationKey, value: str) -> CallSequence[StepOutcome]:
        """Writes the key, unless it has that value already or is read-only."""
        setting = yield from self._read_one(key)
        if setting and setting.value.strip().lower() == value:
            return StepOutcome.SET
        if setting and setting.readonly:
            return StepOutcome.UNCHANGEABLE
        return (yield from self._write(key, value))

    def _read_one(self, key: ConfigurationKey) -> CallSequence[ConfigurationValue | None]:
        found = yield from self._read(key)
        return found.get(key) if found else None

    def _read(self, *keys: ConfigurationKey) -> CallSequence[dict[ConfigurationKey, ConfigurationValue] | None]:
        """Returns those of the keys that the station has, or None if it does not answer."""
        if self._version == "1.6":
            response = yield "GetConfiguration", {"key": [key.name for key in keys]}
        else:
            response = yield "GetVariables", {"getVariableData": [key.address for key in keys]}
        if response.get("status") == UNANSWERED:
            return None
        settings = ConfigurationResponse.model_validate(response).found or ()
        found = {key: each for key in keys for each in settings if key.has_name(each.name)}
        if response.get("error") and len(keys) > 1:  # A station may limit how many keys one request names.
            for key in keys:
                setting = yield from self._read_one(key)
                if setting:
                    found[key] = setting
        return found

    def _write(self, key: ConfigurationKey, value: str) -> CallSequence[StepOutcome]:
        if self._version == "1.6":
            response = yield "ChangeConfiguration", {"key": key.name, "value": value}
        else:
            response = yield "SetVariables", {"setVariableData": [key.address | {"attributeValue": value}]}
        status: Any = response.get("status")
        match response:
            case {"setVariableResult": [{"attributeStatus": given}, *_]}:
                status = given
        if status in (ACCEPTED, "RebootRequired"):
            return StepOutcome.SET
        if status in (*UNSUPPORTED, "UnknownComponent", "UnknownVariable"):
            return StepOutcome.UNCHANGEABLE
        return StepOutcome.NO_RESPONSE if status == UNANSWERED else StepOutcome.REFUSED


def _whole_number(text: str | None) -> int | None:
    return int(text) if text and text.isascii() and text.isdecimal() and len(text) <= 10 else None

"""Charging profiles, as each version of OCPP spells them."""

from dataclasses import dataclass, replace
from math import floor
from typing import Literal

from voltyard.adapters.ocpp.clock import write_time
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import Request
from voltyard.controller.site.equipment import LARGEST_AC_KW, LOWEST_DC_V, Charger
from voltyard.controller.timebase import DAY_S

Unit = Literal["W", "A"]
DEFAULT, TRANSACTION = "TxDefaultProfile", "TxProfile"
BACKDATE_S = 60
"""So that a charger whose clock lags a little does not wait for the start."""
FIRST_ID = 865_927_000
"""A profile replaces any other with its id, even an installer's maximum profile. People and tools count from 1."""
LAST_FIRST_ID = 2**31 - 201
"""The ids of 100 connectors must fit a signed 32-bit integer."""
USUAL_PHASES = 3
"""What OCPP assumes of an AC charger where a period names no number of phases."""


def first_id_above(highest_reserved_id: int | None) -> int:
    return min(max(FIRST_ID, (highest_reserved_id or 0) + 1), LAST_FIRST_ID)


def watts_per_amp(charger: Charger, phases: int | None = None) -> float:
    """Returns the power of one amp of limit, for a vehicle that draws on so many phases."""
    own = charger.ocpp
    if not charger.is_dc:
        return own.voltage_v * (phases or charger.phase_count)
    # A high voltage alone may be an AC post's voltage between phases, where one conductor would triple the power.
    is_surely_dc = charger.dc or charger.max_charge_kw > LARGEST_AC_KW
    has_battery_voltage = own.voltage_v > LOWEST_DC_V
    return own.voltage_v * (1 if is_surely_dc and has_battery_voltage else own.phases)


def clear_request(version: str, purpose: str, connector: int | None = None, stack_level: int | None = None) -> Request:
    """Returns a request that clears by purpose. Clearing by id could remove an installer's maximum profile."""
    where = "connectorId" if version == "1.6" else "evseId"
    wanted = {"chargingProfilePurpose": purpose, where: connector, "stackLevel": stack_level}
    criteria = {key: value for key, value in wanted.items() if value is not None}
    return "ClearChargingProfile", criteria if version == "1.6" else {"chargingProfileCriteria": criteria}


def bounds_discharge(request: Request) -> bool:
    """Returns whether the first period of this OCPP 2.1 profile has a discharge limit."""
    schedule = request[1]["chargingProfile"]["chargingSchedule"][0]
    return "dischargeLimit" in schedule["chargingSchedulePeriod"][0]


@dataclass(frozen=True, slots=True, kw_only=True)
class Schedule:
    """One power for a while, and the fallback after it. Times are by the station's clock."""

    power_kw: float
    phases: int | None
    until: float
    fallback_kw: float
    end: float
    """When the profile expires. Where that is `until`, the default profile provides the fallback."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Profiles:
    """Writes one connector's profiles."""

    charger: Charger
    version: str
    unit: Unit
    stack_level: int
    first_id: int
    two_way: bool
    """Whether a pause is a setpoint of zero. A limit of zero bounds only charging, and a vehicle may then feed back."""
    names_phases: bool = True

    def variants(self) -> list["Profiles"]:
        """Returns this form, and then the plainer ones to try on a station that refuses it."""
        without_phases = replace(self, names_phases=False)
        return [self, without_phases, replace(self, two_way=False), replace(without_phases, two_way=False)]

    def limit(self, power_kw: float, phases: int | None = None) -> float:
        """Returns the power in the charger's unit, rounded towards zero."""
        own = self.charger.ocpp
        size = 1000 * (power_kw * own.efficiency if power_kw > 0 else -power_kw / own.efficiency)
        if self.unit == "A":
            size /= watts_per_amp(self.charger, phases)
        in_tenths = self.unit == "A" and not own.whole_amps
        size = floor(size * 10 + 1e-6) / 10 if in_tenths else floor(size + 1e-6)
        return -size if power_kw < 0 and size else size

    def default(self, fallback_kw: float, now: float, *, relative: bool, stack_level: int) -> Request:
        """Returns the lasting profile. A relative one holds whatever the clock shows, even 1970 after a power cut."""
        timing = {} if relative else {"startSchedule": write_time(now - DAY_S)}
        return self._request(DEFAULT, stack_level, timing, [self._period(0, fallback_kw)])

    def lease(self, schedule: Schedule, now: float, transaction_id: str | None, started: float) -> Request:
        """Returns the profile that carries a setpoint, for a transaction that began at `started`."""
        kind = self.charger.ocpp.profile
        start = started if kind == "relative" else floor(now) - BACKDATE_S
        timing: Json = {} if kind == "relative" else {"startSchedule": write_time(start)}
        periods = [self._period(0, schedule.power_kw, schedule.phases)]
        if kind == "default" or schedule.end > schedule.until:
            periods.append(self._period(max(floor(schedule.until - start), 1), schedule.fallback_kw))
        if kind == "default":
            return self._request(DEFAULT, 0, timing, periods)
        timing["duration"] = max(floor(schedule.end - start), 1)
        validity: Json = {"validTo": write_time(schedule.end)}
        if transaction_id is not None:
            validity["transactionId"] = int(transaction_id) if self.version == "1.6" else transaction_id
        return self._request(TRANSACTION, self.stack_level, timing, periods, validity)

    def clear_lease(self) -> Request:
        """Returns a request that clears whatever has the lease's purpose and stack level on this connector."""
        own = self.charger.ocpp
        if own.profile == "default":
            return clear_request(self.version, DEFAULT, own.connector, 0)
        return clear_request(self.version, TRANSACTION, own.connector, self.stack_level)

    def _period(self, start_s: int, power_kw: float, phases: int | None = None) -> Json:
        limit = self.limit(power_kw, phases)
        period: Json = {"startPeriod": start_s, "limit": max(limit, 0)}
        phase_count = phases or self.charger.phase_count
        phases_matter = self.unit == "A" or phase_count != USUAL_PHASES
        if self.names_phases and phases_matter and not self.charger.is_dc:
            period["numberPhases"] = phase_count
        if limit < 0 or (limit == 0 and self.two_way):
            period |= {"operationMode": "CentralSetpoint", "setpoint": limit, "dischargeLimit": limit}
        return period

    def _request(
        self, purpose: str, stack_level: int, timing: Json, periods: list[Json], validity: Json | None = None
    ) -> Request:
        # Each connector has two ids of its own, so a new profile replaces the last and none pile up.
        connector = self.charger.ocpp.connector
        default_id = self.first_id + 2 * (connector - 1)
        number = default_id if purpose == DEFAULT else default_id + 1
        profile = {
            "stackLevel": stack_level,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": "Absolute" if "startSchedule" in timing else "Relative",
        } | (validity or {})
        schedule = timing | {"chargingRateUnit": self.unit, "chargingSchedulePeriod": periods}
        if self.version == "1.6":
            profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
            return "SetChargingProfile", {"connectorId": connector, "csChargingProfiles": profile}
        profile |= {"id": number, "chargingSchedule": [{"id": number} | schedule]}
        return "SetChargingProfile", {"evseId": connector, "chargingProfile": profile}

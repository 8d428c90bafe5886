"""The payloads of charging profiles, in each version of OCPP. All times here are by the station's clock."""

from dataclasses import dataclass, replace
from math import floor

from voltyard.adapters.ocpp.clock import format_timestamp
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.metering.meter import watts_per_amp
from voltyard.adapters.ocpp.outgoing.calls import Request
from voltyard.adapters.ocpp.state import RateUnit
from voltyard.controller.site.equipment import Charger
from voltyard.controller.timebase import DAY_S

TX_DEFAULT_PROFILE = "TxDefaultProfile"
TX_PROFILE = "TxProfile"
WHOLE_STATION = 0
"""The connector or EVSE number that stands for the station itself."""
BACKDATE_S = 60
"""A schedule starts this long ago, so that a charger whose clock lags a little does not wait for the start."""
FIRST_ID = 865_927_000
"""A profile replaces any other with its id, even an installer's maximum profile. People and tools count from 1."""
HIGHEST_FIRST_ID = 2**31 - 201
"""The ids of 100 connectors must fit a signed 32-bit integer."""
DEFAULT_PHASES = 3
"""What OCPP assumes of an AC charger where a period names no number of phases."""
FLOAT_ERROR = 1e-6
"""This is added before rounding down, so that a floating-point error does not cost a whole step."""


def first_id_above(highest_reserved_id: int | None) -> int:
    """Returns the lowest profile id for the gateway to use on a station."""
    return min(max(FIRST_ID, (highest_reserved_id or 0) + 1), HIGHEST_FIRST_ID)


def clear_request(version: str, purpose: str, connector: int | None = None, stack_level: int | None = None) -> Request:
    """Returns a request that clears by purpose. Clearing by id could remove an installer's maximum profile."""
    connector_key = "connectorId" if version == "1.6" else "evseId"
    wanted = {"chargingProfilePurpose": purpose, connector_key: connector, "stackLevel": stack_level}
    criteria = {key: value for key, value in wanted.items() if value is not None}
    return "ClearChargingProfile", criteria if version == "1.6" else {"chargingProfileCriteria": criteria}


def has_discharge_limit(request: Request) -> bool:
    """Returns whether the first period of this OCPP 2.1 profile has a discharge limit."""
    _, payload = request
    schedule = payload["chargingProfile"]["chargingSchedule"][0]
    return "dischargeLimit" in schedule["chargingSchedulePeriod"][0]


@dataclass(frozen=True, slots=True, kw_only=True)
class LeaseSchedule:
    """A charging schedule that allows `power_kw` up to `until`, and the fallback power after that."""

    power_kw: float
    phases: int | None
    until: float
    fallback_kw: float
    expires_at: float
    """When the profile expires. Where that is `until`, the default profile provides the fallback."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ProfileBuilder:
    """Builds the SetChargingProfile requests for one connector, in one of the forms that a station may accept."""

    charger: Charger
    version: str
    unit: RateUnit
    stack_level: int
    first_id: int
    two_way: bool
    """Whether a pause is a setpoint of zero. A limit of zero bounds only charging, and a vehicle may then discharge."""
    names_phases: bool = True
    """Whether a period has `numberPhases` where the number of phases matters."""

    def variants(self) -> list["ProfileBuilder"]:
        """Returns this builder, and then those of the plainer forms to try on a station that refuses its profiles."""
        without_phases = replace(self, names_phases=False)
        return [self, without_phases, replace(self, two_way=False), replace(without_phases, two_way=False)]

    def limit(self, power_kw: float, phases: int | None = None) -> float:
        """Returns a power on the AC side as a limit in the charger's unit, rounded towards zero."""
        settings = self.charger.ocpp
        size = 1000 * (power_kw * settings.efficiency if power_kw > 0 else -power_kw / settings.efficiency)
        if self.unit == "A":
            size /= watts_per_amp(self.charger, phases)
        in_tenths = self.unit == "A" and not settings.whole_amps
        size = floor(size * 10 + FLOAT_ERROR) / 10 if in_tenths else floor(size + FLOAT_ERROR)
        return -size if power_kw < 0 and size else size

    def default_request(self, fallback_kw: float, station_now: float, *, relative: bool, stack_level: int) -> Request:
        """Returns the default profile. A relative one holds whatever the clock shows, even 1970 after a power cut."""
        timing = {} if relative else {"startSchedule": format_timestamp(station_now - DAY_S)}
        return self._request(TX_DEFAULT_PROFILE, stack_level, timing, [self._period(0, fallback_kw)])

    def lease_request(
        self, schedule: LeaseSchedule, station_now: float, transaction_id: str | None, started_at: float
    ) -> Request:
        """Returns the profile that carries a setpoint, for a transaction that began at `started_at`."""
        kind = self.charger.ocpp.profile
        start = started_at if kind == "relative" else floor(station_now) - BACKDATE_S
        timing: Json = {} if kind == "relative" else {"startSchedule": format_timestamp(start)}
        periods = [self._period(0, schedule.power_kw, schedule.phases)]
        if kind == "default" or schedule.expires_at > schedule.until:
            fallback_start_s = max(floor(schedule.until - start), 1)
            periods.append(self._period(fallback_start_s, schedule.fallback_kw))
        if kind == "default":
            return self._request(TX_DEFAULT_PROFILE, 0, timing, periods)
        timing["duration"] = max(floor(schedule.expires_at - start), 1)
        validity: Json = {"validTo": format_timestamp(schedule.expires_at)}
        if transaction_id is not None:
            validity["transactionId"] = int(transaction_id) if self.version == "1.6" else transaction_id
        return self._request(TX_PROFILE, self.stack_level, timing, periods, validity)

    def clear_lease_request(self) -> Request:
        """Returns a request that clears whatever has the lease's purpose and stack level on this connector."""
        settings = self.charger.ocpp
        if settings.profile == "default":
            return clear_request(self.version, TX_DEFAULT_PROFILE, settings.connector, stack_level=0)
        return clear_request(self.version, TX_PROFILE, settings.connector, self.stack_level)

    def _period(self, start_s: int, power_kw: float, phases: int | None = None) -> Json:
        limit = self.limit(power_kw, phases)
        period: Json = {"startPeriod": start_s, "limit": max(limit, 0)}
        phase_count = phases or self.charger.phase_count
        phases_matter = self.unit == "A" or phase_count != DEFAULT_PHASES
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
        profile_id = default_id if purpose == TX_DEFAULT_PROFILE else default_id + 1
        profile = {
            "stackLevel": stack_level,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": "Absolute" if "startSchedule" in timing else "Relative",
        } | (validity or {})
        schedule = timing | {"chargingRateUnit": self.unit, "chargingSchedulePeriod": periods}
        if self.version == "1.6":
            profile |= {"chargingProfileId": profile_id, "chargingSchedule": schedule}
            return "SetChargingProfile", {"connectorId": connector, "csChargingProfiles": profile}
        profile |= {"id": profile_id, "chargingSchedule": [{"id": profile_id} | schedule]}
        return "SetChargingProfile", {"evseId": connector, "chargingProfile": profile}

"""Charging profiles, as each version of OCPP spells them."""

from dataclasses import dataclass
from math import floor
from typing import Literal

from adapters.gateway.ocpp.clock import write_time
from adapters.gateway.ocpp.incoming.messages import Json
from controller.site.outside.ocpp import OcppCharger
from controller.timebase import DAY_S

Unit = Literal["W", "A"]
BACKDATE_S = 60
"""So that a charger whose clock lags a little does not wait for the start."""


@dataclass(frozen=True, slots=True)
class Profiles:
    """For one connector. Times are by the station's clock."""

    settings: OcppCharger
    version: str
    unit: Unit
    stack_level: int

    def limit(self, power_kw: float) -> float:
        """In the charger's unit, rounded towards zero."""
        own = self.settings
        size = 1000 * (power_kw * own.efficiency if power_kw > 0 else -power_kw / own.efficiency)
        if self.unit == "A":
            size /= own.phases * own.voltage_v
        size = floor(size * 10 + 1e-6) / 10 if self.unit == "A" and not own.whole_amps else floor(size + 1e-6)
        return -size if power_kw < 0 and size else size

    def default(self, fallback_kw: float, now: float, *, relative: bool) -> Json:
        """A relative one holds whatever the clock shows, even 1970 after a power cut."""
        schedule = {} if relative else {"startSchedule": write_time(now - DAY_S)}
        return self._request("TxDefaultProfile", schedule, [self._period(0, fallback_kw)])

    def lease(
        self, power_kw: float, fallback_kw: float, now: float, until: float, transaction: str | None, started: float
    ) -> Json:
        start, end, periods = floor(now) - BACKDATE_S, floor(until), [self._period(0, power_kw)]
        schedule: Json = {"startSchedule": write_time(start)}
        if self.settings.profile == "default":
            return self._request("TxDefaultProfile", schedule, [*periods, self._period(end - start, fallback_kw)])
        schedule["duration"] = end - start
        if self.settings.profile == "relative":
            schedule = {"duration": max(floor(until - started), 1)}
        more: Json = {"validTo": write_time(end)}
        if transaction is not None:
            more["transactionId"] = int(transaction) if self.version == "1.6" else transaction
        return self._request("TxProfile", schedule, periods, more)

    def _period(self, start_s: int, power_kw: float) -> Json:
        limit = self.limit(power_kw)
        period: Json = {"startPeriod": start_s, "limit": max(limit, 0)}
        if self.unit == "A":
            period["numberPhases"] = self.settings.phases
        if limit < 0:
            period |= {"operationMode": "CentralSetpoint", "setpoint": limit, "dischargeLimit": limit}
        return period

    def _request(self, purpose: str, schedule: Json, periods: list[Json], more: Json | None = None) -> Json:
        # Each connector has two ids of its own, so a new profile replaces the last and none pile up.
        connector, lasting = self.settings.connector, purpose == "TxDefaultProfile"
        number = 2 * connector - lasting
        profile = {
            "stackLevel": 0 if lasting else self.stack_level,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": "Absolute" if "startSchedule" in schedule else "Relative",
        } | (more or {})
        schedule = schedule | {"chargingRateUnit": self.unit, "chargingSchedulePeriod": periods}
        if self.version == "1.6":
            profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
            return {"connectorId": connector, "csChargingProfiles": profile}
        profile |= {"id": number, "chargingSchedule": [{"id": number} | schedule]}
        return {"evseId": connector, "chargingProfile": profile}

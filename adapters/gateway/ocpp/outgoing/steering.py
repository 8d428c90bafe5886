"""Which profile a connector needs next: a lasting default, and over it a lease that carries the setpoint."""

from dataclasses import dataclass
from math import floor, inf

from adapters.gateway.ocpp.complaints import Complaints
from adapters.gateway.ocpp.connector import Connector
from adapters.gateway.ocpp.incoming.messages import Json
from adapters.gateway.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, UNANSWERED, Job
from adapters.gateway.ocpp.outgoing.profiles import Profiles
from controller.commands import Setpoint
from controller.site import Site

RESERVE = 0.3
"""Share of `setpoint_valid_s` that is left when a lease is renewed. Every other renewal is then never written."""
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
DISCHARGE_RETRY_S = 900.0


@dataclass(frozen=True, slots=True)
class Lease:
    power_kw: float
    until: float
    terms: tuple[object, ...]
    """All else that it was written for."""


class Steering:
    def __init__(self, connector: Connector, site: Site, complain: Complaints) -> None:
        self.connector, self._complain = connector, complain
        self._valid_s, self._deadband_kw = site.control.setpoint_valid_s, site.ocpp.deadband_kw
        self.fallback_kw = connector.charger.fallback_kw
        self.changed_at = -inf
        """When it last took a new power."""
        self.sent_at = -inf
        self.held: Lease | None = None
        self._wanted: Setpoint | None = None
        self._failed: Lease | None = None
        self._fault: str | None = None
        self._retry_at, self._retry_s = -inf, FIRST_RETRY_S
        self._no_discharge = -1, -inf
        """In which stay, and until when."""

    def obey(self, setpoint: Setpoint, now: float) -> None:
        if self._wanted is None or setpoint.time >= self._wanted.time or self._wanted.time > now + 1:
            self._wanted = setpoint
            self.fallback_kw = min(setpoint.fallback_kw, self.connector.charger.max_charge_kw)

    def rewrite(self) -> None:
        self.held, self._failed, self._retry_s = None, None, FIRST_RETRY_S

    def release(self) -> None:
        """The vehicle has gone, and the next must not inherit its power."""
        self.rewrite()
        self._fault = None
        if self._wanted and self._wanted.power_kw:
            self._wanted = None

    def fault(self, version: str, now: float) -> str | None:
        if self._wanted is None or now >= self._wanted.valid_until:
            return None
        return self._fault or ("no-discharge" if self._wanted.power_kw < self._power_kw(version, now) <= 0 else None)

    def due(self, profiles: Profiles, ahead_s: float, now: float) -> Lease | None:
        wanted, transaction = self._wanted, self.connector.transaction
        if wanted is None or transaction is None or not transaction.plugged:
            return None
        until = floor(wanted.valid_until + ahead_s) - ahead_s
        if until <= now or (transaction.id is None and profiles.version != "1.6"):
            return None
        terms = self.connector.stays, transaction.id, profiles, ahead_s, self.fallback_kw
        lease = Lease(self._power_kw(profiles.version, now), until, terms)
        if (failed := self._failed) and failed.terms == terms and 0 < self._retry_at - now <= LONGEST_RETRY_S:
            return lease if lease.power_kw < failed.power_kw else None
        return None if self._serves(lease, profiles, now) else lease

    def is_cut(self, lease: Lease) -> bool:
        """With no lease known to hold, anything may be one. A mere retry is not."""
        if self._failed and self._failed.terms == lease.terms:
            return lease.power_kw < self._failed.power_kw
        held = self.held
        return held is None or held.terms != lease.terms or not 0 <= held.power_kw <= lease.power_kw

    def job(self, lease: Lease, profiles: Profiles, ahead_s: float, now: float) -> Job:
        transaction, before, is_cut = self.connector.transaction, self.held, self.is_cut(lease)
        assert transaction
        times = now + ahead_s, round(lease.until + ahead_s)
        payload = profiles.lease(
            lease.power_kw, self.fallback_kw, *times, transaction.id, transaction.started + ahead_s
        )
        self.held, self._failed, self.sent_at = lease, None, now

        def done(answer: Json, now: float) -> None:
            status = answer.get("status")
            if status == ACCEPTED:
                self._fault, self._retry_s = None, FIRST_RETRY_S
                if before is None or before.power_kw != lease.power_kw or before.until < now:
                    self.changed_at = now
                return
            self.held = None
            if status == OVERTAKEN:
                return
            name = self.connector.charger.id
            self._complain(f"profile {name}", f"the profile for {lease.power_kw:g} kW at {name} got {answer}")
            if lease.power_kw < 0:
                self._no_discharge = self.connector.stays, now + DISCHARGE_RETRY_S
                return
            self._fault = "unanswered" if status == UNANSWERED else "rejected"
            self._failed, self._retry_at = lease, now + self._retry_s
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

        return Job("SetChargingProfile", payload, done, is_cut)

    def _power_kw(self, version: str, now: float) -> float:
        """A discharge that cannot be had becomes a pause: before 2.1, a negative limit may be read as anything."""
        assert self._wanted
        charger, (stay, refused_until) = self.connector.charger, self._no_discharge
        refused = self.connector.record.needs.one_way or (stay == self.connector.stays and now < refused_until)
        least_kw = -charger.max_discharge_kw if version == "2.1" and not refused else 0.0
        return min(max(self._wanted.power_kw, least_kw), charger.max_charge_kw)

    def _serves(self, lease: Lease, profiles: Profiles, now: float) -> bool:
        """Whether the lease that the charger holds will do in place of this one."""
        held, above = self.held, lease.power_kw > self.fallback_kw
        if held is None or held.terms != lease.terms or held.until > lease.until:
            return False
        same = profiles.limit(held.power_kw) == profiles.limit(lease.power_kw)
        small_raise = held.power_kw > 0 and 0 < lease.power_kw - held.power_kw < self._deadband_kw
        if not (same or small_raise) or (held.power_kw > self.fallback_kw) != above:
            return False
        # Whenever the gateway dies, a lease below the fallback must outlast every lease above it.
        reserve_s = self._valid_s * (RESERVE if above else 1 + RESERVE)
        return held.until == lease.until or held.until - now > reserve_s

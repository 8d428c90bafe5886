"""The lease: a charging profile that carries the controller's setpoint, overrides the default profile, and expires.

If the gateway or the network fails, the lease runs out and the charger returns to its fallback power by itself.
"""

from dataclasses import dataclass, replace
from math import floor, inf

from voltyard.adapters.ocpp.connector import Connector
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import (
    ACCEPTED,
    PREEMPTED,
    REJECTED,
    UNANSWERED,
    Backoff,
    OutgoingCall,
    Request,
    is_duplicate,
    reason_code,
)
from voltyard.adapters.ocpp.outgoing.profiles import LeaseSchedule, ProfileBuilder, has_discharge_limit
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S

RENEWAL_RESERVE = 0.3
"""The share of `setpoint_valid_s` that is left when a lease is renewed.

With it, only every second renewal of a steady setpoint is written to the charger's flash.
"""
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
DISCHARGE_RETRY_S = 900.0
CONTROLLER_LAG_S = 5.0
"""The controller learns of a new transaction within this time. Until then, its "unplugged" is about the time before."""
NEGOTIATED_EXTENSION = 5
"""Under ISO 15118, a lease below the fallback runs this many times `setpoint_valid_s` past its setpoint.

Each renewal there is a renegotiation, and drawing less than the fallback for longer overloads nothing.
"""


@dataclass(frozen=True, slots=True, kw_only=True)
class LeaseTerms:
    """All that a lease depends on apart from its power and its end. If any of it changes, a new lease is written."""

    transaction_count: int
    transaction_id: str | None
    builder: ProfileBuilder
    clock_ahead_s: float
    fallback_kw: float
    phases: int | None
    is_negotiated: bool
    """Whether the vehicle has sent its charging needs under ISO 15118."""
    departure: float | None


@dataclass(frozen=True, slots=True)
class Lease:
    """A power that the charger is allowed until a time by the gateway's clock."""

    power_kw: float
    until: float
    terms: LeaseTerms

    def differs_only_in_time(self, other: "Lease") -> bool:
        return self.power_kw == other.power_kw and self.terms == other.terms


@dataclass(slots=True)
class LeaseAttempt:
    """The progress of a lease that is being sent in one form after another."""

    lease: Lease
    refused_forms: int = 0
    must_clear: bool = False
    has_cleared: bool = False


class LeaseWriter:
    """Turns one connector's setpoints into leases, and tracks which of them the station has."""

    def __init__(self, connector: Connector, site: Site, log: ThrottledLog) -> None:
        self.connector = connector
        self._log = log
        self._setpoint_valid_s = site.control.setpoint_valid_s
        self._deadband_kw = site.ocpp.deadband_kw
        self.changed_at = -inf
        """When the station last accepted a new power."""
        self.sent_at = -inf
        self._setpoint: Setpoint | None = None
        self._setpoint_stay: int | None = None
        """The connector's `stay_count` when the setpoint arrived."""
        self._sent: Lease | None = None
        self._accepted: Lease | None = None
        self._attempt: LeaseAttempt | None = None
        self._failed: Lease | None = None
        self._failure: str | None = None
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._vehicle_awaits_profile = False
        self._renegotiated: Lease | None = None
        self._discharge_refused_in_stay: int | None = None
        self._discharge_retry_at = -inf

    @property
    def fallback_kw(self) -> float:
        """The power of the default profile. It is never below `idle_kw`, since such a charger must not pause."""
        charger = self.connector.charger
        lowered_kw = self.connector.state.lowered_fallback_kw
        if self._setpoint:
            fallback_kw = min(self._setpoint.fallback_kw, charger.max_charge_kw)
        elif lowered_kw is not None:
            fallback_kw = min(lowered_kw, charger.fallback_kw)
        else:
            fallback_kw = charger.fallback_kw
        return max(fallback_kw, charger.idle_kw)

    @property
    def sent(self) -> Lease | None:
        """The lease that was last sent for the running transaction, unless it failed or may have been lost."""
        return self._if_current(self._sent)

    @property
    def accepted(self) -> Lease | None:
        """The lease that the station last accepted for the running transaction. It may have run out."""
        return self._if_current(self._accepted)

    def on_setpoint(self, setpoint: Setpoint, now: float) -> None:
        """Keeps the setpoint, unless a newer one has already arrived."""
        last = self._setpoint
        clock_was_set_back = last is not None and last.time > now + 1
        if last is None or setpoint.time >= last.time or clock_was_set_back:
            self._setpoint = setpoint
            self._setpoint_stay = self.connector.stay_count
            is_lowered = setpoint.fallback_kw < self.connector.charger.fallback_kw
            self.connector.state.lowered_fallback_kw = setpoint.fallback_kw if is_lowered else None

    def invalidate(self, *, is_lost: bool = False) -> None:
        """Has the lease written again at once. `is_lost` says that the station may no longer have the last one."""
        self._sent = None
        self._failed = None
        self._attempt = None
        self._backoff.reset()
        if is_lost:
            self._accepted = None

    def on_negotiation(self) -> None:
        """Has a lease written even with no setpoint, because a vehicle is negotiating and waits for a profile."""
        self._vehicle_awaits_profile = True
        self._discharge_refused_in_stay = None
        self.invalidate()

    def renegotiate(self) -> None:
        """Has the lease written again, but only once for each power, so that a vehicle cannot cause an endless loop."""
        lease = self.sent
        if lease and (self._renegotiated is None or not lease.differs_only_in_time(self._renegotiated)):
            self._renegotiated = lease
            self.on_negotiation()

    def wanted_kw(self, version: str, now: float) -> float | None:
        """Returns the power that the controller wants and the charger can be given, or None with no valid setpoint.

        A discharge that is not possible becomes a pause: before 2.1, a negative limit may be read as anything.
        """
        setpoint = self._valid_setpoint(now)
        if setpoint is None:
            return None
        charger = self.connector.charger
        was_refused = self._discharge_refused_in_stay == self.connector.stay_count and now < self._discharge_retry_at
        is_one_way = self.connector.state.needs.direction == "one-way"
        may_discharge = version == "2.1" and not (was_refused or is_one_way)
        # On fewer phases, the charger's current rating allows only that share of its power.
        share = (self._reduced_phases(setpoint) or charger.phase_count) / charger.phase_count
        least_kw = -share * charger.max_discharge_kw if may_discharge else 0.0
        return min(max(setpoint.power_kw, least_kw), share * charger.max_charge_kw)

    def setpoint_fault(self, version: str, now: float) -> str | None:
        """Returns why the charger does not have its setpoint, or None."""
        setpoint = self._valid_setpoint(now)
        if setpoint is None or not self.connector.plugged:
            return None
        if self._if_current(self._failed):
            return self._failure
        return "no-discharge" if setpoint.power_kw < 0 and self.wanted_kw(version, now) == 0 else None

    def due_lease(self, builder: ProfileBuilder, clock_ahead_s: float, now: float) -> Lease | None:
        """Returns the lease that is to be written now, if any. After a failure, only a lower one skips the back-off."""
        lease = self._wanted_lease(builder, clock_ahead_s, now)
        if lease is None:
            return None
        failed = self._failed
        if failed and failed.terms == lease.terms and self._backoff.is_waiting(now):
            return lease if lease.power_kw < failed.power_kw else None
        return None if self._sent_lease_suffices(lease, now) else lease

    def is_cut(self, lease: Lease) -> bool:
        """Returns whether the lease may lower the power. With no lease known to hold, any may, but a retry does not."""
        if self._failed and self._failed.terms == lease.terms:
            return lease.power_kw < self._failed.power_kw
        sent = self.sent
        return sent is None or sent.terms != lease.terms or not 0 <= sent.power_kw <= lease.power_kw

    def call_for(self, lease: Lease, now: float) -> OutgoingCall:
        """Returns the next call towards installing the lease, which from then on counts as sent."""
        is_cut = self.is_cut(lease)
        if self._attempt is None or not lease.differs_only_in_time(self._attempt.lease):
            self._attempt = LeaseAttempt(lease)
        attempt = self._attempt
        if attempt.must_clear:
            attempt.must_clear = False
            attempt.has_cleared = True
            return OutgoingCall(*lease.terms.builder.clear_lease_request(), is_cut=is_cut)
        forms = self._forms(lease, now)
        request = forms[min(attempt.refused_forms, len(forms) - 1)]
        is_two_way = lease.terms.builder.two_way and self.connector.state.needs.direction == "two-way"
        is_unsafe_pause = is_two_way and lease.power_kw == 0 and not has_discharge_limit(request)
        previous = self.sent
        self._sent = lease
        self.sent_at = now

        def on_response(response: Json, now: float) -> None:
            status = response.get("status")
            if status == ACCEPTED and not is_unsafe_pause:
                self._record_acceptance(lease, previous, now)
                return
            self._sent = None
            if status == ACCEPTED:
                # It stops the charging, but may let the vehicle discharge. So the proper pause is tried again.
                self._accepted = lease
                self._record_failure(lease, {"status": "accepted only as a limit of zero"}, now)
            elif status != PREEMPTED and not self._try_next_remedy(attempt, response, len(forms)):
                self._record_failure(lease, response, now)

        return OutgoingCall(*request, on_response, is_cut)

    def _if_current(self, lease: Lease | None) -> Lease | None:
        """Returns the lease if it belongs to the running transaction."""
        is_current = lease is not None and lease.terms.transaction_count == self.connector.transaction_count
        return lease if is_current and self.connector.in_transaction else None

    def _valid_setpoint(self, now: float) -> Setpoint | None:
        """Returns the last setpoint, unless it has lapsed or was meant for an earlier vehicle or a vacant charger."""
        setpoint = self._setpoint
        if setpoint is None or now >= setpoint.valid_until or self._setpoint_stay != self.connector.stay_count:
            return None
        predates_transaction = setpoint.time < self.connector.transaction_learned_at + CONTROLLER_LAG_S
        return None if setpoint.reason is Reason.UNPLUGGED and predates_transaction else setpoint

    def _reduced_phases(self, setpoint: Setpoint | None) -> int | None:
        """Returns the setpoint's number of phases, if that is fewer than the AC charger has."""
        charger = self.connector.charger
        if setpoint is None or setpoint.phases is None or charger.is_dc or setpoint.phases >= charger.phase_count:
            return None
        return setpoint.phases

    def _wanted_lease(self, builder: ProfileBuilder, clock_ahead_s: float, now: float) -> Lease | None:
        transaction = self.connector.transaction
        if transaction is None or not transaction.plugged:
            return None
        if transaction.id is None and builder.version != "1.6":
            return None  # From OCPP 2.0.1 on, a TxProfile must name its transaction.
        needs = self.connector.state.needs
        is_negotiated = needs.direction is not None
        setpoint = self._valid_setpoint(now)
        power_kw = self.wanted_kw(builder.version, now)
        phases = self._reduced_phases(setpoint)
        if setpoint is not None and power_kw is not None:
            until = setpoint.valid_until
            if is_negotiated and self._is_below_fallback(power_kw, phases):
                until += NEGOTIATED_EXTENSION * self._setpoint_valid_s
        elif is_negotiated and (self._vehicle_awaits_profile or self._extended_lease_still_holds(now)):
            power_kw = self.fallback_kw
            until = now + self._setpoint_valid_s
        else:
            return None
        # Profiles count in whole seconds of the station's clock.
        until = floor(until + clock_ahead_s) - clock_ahead_s
        if until <= now:
            return None
        if builder.version == "2.1" and needs.direction == "two-way":
            builder = replace(builder, two_way=True)
        terms = LeaseTerms(
            transaction_count=self.connector.transaction_count,
            transaction_id=transaction.id,
            builder=builder,
            clock_ahead_s=clock_ahead_s,
            fallback_kw=self.fallback_kw,
            phases=phases,
            is_negotiated=is_negotiated,
            departure=needs.departure,
        )
        return Lease(power_kw, until, terms)

    def _is_below_fallback(self, power_kw: float, phases: int | None) -> bool:
        """Returns whether that power, on each phase that it uses, is from zero to less than the fallback's."""
        phase_count = self.connector.charger.phase_count
        return 0 <= power_kw / (phases or phase_count) < self.fallback_kw / phase_count

    def _extended_lease_still_holds(self, now: float) -> bool:
        accepted = self.accepted
        return accepted is not None and accepted.until > now and accepted.power_kw < self.fallback_kw

    def _sent_lease_suffices(self, lease: Lease, now: float) -> bool:
        """Returns whether the lease that was last sent will do in place of this one."""
        sent = self.sent
        terms = lease.terms
        if sent is None or sent.terms != terms:
            return False
        is_fallback_throughout = sent.power_kw == lease.power_kw == terms.fallback_kw and terms.phases is None
        if terms.is_negotiated and is_fallback_throughout:
            return True
        sent_limit = terms.builder.limit(sent.power_kw, terms.phases)
        is_same_limit = sent_limit == terms.builder.limit(lease.power_kw, terms.phases)
        is_small_raise = sent.power_kw > 0 and 0 < lease.power_kw - sent.power_kw < self._deadband_kw
        is_above_fallback = lease.power_kw > terms.fallback_kw
        crosses_fallback = (sent.power_kw > terms.fallback_kw) != is_above_fallback
        if sent.until > lease.until or crosses_fallback or not (is_same_limit or is_small_raise):
            return False
        # Whenever the gateway dies, a lease below the fallback must outlast every lease above it.
        reserve_s = self._setpoint_valid_s * (RENEWAL_RESERVE if is_above_fallback else 1 + RENEWAL_RESERVE)
        return sent.until == lease.until or sent.until - now > reserve_s

    def _forms(self, lease: Lease, now: float) -> list[Request]:
        """Returns the different requests that would carry the lease, the best first."""
        transaction = self.connector.transaction
        assert transaction
        terms = lease.terms
        ahead_s = terms.clock_ahead_s
        # A vehicle that negotiates plans its whole stay, and must not see the supply end after a few minutes.
        expires_at = max(terms.departure or 0.0, now + DAY_S) + 1 if terms.is_negotiated else lease.until
        schedule = LeaseSchedule(
            power_kw=lease.power_kw,
            phases=terms.phases,
            until=round(lease.until + ahead_s),
            fallback_kw=terms.fallback_kw,
            expires_at=round(expires_at + ahead_s),
        )
        forms: list[Request] = []
        for variant in terms.builder.variants():
            request = variant.lease_request(schedule, now + ahead_s, transaction.id, transaction.started_at + ahead_s)
            if request not in forms:
                forms.append(request)
        return forms

    def _try_next_remedy(self, attempt: LeaseAttempt, response: Json, form_count: int) -> bool:
        """Moves a refused attempt on to a plainer form or to clearing a duplicate. Returns False if neither is left."""
        if response.get("status") == UNANSWERED:
            return False
        if not is_duplicate(response) and attempt.refused_forms + 1 < form_count:
            attempt.refused_forms += 1
            return True
        # Where no reason is given, clearing must not remove a lease of ours that still limits the charger.
        transaction = self.connector.transaction
        builder = attempt.lease.terms.builder
        holds_none_of_ours = transaction and not transaction.has_lease and builder.charger.ocpp.profile != "default"
        is_unexplained = response.get("status") == REJECTED and reason_code(response) is None
        may_be_duplicate = is_duplicate(response) or (is_unexplained and holds_none_of_ours)
        if builder.version == "1.6" or attempt.has_cleared or not may_be_duplicate:
            return False
        attempt.must_clear = True
        attempt.refused_forms = 0
        return True

    def _record_acceptance(self, lease: Lease, previous: Lease | None, now: float) -> None:
        self._accepted = lease
        self._attempt = None
        self._failed = None
        self._vehicle_awaits_profile = False
        self._backoff.reset()
        if self._if_current(lease) and self.connector.transaction:
            self.connector.transaction.has_lease = True
        if previous is None or previous.power_kw != lease.power_kw or previous.until < now:
            self.changed_at = now

    def _record_failure(self, lease: Lease, response: Json, now: float) -> None:
        self._attempt = None
        name = self.connector.charger.id
        self._log.warning(f"profile {name}", f"the profile for {lease.power_kw:g} kW at {name} got {response}")
        if lease.power_kw < 0:
            # A pause takes the place of the discharge, and is written at once.
            self._discharge_refused_in_stay = self.connector.stay_count
            self._discharge_retry_at = now + DISCHARGE_RETRY_S
            self._failed = None
            return
        if self._if_current(self._failed) is None:
            self._backoff.reset()
        self._failed = lease
        self._failure = "unanswered" if response.get("status") == UNANSWERED else "rejected"
        self._backoff.record_failure(now)

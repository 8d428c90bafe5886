"""The lease: an expiring profile over the default, which carries the controller's setpoint."""

from dataclasses import dataclass, replace
from math import floor, inf

from voltyard.adapters.ocpp.connector import Connector
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import (
    ACCEPTED,
    OVERTAKEN,
    REJECTED,
    UNANSWERED,
    Backoff,
    Job,
    Request,
    is_duplicate,
    reason_code,
)
from voltyard.adapters.ocpp.outgoing.profiles import Profiles, Schedule, bounds_discharge
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S

RESERVE = 0.3
"""Share of `setpoint_valid_s` that is left when a lease is renewed. Every other renewal is then never written."""
FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
DISCHARGE_RETRY_S = 900.0
NEWS_S = 5.0
"""The controller hears of a new transaction within this time. Until then, its "unplugged" is about the empty bay."""
NEGOTIATED_EXTRA = 5
"""Under ISO 15118, a lease below the fallback runs this many times `setpoint_valid_s` past its setpoint.

Each renewal there is a renegotiation, and drawing less than the fallback for longer overloads nothing.
"""


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """What a lease is written for, apart from its power and its time."""

    transaction_count: int
    transaction_id: str | None
    profiles: Profiles
    clock_ahead_s: float
    fallback_kw: float
    phases: int | None
    is_negotiated: bool
    departure: float | None


@dataclass(frozen=True, slots=True)
class Lease:
    power_kw: float
    until: float
    terms: Terms


@dataclass(slots=True)
class Attempt:
    """A lease that is being offered in one form after another."""

    lease: Lease
    refused_forms: int = 0
    must_clear: bool = False
    has_cleared: bool = False


class Steering:
    def __init__(self, connector: Connector, site: Site, complain: ThrottledLog) -> None:
        self.connector, self._complain = connector, complain
        self._valid_s, self._deadband_kw = site.control.setpoint_valid_s, site.ocpp.deadband_kw
        self.changed_at = -inf
        """When the station last took a new power."""
        self.sent_at = -inf
        self._setpoint: Setpoint | None = None
        self._setpoint_stay = -1
        self._held: Lease | None = None
        self._accepted: Lease | None = None
        self._attempt: Attempt | None = None
        self._failed: Lease | None = None
        self._fault: str | None = None
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._owes_profile = False
        self._renegotiated: Lease | None = None
        self._no_discharge = -1, -inf
        """In which stay, and until when."""

    @property
    def fallback_kw(self) -> float:
        """The power of the default profile. It is never below `idle_kw`, since such a charger must not pause."""
        charger, lowered_kw = self.connector.charger, self.connector.record.lowered_fallback_kw
        if self._setpoint:
            fallback_kw = min(self._setpoint.fallback_kw, charger.max_charge_kw)
        else:
            fallback_kw = charger.fallback_kw if lowered_kw is None else min(lowered_kw, charger.fallback_kw)
        return max(fallback_kw, charger.idle_kw)

    @property
    def held(self) -> Lease | None:
        """The lease that was last sent for the running transaction, unless it failed or may have been lost."""
        return self._if_current(self._held)

    @property
    def accepted(self) -> Lease | None:
        """The lease that the station last accepted for the running transaction. It may have run out."""
        return self._if_current(self._accepted)

    def obey(self, setpoint: Setpoint, now: float) -> None:
        last = self._setpoint
        clock_was_set_back = last is not None and last.time > now + 1
        if last is None or setpoint.time >= last.time or clock_was_set_back:
            self._setpoint, self._setpoint_stay = setpoint, self.connector.stay_count
            is_lowered = setpoint.fallback_kw < self.connector.charger.fallback_kw
            self.connector.record.lowered_fallback_kw = setpoint.fallback_kw if is_lowered else None

    def rewrite(self, *, is_lost: bool = False) -> None:
        """Has the lease written again at once. `is_lost` says that the station may no longer have the last one."""
        self._held, self._failed, self._attempt = None, None, None
        self._backoff.reset()
        if is_lost:
            self._accepted = None

    def offer_profile(self) -> None:
        """Has a lease written even with no setpoint, because a vehicle is negotiating and waits for one."""
        self._owes_profile, self._no_discharge = True, (-1, -inf)
        self.rewrite()

    def renegotiate(self) -> None:
        """Has the lease written again, but only once for each power, so that a stubborn vehicle causes no loop."""
        last, lease = self._renegotiated, self.held
        if lease and (last is None or (last.power_kw, last.terms) != (lease.power_kw, lease.terms)):
            self._renegotiated = lease
            self.offer_profile()

    def wanted_kw(self, version: str, now: float) -> float | None:
        """Returns the power that the controller wants and the charger can be given, or None with no valid setpoint.

        A discharge that cannot be had becomes a pause: before 2.1, a negative limit may be read as anything.
        """
        if (setpoint := self._valid_setpoint(now)) is None:
            return None
        charger, (stay, refused_until) = self.connector.charger, self._no_discharge
        was_refused = stay == self.connector.stay_count and now < refused_until
        is_one_way = self.connector.record.needs.direction == "one-way"
        may_discharge = version == "2.1" and not (was_refused or is_one_way)
        # On fewer phases, the charger's current rating allows only that share of its power.
        share = (self._phases(setpoint) or charger.phase_count) / charger.phase_count
        least_kw = -share * charger.max_discharge_kw if may_discharge else 0.0
        return min(max(setpoint.power_kw, least_kw), share * charger.max_charge_kw)

    def fault(self, version: str, now: float) -> str | None:
        setpoint = self._valid_setpoint(now)
        if setpoint is None or not self.connector.plugged:
            return None
        if self._if_current(self._failed):
            return self._fault
        return "no-discharge" if setpoint.power_kw < 0 and self.wanted_kw(version, now) == 0 else None

    def due(self, profiles: Profiles, ahead_s: float, now: float) -> Lease | None:
        """Returns the lease that is to be written now, if any."""
        lease = self._wanted_lease(profiles, ahead_s, now)
        if lease is None:
            return None
        failed = self._failed
        if failed and failed.terms == lease.terms and self._backoff.is_waiting(now):
            return lease if lease.power_kw < failed.power_kw else None
        return None if self._is_served(lease, now) else lease

    def is_cut(self, lease: Lease) -> bool:
        """With no lease known to hold, anything may be a cut. A mere retry is not one."""
        if self._failed and self._failed.terms == lease.terms:
            return lease.power_kw < self._failed.power_kw
        held = self.held
        return held is None or held.terms != lease.terms or not 0 <= held.power_kw <= lease.power_kw

    def job(self, lease: Lease, now: float) -> Job:
        attempt, is_cut = self._attempt, self.is_cut(lease)
        if attempt is None or (attempt.lease.power_kw, attempt.lease.terms) != (lease.power_kw, lease.terms):
            attempt = self._attempt = Attempt(lease)
        if attempt.must_clear:
            attempt.must_clear, attempt.has_cleared = False, True
            return Job(*lease.terms.profiles.clear_lease(), is_cut=is_cut)
        forms = self._forms(lease, now)
        request, before = forms[min(attempt.refused_forms, len(forms) - 1)], self.held
        is_two_way = lease.terms.profiles.two_way and self.connector.record.needs.direction == "two-way"
        is_unsafe_pause = is_two_way and lease.power_kw == 0 and not bounds_discharge(request)
        self._held, self.sent_at = lease, now

        def done(answer: Json, now: float) -> None:
            if answer.get("status") == ACCEPTED and not is_unsafe_pause:
                self._note_accepted(lease, before, now)
                return
            self._held = None
            if answer.get("status") == ACCEPTED:
                # It stops the charging, but may let the vehicle feed back. So the proper pause is tried again.
                self._accepted = lease
                self._note_failed(lease, {"status": "accepted only as a limit of zero"}, now)
            elif answer.get("status") != OVERTAKEN and not self._tries_again(attempt, answer, len(forms)):
                self._note_failed(lease, answer, now)

        return Job(*request, done, is_cut)

    def _if_current(self, lease: Lease | None) -> Lease | None:
        is_current = lease is not None and lease.terms.transaction_count == self.connector.transaction_count
        return lease if is_current and self.connector.in_transaction else None

    def _valid_setpoint(self, now: float) -> Setpoint | None:
        """Returns the last setpoint, unless it has lapsed or was meant for an earlier vehicle or for an empty bay."""
        setpoint, connector = self._setpoint, self.connector
        if setpoint is None or now >= setpoint.valid_until or self._setpoint_stay != connector.stay_count:
            return None
        predates_transaction = setpoint.time < connector.transaction_heard_at + NEWS_S
        return None if setpoint.reason is Reason.UNPLUGGED and predates_transaction else setpoint

    def _phases(self, setpoint: Setpoint | None) -> int | None:
        charger = self.connector.charger
        if setpoint is None or setpoint.phases is None or charger.is_dc or setpoint.phases >= charger.phase_count:
            return None
        return setpoint.phases

    def _wanted_lease(self, profiles: Profiles, ahead_s: float, now: float) -> Lease | None:
        connector, transaction = self.connector, self.connector.transaction
        if transaction is None or not transaction.plugged or (transaction.id is None and profiles.version != "1.6"):
            return None
        needs = connector.record.needs
        setpoint, power_kw = self._valid_setpoint(now), self.wanted_kw(profiles.version, now)
        is_negotiated = needs.direction is not None
        if setpoint is not None and power_kw is not None:
            until = setpoint.valid_until
            if is_negotiated and self._is_below_fallback(power_kw, self._phases(setpoint)):
                until += NEGOTIATED_EXTRA * self._valid_s
        elif is_negotiated and (self._owes_profile or self._outlives_its_setpoint(now)):
            power_kw, until = self.fallback_kw, now + self._valid_s
        else:
            return None
        until = floor(until + ahead_s) - ahead_s  # Profiles count in whole seconds of the station's clock.
        if until <= now:
            return None
        if profiles.version == "2.1" and needs.direction == "two-way":
            profiles = replace(profiles, two_way=True)
        terms = Terms(
            transaction_count=connector.transaction_count,
            transaction_id=transaction.id,
            profiles=profiles,
            clock_ahead_s=ahead_s,
            fallback_kw=self.fallback_kw,
            phases=self._phases(setpoint),
            is_negotiated=is_negotiated,
            departure=needs.departure,
        )
        return Lease(power_kw, until, terms)

    def _is_below_fallback(self, power_kw: float, phases: int | None) -> bool:
        """Returns whether that power, on each phase that it uses, is from zero to less than the fallback's."""
        phase_count = self.connector.charger.phase_count
        return 0 <= power_kw / (phases or phase_count) < self.fallback_kw / phase_count

    def _outlives_its_setpoint(self, now: float) -> bool:
        accepted = self.accepted
        return accepted is not None and accepted.until > now and accepted.power_kw < self.fallback_kw

    def _is_served(self, lease: Lease, now: float) -> bool:
        """Returns whether the lease that the charger holds will do in place of this one."""
        held, terms = self.held, lease.terms
        if held is None or held.terms != terms:
            return False
        is_fallback_throughout = held.power_kw == lease.power_kw == terms.fallback_kw and terms.phases is None
        if terms.is_negotiated and is_fallback_throughout:
            return True
        held_limit = terms.profiles.limit(held.power_kw, terms.phases)
        is_same = held_limit == terms.profiles.limit(lease.power_kw, terms.phases)
        is_small_raise = held.power_kw > 0 and 0 < lease.power_kw - held.power_kw < self._deadband_kw
        is_above = lease.power_kw > terms.fallback_kw
        crosses_fallback = (held.power_kw > terms.fallback_kw) != is_above
        if held.until > lease.until or crosses_fallback or not (is_same or is_small_raise):
            return False
        # Whenever the gateway dies, a lease below the fallback must outlast every lease above it.
        reserve_s = self._valid_s * (RESERVE if is_above else 1 + RESERVE)
        return held.until == lease.until or held.until - now > reserve_s

    def _forms(self, lease: Lease, now: float) -> list[Request]:
        """Returns the different requests that would carry the lease, the best first."""
        terms, transaction = lease.terms, self.connector.transaction
        assert transaction
        ahead_s = terms.clock_ahead_s
        # A vehicle that negotiates plans its whole stay, and must not see the supply end after a few minutes.
        end = max(terms.departure or 0.0, now + DAY_S) + 1 if terms.is_negotiated else lease.until
        schedule = Schedule(
            power_kw=lease.power_kw,
            phases=terms.phases,
            until=round(lease.until + ahead_s),
            fallback_kw=terms.fallback_kw,
            end=round(end + ahead_s),
        )
        forms: list[Request] = []
        for variant in terms.profiles.variants():
            request = variant.lease(schedule, now + ahead_s, transaction.id, transaction.started + ahead_s)
            if request not in forms:
                forms.append(request)
        return forms

    def _tries_again(self, attempt: Attempt, answer: Json, form_count: int) -> bool:
        """Moves the attempt on to its next remedy, and returns whether there is one."""
        if answer.get("status") == UNANSWERED:
            return False
        if not is_duplicate(answer) and attempt.refused_forms + 1 < form_count:
            attempt.refused_forms += 1
            return True
        # Where no reason is given, clearing must not remove a lease of ours that still limits the charger.
        transaction, profiles = self.connector.transaction, attempt.lease.terms.profiles
        holds_none_of_ours = transaction and not transaction.has_lease and profiles.charger.ocpp.profile != "default"
        is_unexplained = answer.get("status") == REJECTED and reason_code(answer) is None
        may_be_duplicate = is_duplicate(answer) or (is_unexplained and holds_none_of_ours)
        if profiles.version == "1.6" or attempt.has_cleared or not may_be_duplicate:
            return False
        attempt.must_clear, attempt.refused_forms = True, 0
        return True

    def _note_accepted(self, lease: Lease, before: Lease | None, now: float) -> None:
        self._accepted, self._attempt, self._failed, self._owes_profile = lease, None, None, False
        self._backoff.reset()
        if self._if_current(lease) and self.connector.transaction:
            self.connector.transaction.has_lease = True
        if before is None or before.power_kw != lease.power_kw or before.until < now:
            self.changed_at = now

    def _note_failed(self, lease: Lease, answer: Json, now: float) -> None:
        self._attempt, name = None, self.connector.charger.id
        self._complain(f"profile {name}", f"the profile for {lease.power_kw:g} kW at {name} got {answer}")
        if lease.power_kw < 0:
            self._no_discharge, self._failed = (self.connector.stay_count, now + DISCHARGE_RETRY_S), None
            return
        if self._if_current(self._failed) is None:
            self._backoff.reset()
        self._failed = lease
        self._fault = "unanswered" if answer.get("status") == UNANSWERED else "rejected"
        self._backoff.fail(now)

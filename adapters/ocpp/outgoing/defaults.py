"""The lasting profile at the fallback power, which is what a charger falls back on when a lease runs out."""

from dataclasses import replace

from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import (
    ACCEPTED,
    REJECTED,
    UNANSWERED,
    Backoff,
    Job,
    Request,
    Routine,
    Script,
    is_duplicate,
)
from voltyard.adapters.ocpp.outgoing.profiles import DEFAULT, Profiles, clear_request
from voltyard.adapters.ocpp.state import StationRecord
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.site.equipment import Charger

FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 60.0
WHOLE_STATION = 0


class Default:
    def __init__(self, charger: Charger, complain: ThrottledLog) -> None:
        self._charger, self._complain = charger, complain
        self.in_force_kw: float | None = None
        """The power of the last default that the station accepted."""
        self.is_refused = False
        self._wanted: tuple[Profiles, float] | None = None
        self._held: tuple[Profiles, float] | None = None
        self._routine: Routine | None = None
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)

    @property
    def is_held(self) -> bool:
        return self._held is not None and self._held == self._wanted

    def rewrite(self) -> None:
        """Forgets what the station holds, so that the profile is written again at once."""
        if self._routine:
            self._routine.cancel()
        self._held, self._routine = None, None
        self._backoff.reset()

    def job(self, profiles: Profiles, fallback_kw: float, record: StationRecord, now: float) -> Job | None:
        if self._wanted != (profiles, fallback_kw):
            self._wanted = profiles, fallback_kw
            if not self.is_held:
                self.rewrite()
        if self.is_held or self._backoff.is_waiting(now):
            return None
        if self._routine is None:
            script = self._install(profiles, fallback_kw, record, now + record.clock_ahead_s)
            self._routine = Routine(script, self._finish)
        return self._routine.job()

    def _finish(self, succeeded: bool, now: float) -> None:
        self._routine, self.is_refused = None, not succeeded
        if succeeded:
            self._backoff.reset()
        else:
            self._backoff.fail(now)

    def _install(self, profiles: Profiles, fallback_kw: float, record: StationRecord, now: float) -> Script[bool]:
        answer = yield from self._offer(profiles, fallback_kw, record, now, stack_level=0)
        if profiles.version != "1.6" and answer.get("status") == REJECTED:
            yield from self._displace(profiles, fallback_kw, record, now, is_surely_taken=is_duplicate(answer))
        if self._held is None:
            name = self._charger.id
            self._complain(f"default {name}", f"nothing holds {name} to fallback_kw: its profile got {answer}")
        return self._held is not None

    def _displace(
        self, profiles: Profiles, fallback_kw: float, record: StationRecord, now: float, *, is_surely_taken: bool
    ) -> Script[None]:
        """Clears another default out of stack level 0, where OCPP 2.x refuses a second one.

        Ours goes to level 1 first. That limits the charger meanwhile, and shows that the level was the trouble: a
        station that refuses ours for some other reason must keep the default that it has.
        """
        if record.max_stack_level != 0:
            yield from self._offer(profiles, fallback_kw, record, now, stack_level=1)
        bridge, self._held = self._held, None
        own = self._charger.ocpp
        if bridge or is_surely_taken:
            for place in (own.connector, WHOLE_STATION) if own.configure else (own.connector,):
                yield clear_request(profiles.version, DEFAULT, place, stack_level=0)
                yield from self._offer(profiles, fallback_kw, record, now, stack_level=0)
                if self._held:
                    return
        self._held = bridge

    def _offer(
        self, profiles: Profiles, fallback_kw: float, record: StationRecord, now: float, *, stack_level: int
    ) -> Script[Json]:
        """Tries each form of the profile in turn, and returns the last answer."""
        forms = profiles.variants()
        unit_is_known = record.unit or self._charger.ocpp.unit
        # Amps are tried unasked only on AC, since on DC the same current is more power.
        if not unit_is_known and not self._charger.is_dc:
            forms += replace(profiles, unit="A").variants()
        tried: list[Request] = []
        answer: Json = {}
        for form in forms:
            for relative in (True, False):
                request = form.default(fallback_kw, now, relative=relative, stack_level=stack_level)
                if request in tried:
                    continue
                tried.append(request)
                answer = yield request
                if answer.get("status") == ACCEPTED:
                    if form.unit != profiles.unit:
                        record.unit = form.unit
                    self._held, self.in_force_kw = (replace(profiles, unit=form.unit), fallback_kw), fallback_kw
                    return answer
                is_silent_on_both_kinds = answer.get("status") == UNANSWERED and not relative
                if is_duplicate(answer) or is_silent_on_both_kinds:
                    return answer
        return answer

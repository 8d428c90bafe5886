"""The lasting profile at `fallback_kw`, which is what a charger falls back on when a lease runs out."""

from dataclasses import replace
from math import inf

from adapters.gateway.ocpp.complaints import Complaints
from adapters.gateway.ocpp.incoming.messages import Json
from adapters.gateway.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, Job
from adapters.gateway.ocpp.outgoing.profiles import Profiles
from adapters.gateway.ocpp.state import StationRecord
from controller.site.equipment import Charger

RETRY_S = 60.0
LARGEST_AC_KW = 44
"""Only up to here is it safe to try amps unasked, since on DC the same current is more power."""


class Default:
    def __init__(self, charger: Charger, complain: Complaints) -> None:
        self._charger, self._complain = charger, complain
        self.held: tuple[Profiles, float] | None = None
        self.is_refused, self.due_at, self._attempt = False, -inf, 0

    def rewrite(self, due_at: float = -inf) -> None:
        self.held, self.due_at, self._attempt = None, due_at, 0

    def job(self, profiles: Profiles, fallback_kw: float, record: StationRecord, now: float) -> Job | None:
        if self.held == (profiles, fallback_kw) or now < self.due_at:
            return None
        may_guess = not (record.unit or profiles.settings.unit) and self._charger.max_charge_kw <= LARGEST_AC_KW
        forms = [profiles, replace(profiles, unit="A")] if may_guess else [profiles]
        attempts = [(form, relative) for form in forms for relative in (True, False)]
        form, relative = attempts[self._attempt % len(attempts)]

        def done(answer: Json, now: float) -> None:
            if answer.get("status") == ACCEPTED:
                self.held, self.is_refused, self._attempt = (form, fallback_kw), False, 0
                if form != profiles:
                    record.unit = form.unit
            elif answer.get("status") != OVERTAKEN:
                self._attempt += 1
                if self._attempt >= len(attempts):
                    self.is_refused, self.due_at, self._attempt = True, now + RETRY_S, 0
                    name = self._charger.id
                    self._complain(f"default {name}", f"nothing holds {name} to fallback_kw: its profile got {answer}")

        return Job("SetChargingProfile", form.default(fallback_kw, now + record.clock_ahead_s, relative=relative), done)

"""The TxDefaultProfile at the fallback power, which limits a charger whenever no lease is in force."""

from dataclasses import replace
from typing import NamedTuple

from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import (
    ACCEPTED,
    REJECTED,
    UNANSWERED,
    Backoff,
    CallSequence,
    OutgoingCall,
    Request,
    SequenceRunner,
    is_duplicate,
)
from voltyard.adapters.ocpp.outgoing.profiles import TX_DEFAULT_PROFILE, WHOLE_STATION, ProfileBuilder, clear_request
from voltyard.adapters.ocpp.state import StationState
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.site.equipment import Charger

FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 60.0


class DefaultProfile(NamedTuple):
    builder: ProfileBuilder
    fallback_kw: float


class DefaultProfileWriter:
    """Keeps one connector's default profile installed."""

    def __init__(self, charger: Charger, log: ThrottledLog) -> None:
        self._charger = charger
        self._log = log
        self.in_force_kw: float | None = None
        """The power of the last default profile that the station accepted."""
        self.is_refused = False
        self._wanted: DefaultProfile | None = None
        self._installed: DefaultProfile | None = None
        self._runner: SequenceRunner | None = None
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)

    @property
    def is_installed(self) -> bool:
        """Whether the station is known to have the profile that is wanted now."""
        return self._installed is not None and self._installed == self._wanted

    def invalidate(self) -> None:
        """Forgets what the station has, so that the profile is written again at once."""
        if self._runner:
            self._runner.cancel()
        self._installed = None
        self._runner = None
        self._backoff.reset()

    def next_call(self, wanted: DefaultProfile, station: StationState, now: float) -> OutgoingCall | None:
        if self._wanted != wanted:
            self._wanted = wanted
            if not self.is_installed:
                self.invalidate()
        if self.is_installed or self._backoff.is_waiting(now):
            return None
        if self._runner is None:
            sequence = self._install(wanted, station, station_now=now + station.clock_ahead_s)
            self._runner = SequenceRunner(sequence, self._on_finish)
        return self._runner.next_call()

    def _on_finish(self, succeeded: bool, now: float) -> None:
        self._runner = None
        self.is_refused = not succeeded
        if succeeded:
            self._backoff.reset()
        else:
            self._backoff.record_failure(now)

    def _install(self, wanted: DefaultProfile, station: StationState, station_now: float) -> CallSequence[bool]:
        response = yield from self._try_each_form(wanted, station, station_now, stack_level=0)
        if wanted.builder.version != "1.6" and response.get("status") == REJECTED:
            yield from self._displace_other(wanted, station, station_now, is_surely_taken=is_duplicate(response))
        if self._installed is None:
            name = self._charger.id
            self._log.warning(f"default {name}", f"nothing holds {name} to fallback_kw: its profile got {response}")
        return self._installed is not None

    def _displace_other(
        self, wanted: DefaultProfile, station: StationState, station_now: float, *, is_surely_taken: bool
    ) -> CallSequence[None]:
        """Clears another default profile out of stack level 0, where OCPP 2.x refuses a second one.

        Ours goes to level 1 first. That limits the charger meanwhile, and shows that the level caused the refusal: a
        station that refuses ours for some other reason must keep the default that it has.
        """
        if station.max_stack_level != 0:
            yield from self._try_each_form(wanted, station, station_now, stack_level=1)
        at_level_1 = self._installed
        self._installed = None
        if at_level_1 or is_surely_taken:
            settings = self._charger.ocpp
            connectors = [settings.connector, WHOLE_STATION] if settings.configure else [settings.connector]
            for connector in connectors:
                yield clear_request(wanted.builder.version, TX_DEFAULT_PROFILE, connector, stack_level=0)
                yield from self._try_each_form(wanted, station, station_now, stack_level=0)
                if self._installed:
                    return
        self._installed = at_level_1

    def _try_each_form(
        self, wanted: DefaultProfile, station: StationState, station_now: float, *, stack_level: int
    ) -> CallSequence[Json]:
        """Sends one form of the profile after another until one is accepted, and returns the last response."""
        builder, fallback_kw = wanted
        variants = builder.variants()
        unit_is_known = station.unit or self._charger.ocpp.unit
        # Amps are tried unasked only on AC, since on DC the same current is more power.
        if not unit_is_known and not self._charger.is_dc:
            variants += replace(builder, unit="A").variants()
        tried: list[Request] = []
        response: Json = {}
        for variant in variants:
            for relative in (True, False):
                request = variant.default_request(fallback_kw, station_now, relative=relative, stack_level=stack_level)
                if request in tried:
                    continue
                tried.append(request)
                response = yield request
                if response.get("status") == ACCEPTED:
                    if variant.unit != builder.unit:
                        station.unit = variant.unit
                    self._installed = DefaultProfile(replace(builder, unit=variant.unit), fallback_kw)
                    self.in_force_kw = fallback_kw
                    return response
                is_silent_on_both_kinds = response.get("status") == UNANSWERED and not relative
                if is_duplicate(response) or is_silent_on_both_kinds:
                    return response
        return response

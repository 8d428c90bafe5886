"""What a connector is prompted to do: send a fresh meter value, name its transaction, or start one."""

from math import inf

from adapters.gateway.ocpp.clock import StationClock
from adapters.gateway.ocpp.incoming.messages import Json
from adapters.gateway.ocpp.outgoing import setup
from adapters.gateway.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, Job
from adapters.gateway.ocpp.outgoing.steering import Steering

FIRST_GAP_S, LAST_GAP_S = 0.5, 8.0
"""After a change it is asked at once, and again at doubling gaps until its power has arrived."""
DOUBT_GAPS_S = 0.0, 2.0, 2.0, 2.0, 60.0
"""A few answers in quick succession tell a slow clock from a queue."""


class Prompts:
    """For one connection."""

    def __init__(self, steering: Steering, clock: StationClock, version: str) -> None:
        self._steering, self._connector, self._clock, self._version = steering, steering.connector, clock, version
        self._settings = self._connector.charger.ocpp
        self._meter_messages = ["MeterValues"] if version == "1.6" else ["MeterValues", "TransactionEvent"]
        self._change, self._asked_at, self._gap_s = steering.changed_at, -inf, inf
        self._status_asked = self._named = self._started = False
        self._doubts, self.in_doubt = 0, True
        """Whether its present power is unknown, as after a connection or a late message."""

    def job(self, now: float) -> Job | None:
        return self._start(now) or (self._trigger(now) if self._settings.trigger else None)

    def hear_reading(self, *, late: bool) -> None:
        self._doubts, self.in_doubt = self._doubts if late else 0, late

    def _start(self, now: float) -> Job | None:
        connector, tag = self._connector, self._settings.start_tag
        if connector.status == "Available":
            self._started = self._named = False
        running = connector.transaction is not None and connector.plugged and connector.transaction.tagged
        self._started |= running
        if tag is None or self._started or connector.status not in ("Preparing", "Occupied"):
            return None

        def done(answer: Json, now: float) -> None:
            self._started = answer.get("status") != OVERTAKEN

        return Job(*setup.remote_start(self._version, tag, self._settings.connector, int(now) % 2**31), done)

    def _trigger(self, now: float) -> Job | None:
        connector, number = self._connector, self._settings.connector
        if connector.status is None and not self._status_asked:
            self._status_asked = True
            return Job(*setup.trigger(self._version, "StatusNotification", number))
        if connector.status == "Occupied" and connector.transaction is None and not self._named:
            self._named = True
            return Job(*setup.trigger(self._version, "TransactionEvent", number))
        if not (self._meter_messages and self._wants_reading(now)):
            return None
        self._doubts += self.in_doubt
        self.in_doubt, self._asked_at, self._clock.asked_at = False, now, now

        def done(answer: Json, now: float) -> None:
            status = answer.get("status")
            if status in ("NotImplemented", "NotSupported"):
                self._meter_messages.pop(0)
            elif status not in (ACCEPTED, OVERTAKEN):
                self._meter_messages.reverse()

        return Job(*setup.trigger(self._version, self._meter_messages[0], number), done)

    def _wants_reading(self, now: float) -> bool:
        connector, held = self._connector, self._steering.held
        if self._change != self._steering.changed_at:
            self._change, self._gap_s = self._steering.changed_at, FIRST_GAP_S
            return True
        if held and self._gap_s <= LAST_GAP_S and now >= self._asked_at + self._gap_s:
            near = abs(connector.power_kw - held.power_kw) <= max(1.0, 0.02 * connector.charger.max_charge_kw)
            arrived = near and connector.measured_at >= self._change
            self._gap_s = inf if arrived else 2 * self._gap_s
            if connector.measured_at < self._change:
                self._meter_messages.reverse()  # In 2.x, MeterValues may hold the energy register alone.
            return not arrived
        return self.in_doubt and abs(now - self._asked_at) >= DOUBT_GAPS_S[min(self._doubts, len(DOUBT_GAPS_S) - 1)]

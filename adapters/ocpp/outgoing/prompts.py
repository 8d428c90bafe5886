"""What a connector is prompted to report: its status, its transaction, or a fresh meter value."""

from math import inf

from voltyard.adapters.ocpp.clock import StationClock
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, UNANSWERED, UNSUPPORTED, Backoff, Job, Request
from voltyard.adapters.ocpp.outgoing.steering import Steering

FIRST_GAP_S, LAST_GAP_S = 0.5, 8.0
"""After a change it is asked at once, and again at doubling gaps until its power has arrived."""
DOUBT_GAPS_S = 0.0, 2.0, 2.0, 2.0, 60.0
"""A few answers in quick succession tell a slow clock from a queue."""
FIRST_REST_S, LONGEST_REST_S = 60.0, 3600.0
"""A cut must wait for an open request, so a station that leaves a prompt unanswered is not prompted for a while."""
FIRST_STATUS_RETRY_S, LONGEST_STATUS_RETRY_S = 10.0, 900.0


def trigger_request(version: str, message: str, connector: int) -> Request:
    where: Json = {"connectorId": connector} if version == "1.6" else {"evse": {"id": connector}}
    if version != "1.6" and message == "StatusNotification":
        where["evse"]["connectorId"] = 1
    return "TriggerMessage", {"requestedMessage": message} | where


class Prompts:
    """For one connection."""

    def __init__(self, steering: Steering, clock: StationClock, version: str) -> None:
        self._steering, self._connector, self._clock, self._version = steering, steering.connector, clock, version
        self._settings = self._connector.charger.ocpp
        self._meter_messages = ["MeterValues"] if version == "1.6" else ["MeterValues", "TransactionEvent"]
        self._change, self._asked_at, self._gap_s = steering.changed_at, -inf, inf
        self._rest = Backoff(FIRST_REST_S, LONGEST_REST_S)
        self._status_backoff = Backoff(FIRST_STATUS_RETRY_S, LONGEST_STATUS_RETRY_S)
        self._named_stay: int | None = None
        self._doubts, self.in_doubt = 0, True
        """Whether its present power is unknown, as after a connection or a late message."""

    def job(self, now: float) -> Job | None:
        if not self._settings.trigger or self._rest.is_waiting(now):
            return None
        connector = self._connector
        if connector.status is None and not self._status_backoff.is_waiting(now):
            self._status_backoff.fail(now)
            return self._trigger("StatusNotification")
        transaction_is_unknown = connector.transaction is None or connector.rebooted_at is not None
        if connector.status == "Occupied" and transaction_is_unknown and self._named_stay != connector.stay_count:
            self._named_stay = connector.stay_count
            return self._trigger("TransactionEvent")
        if not (self._meter_messages and self._wants_reading(now)):
            return None
        self._doubts += self.in_doubt
        self.in_doubt, self._asked_at, self._clock.asked_at = False, now, now
        return Job(*trigger_request(self._version, self._meter_messages[0], self._settings.connector), self._metered)

    def hear_reading(self, *, late: bool) -> None:
        self._doubts, self.in_doubt = self._doubts if late else 0, late

    def _trigger(self, message: str) -> Job:
        return Job(*trigger_request(self._version, message, self._settings.connector), self._rest_if_silent)

    def _rest_if_silent(self, answer: Json, now: float) -> None:
        if answer.get("status") == UNANSWERED:
            self._rest.fail(now)
        elif answer.get("status") != OVERTAKEN:
            self._rest.reset()

    def _metered(self, answer: Json, now: float) -> None:
        self._rest_if_silent(answer, now)
        status = answer.get("status")
        if status in UNSUPPORTED:
            self._meter_messages.pop(0)
        elif status not in (ACCEPTED, OVERTAKEN):
            self._meter_messages.reverse()

    def _wants_reading(self, now: float) -> bool:
        connector, held = self._connector, self._steering.held
        if self._change != self._steering.changed_at:
            self._change, self._gap_s = self._steering.changed_at, FIRST_GAP_S
            return True
        if held and self._gap_s <= LAST_GAP_S and now >= self._asked_at + self._gap_s:
            draw = connector.draw
            near = abs(draw.power_kw - held.power_kw) <= max(1.0, 0.02 * connector.charger.max_charge_kw)
            arrived = near and draw.measured_at >= self._change
            self._gap_s = inf if arrived else 2 * self._gap_s
            if draw.measured_at < self._change:
                self._meter_messages.reverse()  # In 2.x, MeterValues may hold the energy register alone.
            return not arrived
        return self.in_doubt and abs(now - self._asked_at) >= DOUBT_GAPS_S[min(self._doubts, len(DOUBT_GAPS_S) - 1)]

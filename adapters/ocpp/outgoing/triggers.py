"""TriggerMessage, which asks a connector to report its status, its transaction, or a fresh meter value."""

from math import inf

from voltyard.adapters.ocpp.clock import StationClock
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import (
    ACCEPTED,
    PREEMPTED,
    UNANSWERED,
    UNSUPPORTED,
    Backoff,
    OutgoingCall,
    Request,
)
from voltyard.adapters.ocpp.outgoing.leases import Lease, LeaseWriter

FIRST_FOLLOW_UP_S, LAST_FOLLOW_UP_S = 0.5, 8.0
"""After a new limit a meter value is triggered at once, and again at doubling gaps until the power has settled."""
SETTLED_KW, SETTLED_SHARE = 1.0, 0.02
"""The power has settled when it differs from the limit by no more than this, or this share of the rating."""
UNKNOWN_POWER_GAPS_S = 0.0, 2.0, 2.0, 2.0, 60.0
"""The gaps between triggers while only late readings arrive. A few quick ones tell a slow clock from a queue."""
FIRST_SILENCE_WAIT_S, LONGEST_SILENCE_WAIT_S = 60.0, 3600.0
"""A cut must wait for an open call, so a station that leaves a trigger unanswered gets no other for a while."""
FIRST_STATUS_RETRY_S, LONGEST_STATUS_RETRY_S = 10.0, 900.0


def trigger_request(version: str, message: str, connector: int) -> Request:
    """Returns the TriggerMessage that asks a connector for this message."""
    where: Json = {"connectorId": connector} if version == "1.6" else {"evse": {"id": connector}}
    if version != "1.6" and message == "StatusNotification":
        where["evse"]["connectorId"] = 1
    return "TriggerMessage", {"requestedMessage": message} | where


class MessageTriggers:
    """Decides when to trigger a message from one connector. Each connection and each boot gets a new one."""

    def __init__(self, leases: LeaseWriter, clock: StationClock, version: str) -> None:
        self._leases = leases
        self._connector = leases.connector
        self._settings = leases.connector.charger.ocpp
        self._clock = clock
        self._version = version
        self._meter_messages = ["MeterValues"] if version == "1.6" else ["MeterValues", "TransactionEvent"]
        """The messages that may bring a reading, with the one to ask for next in front."""
        self._limit_changed_at = leases.changed_at
        self._meter_triggered_at = -inf
        self._follow_up_s = inf
        self._silence_backoff = Backoff(FIRST_SILENCE_WAIT_S, LONGEST_SILENCE_WAIT_S)
        self._status_backoff = Backoff(FIRST_STATUS_RETRY_S, LONGEST_STATUS_RETRY_S)
        self._transaction_triggered_in_stay: int | None = None
        self.power_is_unknown = True
        """Whether a reading is needed to learn the present power, as after a connection or a late message."""
        self._unknown_power_triggers = 0

    def next_call(self, now: float) -> OutgoingCall | None:
        if not self._settings.trigger or self._silence_backoff.is_waiting(now):
            return None
        connector = self._connector
        if connector.status is None and not self._status_backoff.is_waiting(now):
            self._status_backoff.record_failure(now)  # Only the status itself shows success.
            return OutgoingCall(*self._request("StatusNotification"), self._on_response)
        transaction_is_unknown = connector.transaction is None or connector.rebooted_at is not None
        has_asked = self._transaction_triggered_in_stay == connector.stay_count
        if connector.status == "Occupied" and transaction_is_unknown and not has_asked:
            self._transaction_triggered_in_stay = connector.stay_count
            return OutgoingCall(*self._request("TransactionEvent"), self._on_response)
        if not (self._meter_messages and self._wants_reading(now)):
            return None
        if self.power_is_unknown:
            self._unknown_power_triggers += 1
        self.power_is_unknown = False
        self._meter_triggered_at = self._clock.triggered_at = now
        return OutgoingCall(*self._request(self._meter_messages[0]), self._on_meter_response)

    def on_reading(self, *, is_late: bool) -> None:
        self.power_is_unknown = is_late
        if not is_late:
            self._unknown_power_triggers = 0

    def _request(self, message: str) -> Request:
        return trigger_request(self._version, message, self._settings.connector)

    def _on_response(self, response: Json, now: float) -> None:
        if response.get("status") == UNANSWERED:
            self._silence_backoff.record_failure(now)
        elif response.get("status") != PREEMPTED:
            self._silence_backoff.reset()

    def _on_meter_response(self, response: Json, now: float) -> None:
        self._on_response(response, now)
        status = response.get("status")
        if status in UNSUPPORTED:
            self._meter_messages.pop(0)
        elif status not in (ACCEPTED, PREEMPTED):
            self._meter_messages.reverse()

    def _wants_reading(self, now: float) -> bool:
        """Returns whether to trigger a meter value now, and moves the series of follow-ups on."""
        if self._limit_changed_at != self._leases.changed_at:
            self._limit_changed_at = self._leases.changed_at
            self._follow_up_s = FIRST_FOLLOW_UP_S
            return True
        lease = self._leases.sent
        if lease and self._follow_up_s <= LAST_FOLLOW_UP_S and now >= self._meter_triggered_at + self._follow_up_s:
            has_new_reading = self._connector.readings.measured_at >= self._limit_changed_at
            has_settled = has_new_reading and self._is_near_limit(lease)
            self._follow_up_s = inf if has_settled else 2 * self._follow_up_s
            if not has_new_reading:
                self._meter_messages.reverse()  # In 2.x, MeterValues may hold the energy register alone.
            return not has_settled
        gap_s = UNKNOWN_POWER_GAPS_S[min(self._unknown_power_triggers, len(UNKNOWN_POWER_GAPS_S) - 1)]
        return self.power_is_unknown and abs(now - self._meter_triggered_at) >= gap_s

    def _is_near_limit(self, lease: Lease) -> bool:
        tolerance_kw = max(SETTLED_KW, SETTLED_SHARE * self._connector.charger.max_charge_kw)
        return abs(self._connector.readings.power_kw - lease.power_kw) <= tolerance_kw

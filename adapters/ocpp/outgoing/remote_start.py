"""Remote starts of transactions, on a charger that waits to be authorised and has a `start_tag`."""

from voltyard.adapters.ocpp.connector import CABLE_IN, RESTART_DELAYS_S, Connector
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import ACCEPTED, PREEMPTED, Backoff, OutgoingCall, Request
from voltyard.adapters.ocpp.state import TransactionEnd
from voltyard.adapters.ocpp.throttled_log import ThrottledLog

FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
ACCEPTED_WAIT_S = 15.0
"""How long a station that has accepted a start is given to begin, before it is asked again."""
STOP_MESSAGE_WAIT_S = 10.0
"""After an end that is only inferred, the station's own report may still say that someone stopped it on purpose."""
FAILURES_TO_REPORT = 4
"""Stations often refuse a start in the first seconds after the cable goes in. Four tries span at least 14 s."""

StartOccasion = tuple[int, TransactionEnd | None]
"""The stay, and the end that calls for a restart. Failures are counted afresh for each occasion."""


class RemoteStarter:
    """Starts and restarts the transactions of one connector. Each connection and each boot gets a new one."""

    def __init__(self, connector: Connector, version: str, log: ThrottledLog) -> None:
        self._connector = connector
        self._version = version
        self._log = log
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._occasion: StartOccasion | None = None

    @property
    def is_failing(self) -> bool:
        """Whether the station has been asked several times, and still has not started."""
        is_same_occasion = self._occasion == self._present_occasion()
        return is_same_occasion and self._backoff.failures >= FAILURES_TO_REPORT and not self._is_running()

    def next_call(self, now: float, *, power_is_wanted: bool) -> OutgoingCall | None:
        tag = self._connector.charger.ocpp.start_tag
        if tag is None or not self._is_due(now, power_is_wanted):
            return None
        if self._occasion != self._present_occasion():
            self._occasion = self._present_occasion()
            self._backoff.reset()
        if self._backoff.is_waiting(now):
            return None
        return OutgoingCall(*self._request(tag, now), self._on_response)

    def _present_occasion(self) -> StartOccasion:
        return self._connector.stay_count, self._connector.state.last_end

    def _is_running(self) -> bool:
        """Returns whether a transaction runs and is authorised, which in OCPP 1.6 every transaction is."""
        transaction = self._connector.transaction
        if transaction is None or not transaction.plugged:
            return False
        return self._version == "1.6" or transaction.is_authorised

    def _is_due(self, now: float, power_is_wanted: bool) -> bool:
        connector = self._connector
        if self._is_running() or connector.status not in CABLE_IN or connector.station_faults.outage:
            return False
        last_end = connector.state.last_end
        if last_end is None:
            # The controller offers power only once it knows of a vehicle, so a first start waits for no setpoint.
            return self._is_first_start_due(now)
        return connector.awaits_restart and power_is_wanted and self._is_restart_due(last_end, now)

    def _is_first_start_due(self, now: float) -> bool:
        connector = self._connector
        empty_runs = min(connector.empty_runs_across_stays, len(RESTART_DELAYS_S))
        has_waited = empty_runs <= 1 or abs(now - connector.transaction_ended_at) >= RESTART_DELAYS_S[empty_runs - 1]
        return connector.status != "Finishing" and has_waited

    def _is_restart_due(self, last_end: TransactionEnd, now: float) -> bool:
        delay_s = RESTART_DELAYS_S[last_end.empty_runs]
        if last_end.unconfirmed_id is not None:
            delay_s = max(delay_s, STOP_MESSAGE_WAIT_S)
        return abs(now - last_end.time) >= delay_s

    def _request(self, tag: str, now: float) -> Request:
        number = self._connector.charger.ocpp.connector
        if self._version == "1.6":
            return "RemoteStartTransaction", {"connectorId": number, "idTag": tag}
        token = {"idToken": tag, "type": "Central"}
        return "RequestStartTransaction", {"evseId": number, "remoteStartId": int(now) % 2**31, "idToken": token}

    def _on_response(self, response: Json, now: float) -> None:
        status = response.get("status")
        if status == PREEMPTED:
            return
        # Only a transaction shows success, so an accepted start is repeated too.
        self._backoff.record_failure(now, at_least_s=ACCEPTED_WAIT_S if status == ACCEPTED else 0.0)
        if self.is_failing:
            name = self._connector.charger.id
            self._log.warning(f"start {name}", f"{name} does not start a transaction; its last answer was {response}")

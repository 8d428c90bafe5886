"""A running transaction, on a charger that waits to be authorised and has a `start_tag`."""

from voltyard.adapters.ocpp.connector import CABLE_IN, RESTART_DELAYS_S, Connector
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, Backoff, Job, Request
from voltyard.adapters.ocpp.state import Ending
from voltyard.adapters.ocpp.throttled_log import ThrottledLog

FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
ACCEPTED_WAIT_S = 15.0
"""How long a station that has accepted a start is given to begin, before it is asked again."""
STOP_MESSAGE_WAIT_S = 10.0
"""After an end that is only inferred, the station's own report may still say that someone stopped it on purpose."""
FAILURES_TO_REPORT = 4
"""Stations often refuse a start in the first seconds after the cable goes in. Four tries span at least 14 s."""


class Starts:
    """For one connection."""

    def __init__(self, connector: Connector, version: str, complain: ThrottledLog) -> None:
        self._connector, self._version, self._complain = connector, version, complain
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._occasion: tuple[int, Ending | None] | None = None

    @property
    def is_failing(self) -> bool:
        """Whether the station has been asked several times, and still has not started."""
        is_same_occasion = self._occasion == self._present_occasion()
        return is_same_occasion and self._backoff.failures >= FAILURES_TO_REPORT and not self._is_running()

    def job(self, now: float, *, power_is_wanted: bool) -> Job | None:
        tag = self._connector.charger.ocpp.start_tag
        if tag is None or not self._is_due(now, power_is_wanted):
            return None
        if self._occasion != self._present_occasion():
            self._occasion = self._present_occasion()
            self._backoff.reset()
        return None if self._backoff.is_waiting(now) else Job(*self._request(tag, now), self._done)

    def _present_occasion(self) -> tuple[int, Ending | None]:
        return self._connector.stay_count, self._connector.record.ending

    def _is_running(self) -> bool:
        """In 2.x a transaction may begin when the cable goes in, and still wait to be authorised."""
        transaction = self._connector.transaction
        if transaction is None or not transaction.plugged:
            return False
        return self._version == "1.6" or transaction.tagged or transaction.has_charged

    def _is_due(self, now: float, power_is_wanted: bool) -> bool:
        connector, ending = self._connector, self._connector.record.ending
        if self._is_running() or connector.status not in CABLE_IN or connector.station_condition.outage:
            return False
        if ending is None:
            # The controller offers power only once it is told of a vehicle, so a first start waits for no setpoint.
            runs = min(connector.empty_runs_across_stays, len(RESTART_DELAYS_S))
            has_waited = runs <= 1 or abs(now - connector.ended_at) >= RESTART_DELAYS_S[runs - 1]
            return connector.status != "Finishing" and has_waited
        if not (connector.awaits_restart and power_is_wanted):
            return False
        delay_s = RESTART_DELAYS_S[ending.empty_runs]
        if ending.unconfirmed_id is not None:
            delay_s = max(delay_s, STOP_MESSAGE_WAIT_S)
        return abs(now - ending.time) >= delay_s

    def _request(self, tag: str, now: float) -> Request:
        number = self._connector.charger.ocpp.connector
        if self._version == "1.6":
            return "RemoteStartTransaction", {"connectorId": number, "idTag": tag}
        token = {"idToken": tag, "type": "Central"}
        return "RequestStartTransaction", {"evseId": number, "remoteStartId": int(now) % 2**31, "idToken": token}

    def _done(self, answer: Json, now: float) -> None:
        status = answer.get("status")
        if status == OVERTAKEN:
            return
        # Only a transaction shows success, so an accepted start is repeated too.
        self._backoff.fail(now, at_least_s=ACCEPTED_WAIT_S if status == ACCEPTED else 0.0)
        if self.is_failing:
            name = self._connector.charger.id
            self._complain(f"start {name}", f"{name} does not start a transaction; its last answer was {answer}")

"""Permission to discharge, which an OCPP 2.1 station needs before it offers bidirectional transfer to a vehicle."""

from voltyard.adapters.ocpp.connector import Connector
from voltyard.adapters.ocpp.messages import Json
from voltyard.adapters.ocpp.outgoing.calls import ACCEPTED, PREEMPTED, UNSUPPORTED, Backoff, OutgoingCall

ALLOWED_TRANSFERS = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT"]
FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 900.0


class EnergyTransferNotifier:
    """Sends NotifyAllowedEnergyTransfer for each transaction on a two-way charger.

    The response to Authorize carries the same list, but a transaction that starts remotely or from a cached tag sends
    no Authorize.
    """

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._transaction_id: str | None = None
        self._is_settled = False
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)

    def next_call(self, now: float) -> OutgoingCall | None:
        connector = self._connector
        transaction = connector.transaction
        if transaction is None or transaction.id is None or not connector.charger.max_discharge_kw:
            return None
        if transaction.id != self._transaction_id:
            self._transaction_id = transaction.id
            self._is_settled = False
            self._backoff.reset()
        is_running = transaction.plugged and transaction.is_authorised
        is_needless = self._is_settled or connector.state.needs.direction == "two-way"
        if not is_running or is_needless or self._backoff.is_waiting(now):
            return None
        payload = {"transactionId": transaction.id, "allowedEnergyTransfer": ALLOWED_TRANSFERS}
        return OutgoingCall("NotifyAllowedEnergyTransfer", payload, self._on_response)

    def _on_response(self, response: Json, now: float) -> None:
        status = response.get("status")
        if status in (ACCEPTED, *UNSUPPORTED):
            self._is_settled = True
        elif status != PREEMPTED:
            self._backoff.record_failure(now)

"""Leave to feed back, which an OCPP 2.1 station needs before it offers that to a vehicle."""

from voltyard.adapters.ocpp.connector import Connector
from voltyard.adapters.ocpp.incoming.messages import Json
from voltyard.adapters.ocpp.outgoing.jobs import ACCEPTED, OVERTAKEN, UNSUPPORTED, Backoff, Job

TRANSFERS = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT"]
FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 900.0


class TransferGrant:
    """Grants it for each transaction, since one that starts remotely or from a cached tag sends no Authorize."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._transaction_id: str | None = None
        self._is_settled = False
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)

    def job(self, now: float) -> Job | None:
        connector, transaction = self._connector, self._connector.transaction
        if transaction is None or transaction.id is None or not connector.charger.max_discharge_kw:
            return None
        if transaction.id != self._transaction_id:
            self._transaction_id, self._is_settled = transaction.id, False
            self._backoff.reset()
        is_authorised = transaction.plugged and (transaction.tagged or transaction.has_charged)
        is_needless = self._is_settled or connector.record.needs.direction == "two-way"
        if not is_authorised or is_needless or self._backoff.is_waiting(now):
            return None
        payload = {"transactionId": transaction.id, "allowedEnergyTransfer": TRANSFERS}
        return Job("NotifyAllowedEnergyTransfer", payload, self._done)

    def _done(self, answer: Json, now: float) -> None:
        status = answer.get("status")
        if status in (ACCEPTED, *UNSUPPORTED):
            self._is_settled = True
        elif status != OVERTAKEN:
            self._backoff.fail(now)

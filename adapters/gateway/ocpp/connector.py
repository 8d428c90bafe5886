"""One connector as the controller is told of it: who is there, and what it draws."""

from math import inf

from adapters.gateway import Publish
from adapters.gateway.ocpp.complaints import Complaints
from adapters.gateway.ocpp.incoming.messages import MeterValue
from adapters.gateway.ocpp.incoming.meter import Meter, state_of_charge
from adapters.gateway.ocpp.state import ConnectorRecord, Needs, Transaction
from controller.live.events import ChargerState
from controller.site.equipment import Charger

SUSPENDED = "SuspendedEV", "SuspendedEVSE"
IN_TRANSACTION = "Charging", *SUSPENDED
VACANT = "Available", "Finishing", "Reserved"
SOC_VALID_S = 30.0
"""An older state of charge is left out, or it would undo the controller's count of the energy since."""
IMPLAUSIBLE = 3
START_WAIT_S = 2.0
"""Some chargers send their status just ahead of the start, which names the vehicle."""


class Connector:
    def __init__(self, charger: Charger, publish: Publish, complain: Complaints) -> None:
        self.charger, self._publish, self._complain = charger, publish, complain
        self.record, self.meter = ConnectorRecord(), Meter(charger.ocpp)
        self.status: str | None = None
        """As heard on this connection."""
        self.stays = 0
        """Counts the transactions that began."""
        self.has_own_meter = False
        self.power_kw, self.measured_at = 0.0, -inf
        self._soc: tuple[float, float] | None = None
        self._plugs: dict[int | None, str] = {}
        self._told: ChargerState | None = None

    @property
    def transaction(self) -> Transaction | None:
        return self.record.transaction

    @property
    def plugged(self) -> bool:
        return self.transaction is not None and self.transaction.plugged

    def forget_status(self) -> None:
        self.status, self._plugs = None, {}

    def hear_status(self, status: str, moment: float, plug: int | None = None) -> None:
        if moment < self.measured_at and self.plugged and status not in ("Charging", "Occupied"):
            return  # It waited in a queue, and the vehicle has been seen since.
        # An EVSE may have two plugs, of which the one that is not in use says nothing about the other.
        if plug is not None and plug < 16:
            self._plugs[plug] = status
        self.status = status = "Occupied" if "Occupied" in self._plugs.values() else status
        if status in IN_TRANSACTION:
            (self.transaction or self.begin(None, moment)).plugged = True
        elif status in VACANT:
            self.record.needs = Needs()
            if self.transaction:
                self.transaction.plugged = False
        # An occupied EVSE may be in a transaction that we have yet to hear of.
        if status in (*SUSPENDED, *VACANT) or (self.transaction is None and status != "Occupied"):
            self.measure(0.0, moment)

    def hear_heartbeat(self, now: float) -> None:
        if self.status is not None and not self.plugged:
            self.measure(0.0, now)

    def begin(self, transaction_id: str | None, moment: float) -> Transaction:
        if self.transaction and self.transaction.id is not None:
            self.record.needs, self._soc = Needs(), None
        self.record.transaction = Transaction(id=transaction_id, started=moment)
        self.meter, self.stays = Meter(self.charger.ocpp), self.stays + 1
        return self.record.transaction

    def end(self, moment: float, now: float) -> None:
        self.record.ended_id = self.transaction.id if self.transaction else None
        self.record.transaction, self.record.needs, self._soc = None, Needs(), None
        if moment < now and self.status in IN_TRANSACTION:
            self.begin(None, now)  # That was an earlier stay, out of the queue.
        else:
            self.power_kw, self.measured_at = 0.0, max(moment, self.measured_at)

    def hear_meter(self, value: MeterValue, moment: float) -> float | None:
        """Tells the power, if the value gave one."""
        power_kw = self.meter.power_kw(value.sampled_value, moment if value.timestamp is None else value.timestamp)
        if (soc := state_of_charge(value.sampled_value)) is not None:
            self.hear_soc(soc, moment)
        if power_kw is None:
            return None
        # A register that runs backwards has been reset, and must not pass for a discharge.
        floor_kw = -IMPLAUSIBLE * self.charger.max_discharge_kw - 1
        if not floor_kw <= power_kw <= IMPLAUSIBLE * self.charger.max_charge_kw:
            self._complain("power", f"{self.charger.id} meters {power_kw:g} kW, far beyond its rating; passed over")
            return None
        self.measure(power_kw, moment)
        return power_kw

    def hear_soc(self, soc: float, moment: float) -> None:
        if self._soc is None or moment >= self._soc[1]:
            self._soc = soc, moment

    def measure(self, power_kw: float, moment: float) -> None:
        if moment >= self.measured_at:
            self.power_kw, self.measured_at = power_kw, moment

    def tell(self, fault: str | None, now: float, *, again: bool = False) -> None:
        """A state carries the time at which its power was measured, so no other news makes that look fresh."""
        if self.measured_at == -inf:
            return
        if self.measured_at > now + 1:  # Our own clock was set back.
            self.measured_at, self._soc = now, None
        transaction, needs = self.transaction, self.record.needs
        if transaction and transaction.id is None and 0 <= now - transaction.started < START_WAIT_S:
            return
        about: tuple[str | None, float | None, float | None, float | None, str | None] = None, None, None, None, None
        if transaction and self.plugged:
            soc = self._soc[0] if self._soc and self._soc[1] >= self.measured_at - SOC_VALID_S else None
            about = transaction.vehicle, soc, needs.departure, needs.departure_soc, fault
        state = ChargerState(self.charger.id, self.measured_at, self.plugged, self.power_kw, *about)
        if state != self._told or again:
            self._told = state
            self._publish(state)

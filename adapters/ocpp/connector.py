"""One connector as the controller is told of it: who is there, what it draws, and whether it works.

A stay lasts from the cable going in until it comes out. It may span several transactions, where the charger ends one
and the gateway starts the next.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.ocpp.condition import OUTAGES, Condition
from voltyard.adapters.ocpp.draw import Draw
from voltyard.adapters.ocpp.incoming.endings import cause_of_end
from voltyard.adapters.ocpp.incoming.messages import Sample
from voltyard.adapters.ocpp.state import ConnectorRecord, EndCause, Ending, Needs, Transaction
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.live.events import ChargerState, ChargerStatus
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger

SUSPENDED = "SuspendedEV", "SuspendedEVSE"
IN_TRANSACTION = "Charging", *SUSPENDED
EMPTY = "Available", "Reserved"
VACANT = *EMPTY, "Finishing"
CABLE_IN = "Preparing", "Finishing", "Occupied"
"""With these statuses a cable is in, and no transaction need be running."""
MAX_PLUGS = 16
DRAWING_KW = 1.0
START_WAIT_S = 2.0
"""Some chargers send their status just ahead of the start, which names the vehicle."""
NAMING_WAIT_S = 5.0
"""How long an occupied EVSE is given to name a transaction that began before the gateway did."""
RESUME_WAIT_S = 15.0
"""How long an OCPP 2.x station is given after a reboot to show that its transaction goes on."""
RESTART_DELAYS_S = 1.0, 5.0, 15.0, 60.0, 300.0, 900.0
"""The wait before a restart, by the number of empty runs in a row. After the last, the battery is taken to be full."""
EMPTY_RUN_KWH = 0.1
"""A transaction that delivers less is an empty run: a full battery takes this much in a minute at 6 kW."""
AFTER_BOOT_S = 60.0
"""An end with no reason that is reported this soon after a boot is put down to the boot."""
REPLUG_S = 120.0
"""Going from Finishing to Preparing is a driver plugging in again, unless it follows the end within this time."""
UNMETERED_RUN_S = 300.0
"""Where nothing is metered, a transaction that lasts less long is an empty run."""


class Connector:
    def __init__(
        self, *, charger: Charger, site: Site, station_condition: Condition, publish: Publish, complain: ThrottledLog
    ) -> None:
        self.charger, self._site, self._publish, self._complain = charger, site, publish, complain
        self.record = ConnectorRecord()
        self.condition, self.station_condition = Condition(), station_condition
        self.draw = Draw(charger, site.ocpp.meter_interval_s, complain)
        self.status: str | None = None
        """As heard on this connection."""
        self.stay_count = self.transaction_count = 0
        self.transaction_heard_at = -inf
        self.rebooted_at: float | None = None
        """Set from a reboot until the station shows whether the transaction has outlived it."""
        self.has_own_meter = False
        self.empty_runs_across_stays = 0
        """Some chargers say Available after each transaction, with the cable still in."""
        self.ended_at = -inf
        self._connected_at: float | None = None
        self._booted_at = -inf
        self._suspension: str | None = None
        self._limit_kw = 0.0
        self._paused_at: float | None = None
        self._plugs: dict[int, str] = {}
        self._told: ChargerState | None = None

    @property
    def transaction(self) -> Transaction | None:
        return self.record.transaction

    @property
    def in_transaction(self) -> bool:
        return self.transaction is not None and self.transaction.plugged

    @property
    def awaits_restart(self) -> bool:
        """Whether the charger ended the stay's last transaction, and the gateway can and will start another."""
        ending = self.record.ending
        if ending is None or self.charger.ocpp.start_tag is None:
            return False
        return ending.cause is EndCause.INTERRUPTED and ending.empty_runs < len(RESTART_DELAYS_S)

    @property
    def plugged(self) -> bool:
        return self.in_transaction or self.awaits_restart

    def connect(self, now: float, *, booted: bool) -> None:
        self._connected_at = now
        self.status, self._plugs = None, {}
        if booted:
            self.condition.forget()
            self._booted_at = now
            self.rebooted_at = now if self.in_transaction else None

    def hear_status(self, status: str, moment: float, now: float, plug: int | None, error: str | None) -> None:
        # An EVSE may have two plugs, of which the one that is not in use says nothing about the other.
        plugs = self._plugs | {plug: status} if plug is not None and plug < MAX_PLUGS else self._plugs
        status = "Occupied" if "Occupied" in plugs.values() else status
        self.condition.hear_status(status, error)
        vehicle_was_seen_since = moment < self.draw.measured_at and self.in_transaction
        if vehicle_was_seen_since and status not in ("Charging", "Occupied"):
            return
        if self._shows_no_transaction(status):
            self._infer_end(moment, now)
        is_plugged_in_again = self._shows_new_cable(status, now)
        self.status, self._plugs = status, plugs
        if status in IN_TRANSACTION:
            (self.transaction or self.begin(None, moment, now)).plugged = True
            self.hear_charging_state(status, moment, now)
        elif status in EMPTY:
            self.hear_unplugged()
        elif is_plugged_in_again:
            self.record.ending = None
        # An occupied EVSE may be in a transaction that we have yet to hear of.
        if status in VACANT or (self.transaction is None and status != "Occupied"):
            self.draw.hear_standstill(moment)

    def hear_charging_state(self, state: str, moment: float, now: float) -> None:
        self._suspension = state if state in SUSPENDED else None
        if moment == now:
            self.rebooted_at = None
        if self.transaction and state == "Charging":
            self.transaction.has_charged = True
        if state in (*SUSPENDED, "EVConnected", "Idle") and self.draw.source != "setpoint":
            self.draw.hear_standstill(moment)

    def hear_unplugged(self) -> None:
        if self.transaction:
            self.transaction.plugged = False
        self._close_stay()
        self.record.ending = None

    def confirm_standstill(self, now: float) -> None:
        """Takes in a sign of life. Chargers send no meter values while nothing flows, so this keeps a zero fresh."""
        is_resting = self._suspension is not None and self.draw.power_kw == 0
        if self.status is not None and (is_resting or not self.in_transaction):
            self.draw.hear_standstill(now)

    def hear_meter(self, samples: Sequence[Sample], stamp: float, moment: float, now: float) -> None:
        """Takes in samples from `stamp` by the station's clock, which is `moment` by ours."""
        power_kw = self.draw.hear_meter(samples, stamp, moment)
        self.derive_target()
        if moment < now or abs(power_kw or 0.0) <= DRAWING_KW:
            return
        self.condition.hear_power(now)
        self.station_condition.hear_power(now)
        if self.transaction and self.status != "Finishing":
            self.transaction.plugged = self.transaction.has_charged = True
            self.rebooted_at = None

    def derive_target(self) -> None:
        """Turns the vehicle's request for energy into a target, as soon as its state of charge is known."""
        needs, soc = self.record.needs, self.draw.soc
        if needs.energy_kwh is None or soc is None:
            return
        capacity_kwh = needs.capacity_kwh or self._assumed_capacity_kwh()
        needs.departure_soc = round(min(soc + needs.energy_kwh / capacity_kwh, 1.0), 4)
        needs.energy_kwh = None

    def begin(self, transaction_id: str | None, moment: float, now: float) -> Transaction:
        known, ending = self.transaction, self.record.ending
        if known and known.id is not None:
            # Its end was missed, so this may be another vehicle.
            self._close_stay()
            ending = self.record.ending = None
        elif ending and ending.cause is EndCause.DEPARTED:
            ending = self.record.ending = None
        transaction = Transaction(id=transaction_id, started=moment, vehicle=ending.vehicle if ending else None)
        if known and known.id is None:
            transaction.has_charged = known.has_charged
        else:
            self._suspension = None
        self.record.transaction = transaction
        self.transaction_count += 1
        self.transaction_heard_at, self.rebooted_at, self._paused_at = now, None, None
        self.draw.begin()
        return transaction

    def end(self, transaction_id: str, reason: str | None, moment: float, now: float) -> None:
        """Takes in the station's report that the transaction, or the one whose end was inferred, is over."""
        self.record.ended_id, ending = transaction_id, self.record.ending
        is_faulted = self.condition.is_faulted or self.station_condition.is_faulted
        if reason is None and (is_faulted or self._was_cut_off_by_boot(now)):
            reason = "Other"
        if self.transaction:
            self._end(cause_of_end(reason, self._paused_s(moment)), moment, now)
        elif ending:
            ending.cause, ending.unconfirmed_id = cause_of_end(reason, ending.paused_s), None
            if not self.awaits_restart:
                self._close_stay()
        if moment < now and self.status in IN_TRANSACTION:
            self.record.ending = None  # That was an earlier stay, out of the queue.
            self.begin(None, now, now)
        else:
            self.draw.hear_standstill(max(moment, self.draw.measured_at))

    def advance(self, limit_kw: float, now: float, *, is_paused: bool) -> None:
        """Takes in the limit that is in force, and draws the conclusions that follow from time passing."""
        self.draw.follow_clock(now)
        if not is_paused:
            self._paused_at = None
        elif self._paused_at is None:
            self._paused_at = now
        has_not_resumed = self.rebooted_at is not None and now - self.rebooted_at >= RESUME_WAIT_S
        if has_not_resumed and self.in_transaction and self.status == "Occupied" and self.charger.ocpp.start_tag:
            self._infer_end(now, now)
            self.draw.hear_standstill(now)
        if self._suspension == "SuspendedEVSE" and limit_kw > self._limit_kw:
            self._suspension = None  # The charger may send its meter value ahead of the status that says so.
        self._limit_kw = limit_kw
        is_suspended = self._suspension is not None
        self.draw.follow_limit(limit_kw if self.in_transaction else None, now, is_suspended=is_suspended)

    def tell(self, fault: str | None, limit_kw: float, now: float, *, is_online: bool, again: bool = False) -> None:
        """Publishes its state if that has changed.

        A state carries the time at which its power was measured, so no other news makes that look fresh.
        """
        if self._connected_at is None:
            return
        status = self._reported_status() if is_online else "unavailable"
        is_urgent = status in OUTAGES.values()
        if self.draw.measured_at == -inf:
            has_named_none = self.status == "Occupied" and now - self._connected_at >= NAMING_WAIT_S
            if self.in_transaction and is_urgent:
                self.draw.assume_limit(limit_kw, now)
            elif not self.in_transaction and (is_urgent or has_named_none):
                self.draw.hear_standstill(now)
            else:
                return
        transaction = self.transaction
        awaits_name = transaction and transaction.id is None and 0 <= now - transaction.started < START_WAIT_S
        if awaits_name and not is_urgent:
            return
        state = self._state(status, fault if is_online else "offline")
        if state != self._told or again:
            self._told = state
            self._publish(state)

    def _state(self, status: ChargerStatus | None, fault: str | None) -> ChargerState:
        draw, needs = self.draw, self.record.needs
        own, station = self.condition, self.station_condition
        station_is_the_cause = station.is_faulted and not own.is_faulted
        state = ChargerState(
            charger=self.charger.id,
            time=draw.measured_at,
            plugged=self.plugged,
            power_kw=draw.power_kw,
            setpoint_fault=fault,
            current_a=draw.current_a,
            status=status,
            error=(station.error or own.error) if station_is_the_cause else (own.error or station.error),
            power_source=draw.source if self.in_transaction else "meter",
        )
        if not self.plugged:
            return state
        return replace(
            state, vehicle=self._vehicle(), soc=draw.soc, departure=needs.departure, departure_soc=needs.departure_soc
        )

    def _reported_status(self) -> ChargerStatus | None:
        if self.condition.is_faulted or self.station_condition.is_faulted:
            return "faulted"
        if self.condition.outage or self.station_condition.outage:
            return "unavailable"
        if self.plugged or self.status in CABLE_IN:
            return "occupied"
        return None if self.status is None else "available"

    def _vehicle(self) -> str | None:
        holder = self.transaction or self.record.ending
        return holder.vehicle if holder else None

    def _assumed_capacity_kwh(self) -> float:
        """Returns the capacity of the vehicle that the tag names, else of the bay's own, else of an unknown one."""
        site = self._site
        if named := site.vehicle_by_id.get(self._vehicle() or ""):
            return named.capacity_kwh
        usual = [vehicle for vehicle in site.vehicles if vehicle.charger == self.charger.id]
        return usual[0].capacity_kwh if len(usual) == 1 else site.unknown_vehicle.capacity_kwh

    def _shows_no_transaction(self, status: str) -> bool:
        """Returns whether this OCPP 1.6 status means that the transaction that we know of is over."""
        if not self.in_transaction or status not in ("Finishing", "Preparing"):
            return False
        # A charger may send Preparing a little after the start, so that counts only after some other status.
        predates_connection = self.status is None and self.transaction_heard_at < (self._connected_at or inf)
        has_moved_on = self.status in (*IN_TRANSACTION, *OUTAGES) or self.rebooted_at is not None
        return status == "Finishing" or predates_connection or has_moved_on

    def _shows_new_cable(self, status: str, now: float) -> bool:
        """Returns whether the status begins a new stay, although the connector never said that it was available."""
        ending = self.record.ending
        if ending is None or self.awaits_restart or status not in ("Preparing", "Occupied"):
            return False
        is_replugged = self.status == "Finishing" and now - ending.time > REPLUG_S
        return is_replugged or ending.cause is EndCause.DEPARTED

    def _was_cut_off_by_boot(self, now: float) -> bool:
        return self.transaction_heard_at < self._booted_at and now - self._booted_at <= AFTER_BOOT_S

    def _infer_end(self, moment: float, now: float) -> None:
        assert self.transaction
        transaction_id = self.transaction.id or ""
        self._end(EndCause.INTERRUPTED, moment, now)
        if self.record.ending:
            self.record.ending.unconfirmed_id = transaction_id

    def _end(self, cause: EndCause, moment: float, now: float) -> None:
        transaction, before = self.transaction, self.record.ending
        assert transaction
        was_authorised = transaction.tagged or transaction.has_charged
        if before and not was_authorised and cause is EndCause.INTERRUPTED:
            cause = before.cause  # A transaction that only waited for a card does not undo a driver's stop.
        ending = Ending(
            cause=cause,
            time=now,
            vehicle=transaction.vehicle,
            paused_s=self._paused_s(moment),
            empty_runs=self._count_empty_run(before.empty_runs if before else 0, transaction, moment),
        )
        self.empty_runs_across_stays = self._count_empty_run(self.empty_runs_across_stays, transaction, moment)
        self.record.transaction, self.rebooted_at, self.ended_at = None, None, now
        self.record.ending = ending if transaction.plugged else None
        if self.charger.ocpp.start_tag and ending.empty_runs >= len(RESTART_DELAYS_S):
            name = self.charger.id
            self._complain("restarts", f"{name} ends each transaction with nothing delivered, and is started no more")
        if transaction.plugged and not self.awaits_restart:
            self._close_stay()

    def _count_empty_run(self, before: int, transaction: Transaction, moment: float) -> int:
        """Returns the number of empty runs in a row, now that this transaction has ended."""
        ran_unmetered = self.draw.source == "setpoint" and moment - transaction.started >= UNMETERED_RUN_S
        if self.draw.delivered_kwh >= EMPTY_RUN_KWH or ran_unmetered:
            return 0
        was_told_to_pause = self._paused_at is not None
        return before if was_told_to_pause else before + 1

    def _paused_s(self, moment: float) -> float | None:
        return None if self._paused_at is None else max(moment - self._paused_at, 0.0)

    def _close_stay(self) -> None:
        self.stay_count += 1
        self.record.needs = Needs()
        self.draw.forget_vehicle()

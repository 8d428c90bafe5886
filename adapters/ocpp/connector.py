"""What is known of one connector, and published about it: which vehicle is there, what it draws, and whether it works.

A stay lasts from the cable going in until it comes out. It may span several transactions, where the charger ends one
and the gateway starts the next.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.ocpp.end_causes import cause_of_end
from voltyard.adapters.ocpp.faults import OUTAGE_BY_STATUS, FaultTracker
from voltyard.adapters.ocpp.messages import SampledValue
from voltyard.adapters.ocpp.metering.readings import ConnectorReadings
from voltyard.adapters.ocpp.state import ConnectorState, EndCause, Transaction, TransactionEnd, VehicleNeeds
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.live.events import ChargerState, ChargerStatus
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger

# Groups of connector statuses. "Occupied" is the one status that OCPP 2.x has for all those of 1.6 with a cable in.
SUSPENDED = "SuspendedEV", "SuspendedEVSE"
IN_TRANSACTION = "Charging", *SUSPENDED
NO_VEHICLE = "Available", "Reserved"
NO_TRANSACTION = *NO_VEHICLE, "Finishing"
CABLE_IN = "Preparing", "Finishing", "Occupied"
"""With these statuses a cable is in, and no transaction need be running."""

MAX_PLUGS = 16
DRAWING_KW = 1.0
"""A power above this, in either direction, proves that a vehicle is there and that the charger works."""
START_WAIT_S = 2.0
"""Some chargers send their status just ahead of the start, which names the vehicle."""
TRANSACTION_REPORT_WAIT_S = 5.0
"""How long an occupied EVSE is given to report a transaction that began before the gateway did."""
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
"""Where nothing is metered, a shorter transaction is an empty run."""


class Connector:
    """Follows one connector through its station's messages, and publishes its `ChargerState`."""

    def __init__(
        self, *, charger: Charger, site: Site, station_faults: FaultTracker, publish: Publish, log: ThrottledLog
    ) -> None:
        self.charger = charger
        self._site = site
        self._publish = publish
        self._log = log
        self.state = ConnectorState()
        self.faults = FaultTracker()
        self.station_faults = station_faults
        self.readings = ConnectorReadings(charger, site.ocpp.meter_interval_s, log)
        self.status: str | None = None
        """The last status that was received on this connection."""
        self.stay_count = 0
        self.transaction_count = 0
        """Like `stay_count`, this tells other objects whether what they know is about an earlier one."""
        self.transaction_learned_at = -inf
        """When the gateway learned of the last transaction, which may be long after it began."""
        self.transaction_ended_at = -inf
        self.rebooted_at: float | None = None
        """Set from a reboot until the station shows whether the transaction has outlived it."""
        self.has_own_meter = False
        self.empty_runs_across_stays = 0
        """A count that unplugging does not reset: some chargers say Available after each transaction, cable in."""
        self._connected_at: float | None = None
        self._booted_at = -inf
        self._suspension: str | None = None
        self._limit_kw = 0.0
        self._paused_at: float | None = None
        self._status_by_plug: dict[int, str] = {}
        self._last_published: ChargerState | None = None

    @property
    def transaction(self) -> Transaction | None:
        return self.state.transaction

    @property
    def in_transaction(self) -> bool:
        return self.transaction is not None and self.transaction.plugged

    @property
    def awaits_restart(self) -> bool:
        """Whether the charger ended the stay's last transaction, and the gateway can and will start another."""
        last_end = self.state.last_end
        if last_end is None or self.charger.ocpp.start_tag is None:
            return False
        return last_end.cause is EndCause.INTERRUPTED and last_end.empty_runs < len(RESTART_DELAYS_S)

    @property
    def plugged(self) -> bool:
        """Whether the controller is to count a vehicle as plugged in."""
        return self.in_transaction or self.awaits_restart

    def on_connect(self, now: float, *, booted: bool) -> None:
        self._connected_at = now
        self.status = None
        self._status_by_plug = {}
        if booted:
            self.faults.reset()
            self._booted_at = now
            self.rebooted_at = now if self.in_transaction else None

    def on_status(self, status: str, moment: float, now: float, plug: int | None, error: str | None) -> None:
        """Takes in a connector status. `plug` is the number of the connector within an OCPP 2.x EVSE."""
        # An EVSE may have two plugs, of which the one that is not in use says nothing about the other.
        status_by_plug = dict(self._status_by_plug)
        if plug is not None and plug < MAX_PLUGS:
            status_by_plug[plug] = status
        if "Occupied" in status_by_plug.values():
            status = "Occupied"
        self.faults.on_status(status, error)
        vehicle_was_seen_since = moment < self.readings.measured_at and self.in_transaction
        if vehicle_was_seen_since and status not in ("Charging", "Occupied"):
            return
        if self._shows_no_transaction(status):
            self._infer_end(moment, now)
        is_plugged_in_again = self._shows_new_cable(status, now)
        self.status = status
        self._status_by_plug = status_by_plug
        if status in IN_TRANSACTION:
            transaction = self.transaction or self.begin_transaction(None, moment, now)
            transaction.plugged = True
            self.on_charging_state(status, moment, now)
        elif status in NO_VEHICLE:
            self.on_unplugged()
        elif is_plugged_in_again:
            self.state.last_end = None
        # An occupied EVSE may be in a transaction that it has yet to report.
        if status in NO_TRANSACTION or (self.transaction is None and status != "Occupied"):
            self.readings.record_zero_power(moment)

    def on_charging_state(self, charging_state: str, moment: float, now: float) -> None:
        """Takes in the `chargingState` of OCPP 2.x, or the status of the same name in 1.6."""
        self._suspension = charging_state if charging_state in SUSPENDED else None
        if moment == now:
            self.rebooted_at = None
        if self.transaction and charging_state == "Charging":
            self.transaction.has_charged = True
        if charging_state in (*SUSPENDED, "EVConnected", "Idle") and self.readings.source != "setpoint":
            self.readings.record_zero_power(moment)

    def on_unplugged(self) -> None:
        if self.transaction:
            self.transaction.plugged = False
        self._close_stay()
        self.state.last_end = None

    def refresh_zero_power(self, now: float) -> None:
        """Renews the time of a power of zero. Chargers send no meter values while nothing flows."""
        is_resting = self._suspension is not None and self.readings.power_kw == 0
        if self.status is not None and (is_resting or not self.in_transaction):
            self.readings.record_zero_power(now)

    def on_samples(self, samples: Sequence[SampledValue], timestamp: float, moment: float, now: float) -> None:
        """Takes in samples from `timestamp` by the station's clock, which is `moment` by the gateway's."""
        power_kw = self.readings.record_samples(samples, timestamp, moment)
        self.derive_target()
        if moment < now or abs(power_kw or 0.0) <= DRAWING_KW:
            return
        self.faults.on_power_flow(now)
        self.station_faults.on_power_flow(now)
        if self.transaction and self.status != "Finishing":
            self.transaction.plugged = True
            self.transaction.has_charged = True
            self.rebooted_at = None

    def derive_target(self) -> None:
        """Turns the vehicle's request for energy into a target, as soon as its state of charge is known."""
        needs = self.state.needs
        soc = self.readings.soc
        if needs.energy_kwh is None or soc is None:
            return
        capacity_kwh = needs.capacity_kwh or self._assumed_capacity_kwh()
        needs.departure_soc = round(min(soc + needs.energy_kwh / capacity_kwh, 1.0), 4)
        needs.energy_kwh = None

    def begin_transaction(self, transaction_id: str | None, moment: float, now: float) -> Transaction:
        """Returns the new transaction. Within one stay, it inherits the vehicle of the one before."""
        previous = self.transaction
        if previous and previous.id is not None:
            # Its end was never reported, so this may be another vehicle.
            self._close_stay()
            self.state.last_end = None
        elif self.state.last_end and self.state.last_end.cause is EndCause.DEPARTED:
            self.state.last_end = None
        vehicle = self.state.last_end.vehicle if self.state.last_end else None
        transaction = Transaction(id=transaction_id, started_at=moment, vehicle=vehicle)
        if previous and previous.id is None:
            # This is the same transaction, which a status had shown before its id was known.
            transaction.has_charged = previous.has_charged
        else:
            self._suspension = None
        self.state.transaction = transaction
        self.transaction_count += 1
        self.transaction_learned_at = now
        self.rebooted_at = None
        self._paused_at = None
        self.readings.begin_transaction()
        return transaction

    def on_transaction_end(self, transaction_id: str, reason: str | None, moment: float, now: float) -> None:
        """Takes in the station's report that the transaction, or the one whose end was inferred, is over."""
        self.state.last_ended_id = transaction_id
        if reason is None and (self._is_faulted() or self._was_cut_off_by_boot(now)):
            reason = "Other"
        if self.transaction:
            self._end_transaction(cause_of_end(reason, self._paused_s(moment)), moment, now)
        elif inferred_end := self.state.last_end:
            inferred_end.cause = cause_of_end(reason, inferred_end.paused_s)
            inferred_end.unconfirmed_id = None
            if not self.awaits_restart:
                self._close_stay()
        if moment < now and self.status in IN_TRANSACTION:
            # The report came out of the offline queue and is about an earlier stay. Another one is running now.
            self.state.last_end = None
            self.begin_transaction(None, now, now)
        else:
            self.readings.record_zero_power(max(moment, self.readings.measured_at))

    def advance(self, limit_kw: float, now: float, *, is_paused: bool) -> None:
        """Takes in the limit that is in force, and applies the timeouts that have run out by now."""
        self.readings.follow_clock(now)
        if not is_paused:
            self._paused_at = None
        elif self._paused_at is None:
            self._paused_at = now
        has_not_resumed = self.rebooted_at is not None and now - self.rebooted_at >= RESUME_WAIT_S
        if has_not_resumed and self.in_transaction and self.status == "Occupied" and self.charger.ocpp.start_tag:
            self._infer_end(now, now)
            self.readings.record_zero_power(now)
        if self._suspension == "SuspendedEVSE" and limit_kw > self._limit_kw:
            self._suspension = None  # The charger may send its meter value ahead of the status that says so.
        self._limit_kw = limit_kw
        is_suspended = self._suspension is not None
        self.readings.follow_limit(limit_kw if self.in_transaction else None, now, is_suspended=is_suspended)

    def publish_state(
        self, setpoint_fault: str | None, limit_kw: float, now: float, *, is_online: bool, force: bool = False
    ) -> None:
        """Publishes the connector's state if it has changed, or in any case with `force`.

        A state carries the time at which its power was measured, so that no other change makes that look fresh.
        """
        if self._connected_at is None:
            return
        status = self._published_status() if is_online else "unavailable"
        is_outage = status in OUTAGE_BY_STATUS.values()
        if self.readings.measured_at == -inf:
            # No power is known yet. An outage does not wait for one, and nor does an EVSE that reports no transaction.
            reports_no_transaction = self.status == "Occupied" and now - self._connected_at >= TRANSACTION_REPORT_WAIT_S
            if self.in_transaction and is_outage:
                self.readings.assume_limit(limit_kw, now)
            elif not self.in_transaction and (is_outage or reports_no_transaction):
                self.readings.record_zero_power(now)
            else:
                return
        if self._awaits_start_message(now) and not is_outage:
            return
        charger_state = self._charger_state(status, setpoint_fault if is_online else "offline")
        if charger_state != self._last_published or force:
            self._last_published = charger_state
            self._publish(charger_state)

    def _awaits_start_message(self, now: float) -> bool:
        transaction = self.transaction
        return transaction is not None and transaction.id is None and 0 <= now - transaction.started_at < START_WAIT_S

    def _charger_state(self, status: ChargerStatus | None, setpoint_fault: str | None) -> ChargerState:
        readings = self.readings
        charger_state = ChargerState(
            charger=self.charger.id,
            time=readings.measured_at,
            plugged=self.plugged,
            power_kw=readings.power_kw,
            setpoint_fault=setpoint_fault,
            current_a=readings.current_a,
            status=status,
            error=self._error(),
            power_source=readings.source if self.in_transaction else "meter",
        )
        if not self.plugged:
            return charger_state
        return replace(
            charger_state,
            vehicle=self._vehicle(),
            soc=readings.soc,
            departure=self.state.needs.departure,
            departure_soc=self.state.needs.departure_soc,
        )

    def _is_faulted(self) -> bool:
        return self.faults.is_faulted or self.station_faults.is_faulted

    def _error(self) -> str | None:
        """Returns the error code to publish. The station's goes first only where the station alone is faulted."""
        if self.station_faults.is_faulted and not self.faults.is_faulted:
            return self.station_faults.error or self.faults.error
        return self.faults.error or self.station_faults.error

    def _published_status(self) -> ChargerStatus | None:
        if self._is_faulted():
            return "faulted"
        if self.faults.outage or self.station_faults.outage:
            return "unavailable"
        if self.plugged or self.status in CABLE_IN:
            return "occupied"
        return None if self.status is None else "available"

    def _vehicle(self) -> str | None:
        latest = self.transaction or self.state.last_end
        return latest.vehicle if latest else None

    def _assumed_capacity_kwh(self) -> float:
        """Returns the capacity of the vehicle that the tag names, else of the charger's own, else of an unknown one."""
        site = self._site
        if named := site.vehicle_by_id.get(self._vehicle() or ""):
            return named.capacity_kwh
        usual = [vehicle for vehicle in site.vehicles if vehicle.charger == self.charger.id]
        return usual[0].capacity_kwh if len(usual) == 1 else site.unknown_vehicle.capacity_kwh

    def _shows_no_transaction(self, status: str) -> bool:
        """Returns whether this OCPP 1.6 status means that the known transaction is over."""
        if not self.in_transaction or status not in ("Finishing", "Preparing"):
            return False
        # A charger may send Preparing a little after the start, so that counts only after some other status.
        predates_connection = self.status is None and self.transaction_learned_at < (self._connected_at or inf)
        has_moved_on = self.status in (*IN_TRANSACTION, *OUTAGE_BY_STATUS) or self.rebooted_at is not None
        return status == "Finishing" or predates_connection or has_moved_on

    def _shows_new_cable(self, status: str, now: float) -> bool:
        """Returns whether the status begins a new stay, although the connector never said that it was available."""
        last_end = self.state.last_end
        if last_end is None or self.awaits_restart or status not in ("Preparing", "Occupied"):
            return False
        is_replugged = self.status == "Finishing" and now - last_end.time > REPLUG_S
        return is_replugged or last_end.cause is EndCause.DEPARTED

    def _was_cut_off_by_boot(self, now: float) -> bool:
        return self.transaction_learned_at < self._booted_at and now - self._booted_at <= AFTER_BOOT_S

    def _infer_end(self, moment: float, now: float) -> None:
        """Ends the transaction before the station has reported its end. That report may still change the cause."""
        assert self.transaction
        transaction_id = self.transaction.id or ""
        self._end_transaction(EndCause.INTERRUPTED, moment, now)
        if self.state.last_end:
            self.state.last_end.unconfirmed_id = transaction_id

    def _end_transaction(self, cause: EndCause, moment: float, now: float) -> None:
        transaction = self.transaction
        assert transaction
        previous_end = self.state.last_end
        if previous_end and not transaction.is_authorised and cause is EndCause.INTERRUPTED:
            cause = previous_end.cause  # A transaction that only waited for a card does not undo a driver's stop.
        end = TransactionEnd(
            cause=cause,
            time=now,
            vehicle=transaction.vehicle,
            paused_s=self._paused_s(moment),
            empty_runs=self._count_empty_runs(previous_end.empty_runs if previous_end else 0, transaction, moment),
        )
        self.empty_runs_across_stays = self._count_empty_runs(self.empty_runs_across_stays, transaction, moment)
        self.state.transaction = None
        self.state.last_end = end if transaction.plugged else None
        self.rebooted_at = None
        self.transaction_ended_at = now
        if self.charger.ocpp.start_tag and end.empty_runs >= len(RESTART_DELAYS_S):
            name = self.charger.id
            self._log.warning("restarts", f"{name} ends each transaction with nothing delivered, and is not restarted")
        if transaction.plugged and not self.awaits_restart:
            self._close_stay()

    def _count_empty_runs(self, count_before: int, transaction: Transaction, moment: float) -> int:
        """Returns the number of empty runs in a row, now that this transaction has ended."""
        ran_unmetered = self.readings.source == "setpoint" and moment - transaction.started_at >= UNMETERED_RUN_S
        if self.readings.delivered_kwh >= EMPTY_RUN_KWH or ran_unmetered:
            return 0
        was_paused = self._paused_at is not None
        return count_before if was_paused else count_before + 1

    def _paused_s(self, moment: float) -> float | None:
        return None if self._paused_at is None else max(moment - self._paused_at, 0.0)

    def _close_stay(self) -> None:
        self.stay_count += 1
        self.state.needs = VehicleNeeds()
        self.readings.forget_vehicle()

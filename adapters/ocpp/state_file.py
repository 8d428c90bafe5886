"""`ocpp.sqlite`, which keeps the state of each station as one JSON record.

The `Stored...` models are the format on disk: their field names are the keys, in the order in which they are written.
A change to them needs a new `FORMAT_VERSION`, a migration, and a stored sample among the tests.
"""

import asyncio
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from voltyard.adapters.ocpp.state import (
    ConnectorState,
    EndCause,
    StationState,
    Transaction,
    TransactionEnd,
    VehicleNeeds,
)
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.adapters.storage.database import DamagedError, connect, set_aside

FILE_NAME = "ocpp.sqlite"
FORMAT_VERSION = 2
SCHEMA = "CREATE TABLE stations (identity TEXT PRIMARY KEY, record TEXT NOT NULL)"
WRITE_TIMEOUT_S = 1.0
"""A slow disk holds up the response to a station for no longer than this."""

StoredCause = Literal["interrupted", "stopped", "finished", "departed"]
CAUSE_BY_KEY: dict[StoredCause, EndCause] = {
    "interrupted": EndCause.INTERRUPTED,
    "stopped": EndCause.STOPPED,
    "finished": EndCause.FINISHED,
    "departed": EndCause.DEPARTED,
}
KEY_BY_CAUSE = {cause: key for key, cause in CAUSE_BY_KEY.items()}


class StoredTransaction(BaseModel):
    id: str | None = None
    started: float
    start_key: str | None = None
    plugged: bool = True
    tagged: bool = False
    vehicle: str | None = None
    has_charged: bool = False
    has_lease: bool = False

    @classmethod
    def from_state(cls, transaction: Transaction) -> Self:
        return cls(
            id=transaction.id,
            started=transaction.started_at,
            start_key=transaction.start_key,
            plugged=transaction.plugged,
            tagged=transaction.has_tag,
            vehicle=transaction.vehicle,
            has_charged=transaction.has_charged,
            has_lease=transaction.has_lease,
        )

    def to_state(self) -> Transaction:
        return Transaction(
            id=self.id,
            started_at=self.started,
            start_key=self.start_key,
            plugged=self.plugged,
            has_tag=self.tagged,
            vehicle=self.vehicle,
            has_charged=self.has_charged,
            has_lease=self.has_lease,
        )


class StoredTransactionEnd(BaseModel):
    cause: StoredCause
    time: float
    vehicle: str | None = None
    paused_s: float | None = None
    empty_runs: int = 0
    unconfirmed_id: str | None = None

    @classmethod
    def from_state(cls, end: TransactionEnd) -> Self:
        return cls(
            cause=KEY_BY_CAUSE[end.cause],
            time=end.time,
            vehicle=end.vehicle,
            paused_s=end.paused_s,
            empty_runs=end.empty_runs,
            unconfirmed_id=end.unconfirmed_id,
        )

    def to_state(self) -> TransactionEnd:
        return TransactionEnd(
            cause=CAUSE_BY_KEY[self.cause],
            time=self.time,
            vehicle=self.vehicle,
            paused_s=self.paused_s,
            empty_runs=self.empty_runs,
            unconfirmed_id=self.unconfirmed_id,
        )


class StoredVehicleNeeds(BaseModel):
    departure: float | None = None
    departure_soc: float | None = None
    energy_kwh: float | None = None
    capacity_kwh: float | None = None
    direction: Literal["one-way", "two-way"] | None = None

    @classmethod
    def from_state(cls, needs: VehicleNeeds) -> Self:
        return cls(
            departure=needs.departure,
            departure_soc=needs.departure_soc,
            energy_kwh=needs.energy_kwh,
            capacity_kwh=needs.capacity_kwh,
            direction=needs.direction,
        )

    def to_state(self) -> VehicleNeeds:
        return VehicleNeeds(
            departure=self.departure,
            departure_soc=self.departure_soc,
            energy_kwh=self.energy_kwh,
            capacity_kwh=self.capacity_kwh,
            direction=self.direction,
        )


class StoredConnector(BaseModel):
    transaction: StoredTransaction | None = None
    needs: StoredVehicleNeeds = StoredVehicleNeeds()
    ended_id: str | None = None
    ending: StoredTransactionEnd | None = None
    lowered_fallback_kw: float | None = None

    @classmethod
    def from_state(cls, connector: ConnectorState) -> Self:
        return cls(
            transaction=StoredTransaction.from_state(connector.transaction) if connector.transaction else None,
            needs=StoredVehicleNeeds.from_state(connector.needs),
            ended_id=connector.last_ended_id,
            ending=StoredTransactionEnd.from_state(connector.last_end) if connector.last_end else None,
            lowered_fallback_kw=connector.lowered_fallback_kw,
        )

    def to_state(self) -> ConnectorState:
        return ConnectorState(
            transaction=self.transaction.to_state() if self.transaction else None,
            needs=self.needs.to_state(),
            last_ended_id=self.ended_id,
            last_end=self.ending.to_state() if self.ending else None,
            lowered_fallback_kw=self.lowered_fallback_kw,
        )


class StoredStation(BaseModel):
    connectors: dict[int, StoredConnector] = {}
    last_transaction_id: int = 0
    clock_ahead_s: float = 0.0
    unit: Literal["W", "A"] | None = None
    max_stack_level: int | None = None
    highest_reserved_id: int | None = None
    cleared: bool = False

    @classmethod
    def from_state(cls, station: StationState) -> Self:
        return cls(
            connectors={number: StoredConnector.from_state(each) for number, each in station.connectors.items()},
            last_transaction_id=station.last_transaction_id,
            clock_ahead_s=station.clock_ahead_s,
            unit=station.unit,
            max_stack_level=station.max_stack_level,
            highest_reserved_id=station.highest_reserved_id,
            cleared=station.defaults_cleared,
        )

    def to_state(self) -> StationState:
        return StationState(
            connectors={number: each.to_state() for number, each in self.connectors.items()},
            last_transaction_id=self.last_transaction_id,
            clock_ahead_s=self.clock_ahead_s,
            unit=self.unit,
            max_stack_level=self.max_stack_level,
            highest_reserved_id=self.highest_reserved_id,
            defaults_cleared=self.cleared,
        )


def _from_format_1(text: str) -> str:
    """Returns a station's record in format 2."""
    try:
        record = json.loads(text)
        for connector in record.get("connectors", {}).values():
            needs = connector.get("needs", {})
            needs["direction"] = "one-way" if needs.pop("one_way", False) else None
        # The release that wrote format 1 gave its profiles low ids, and those are still on the station.
        record["cleared"] = False
    except (ValueError, AttributeError, TypeError) as error:
        raise DamagedError(str(error)) from None
    return json.dumps(record)


def _migrate_from_1(database: sqlite3.Connection) -> None:
    rows = database.execute("SELECT identity, record FROM stations").fetchall()
    migrated = [(identity, _from_format_1(text)) for identity, text in rows]
    database.executemany("REPLACE INTO stations VALUES (?, ?)", migrated)


class StationStateFile:
    """Reads and writes the file on a thread of its own, so that a slow disk does not block the event loop."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._log = ThrottledLog(str(self._path))
        self._database: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1)
        self._latest: dict[str, str] = {}
        """Each station's record as last written, or as queued to be written."""
        self._queued: dict[str, str] = {}

    async def load(self) -> dict[str, StationState]:
        """Returns the state of each station by its identity.

        Raises InputError for a newer format. Any other failure is only logged, since vehicles must still charge.
        """
        return await asyncio.wrap_future(self._thread.submit(self._load))

    async def save(self, identity: str, state: StationState) -> None:
        """Writes a station's state if it has changed, and waits for the disk for up to `WRITE_TIMEOUT_S`."""
        text = StoredStation.from_state(state).model_dump_json()
        if text == self._latest.get(identity):
            return
        is_already_queued = identity in self._queued
        self._latest[identity] = self._queued[identity] = text
        if not is_already_queued:
            await asyncio.wait([asyncio.wrap_future(self._thread.submit(self._write))], timeout=WRITE_TIMEOUT_S)

    def close(self) -> None:
        self._thread.submit(self._close)
        self._thread.shutdown(wait=False)

    def _close(self) -> None:
        if self._database:
            self._database.close()

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        return connect(self._path, SCHEMA, FORMAT_VERSION, [_migrate_from_1])

    def _load(self) -> dict[str, StationState]:
        try:
            return self._read_or_set_aside()
        except (OSError, sqlite3.Error) as error:
            self._log.warning("read", f"cannot be read ({error}); transactions are learned from the chargers")
            return {}

    def _read_or_set_aside(self) -> dict[str, StationState]:
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT identity, record FROM stations").fetchall()
            return {identity: StoredStation.model_validate_json(text).to_state() for identity, text in rows}
        except (DamagedError, ValidationError):
            new_path = set_aside(self._path)
            self._log.warning("damaged", f"is damaged, and was renamed to {new_path.name}")
            return {}

    def _write(self) -> None:
        rows = [self._queued.popitem() for _ in range(len(self._queued))]
        try:
            self._database = self._database or self._connect()
            with self._database:
                self._database.executemany("REPLACE INTO stations VALUES (?, ?)", rows)
        except (OSError, sqlite3.Error, DamagedError) as error:
            self._log.warning("write", f"cannot be written ({error}); a restart would forget which vehicle is where")
            for identity, _ in rows:
                self._latest.pop(identity, None)

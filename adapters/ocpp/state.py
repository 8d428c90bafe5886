"""What must outlive the gateway's process: transactions, and what was learned of each station."""

import asyncio
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from voltyard.adapters.ocpp.outgoing.profiles import Unit
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.adapters.storage.database import DamagedError, connect, set_aside

FILE, VERSION = "ocpp.sqlite", 2
SCHEMA = "CREATE TABLE stations (identity TEXT PRIMARY KEY, record TEXT NOT NULL)"
PATIENCE_S = 1.0


class Transaction(BaseModel):
    id: str | None = None
    """None while only its status shows that there is one."""
    started: float
    start_key: str | None = None
    """What tells a repeated StartTransaction from a new one."""
    plugged: bool = True
    tagged: bool = False
    vehicle: str | None = None
    has_charged: bool = False
    has_lease: bool = False
    """Whether the station has accepted a lease for it, under the profile id that is used now."""


class EndCause(StrEnum):
    INTERRUPTED = "interrupted"
    """The charger ended it by itself: for a pause, a fault or a reboot."""
    STOPPED = "stopped"
    """A driver or an operator stopped it."""
    FINISHED = "finished"
    """The vehicle wants no more."""
    DEPARTED = "departed"


class Ending(BaseModel):
    """How a connector's last transaction ended. It is forgotten when the cable comes out."""

    cause: EndCause
    time: float
    vehicle: str | None = None
    paused_s: float | None = None
    """How long the limit had been zero by then, if it was zero."""
    empty_runs: int = 0
    """How many transactions in a row have ended without delivering energy, although power was on offer."""
    unconfirmed_id: str | None = None
    """The transaction's id, while the end is only inferred and the station has yet to report it."""


class Needs(BaseModel):
    """What a vehicle has asked for under ISO 15118."""

    departure: float | None = None
    departure_soc: float | None = None
    energy_kwh: float | None = None
    """The energy that it asked for."""
    capacity_kwh: float | None = None
    direction: Literal["one-way", "two-way"] | None = None
    """None until the vehicle has negotiated."""


class ConnectorRecord(BaseModel):
    transaction: Transaction | None = None
    needs: Needs = Needs()
    ended_id: str | None = None
    ending: Ending | None = None
    lowered_fallback_kw: float | None = None
    """The controller's last `fallback_kw`, while that is below the site file's."""


class StationRecord(BaseModel):
    connectors: dict[int, ConnectorRecord] = {}
    last_transaction_id: int = 0
    clock_ahead_s: float = 0.0
    unit: Unit | None = None
    max_stack_level: int | None = None
    highest_reserved_id: int | None = None
    """OCPP 2.1 lets a station keep the profile ids up to this one for itself."""
    cleared: bool = False
    """Whether the default profiles of other systems, and of earlier releases, have been removed."""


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


class StateFile:
    def __init__(self, directory: Path) -> None:
        self._path, self._complain = directory / FILE, ThrottledLog(str(directory / FILE))
        self._database: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1)
        self._saved: dict[str, str] = {}
        self._waiting: dict[str, str] = {}

    async def load(self) -> dict[str, StationRecord]:
        """Raises InputError for a newer format. Any other trouble must not keep trucks from charging."""
        return await asyncio.wrap_future(self._thread.submit(self._load))

    async def save(self, identity: str, record: StationRecord) -> None:
        """Returns once it is on disk, or when the disk has had its chance."""
        text = record.model_dump_json()
        if text != self._saved.get(identity):
            queued = identity in self._waiting
            self._saved[identity] = self._waiting[identity] = text
            if not queued:
                await asyncio.wait([asyncio.wrap_future(self._thread.submit(self._write))], timeout=PATIENCE_S)

    def close(self) -> None:
        self._thread.submit(self._close)
        self._thread.shutdown(wait=False)

    def _close(self) -> None:
        if self._database:
            self._database.close()

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        return connect(self._path, SCHEMA, VERSION, [_migrate_from_1])

    def _load(self) -> dict[str, StationRecord]:
        try:
            try:
                with closing(self._connect()) as database:
                    rows = database.execute("SELECT identity, record FROM stations").fetchall()
                return {identity: StationRecord.model_validate_json(text) for identity, text in rows}
            except (DamagedError, ValidationError):
                self._complain("damaged", f"is damaged, and was renamed to {set_aside(self._path).name}")
        except (OSError, sqlite3.Error) as error:
            self._complain("read", f"cannot be read ({error}); transactions are learned from the chargers")
        return {}

    def _write(self) -> None:
        rows = [self._waiting.popitem() for _ in range(len(self._waiting))]
        try:
            self._database = self._database or self._connect()
            with self._database:
                self._database.executemany("REPLACE INTO stations VALUES (?, ?)", rows)
        except (OSError, sqlite3.Error, DamagedError) as error:
            self._complain("write", f"cannot be written ({error}); a restart would forget which vehicle is where")
            for identity, _ in rows:
                self._saved.pop(identity, None)

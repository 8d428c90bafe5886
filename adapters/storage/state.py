"""The controller's snapshot in `state.sqlite`: one row of JSON for each part, with a checksum."""

import json
import sqlite3
import zlib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from voltyard.adapters.files.records import from_json, from_record, to_json
from voltyard.adapters.mqtt.mapping.inputs import ORDER_DURATION_S, ORDER_IDS
from voltyard.adapters.storage.database import DamagedError, Migration
from voltyard.adapters.storage.state_records import SnapshotRecord
from voltyard.controller.live.snapshot import Snapshot
from voltyard.controller.timebase import DAY_S

FILE, VERSION = "state.sqlite", 2
SCHEMA = "CREATE TABLE memory (part TEXT PRIMARY KEY, json TEXT NOT NULL, crc32 INTEGER NOT NULL)"


class _Stored(BaseModel):
    """Lets pydantic check the parts against their records."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    parts: SnapshotRecord


def read_snapshot(connection: sqlite3.Connection) -> Snapshot:
    try:
        parts = {part: from_json(text) for part, text in _read_texts(connection).items()}
        snapshot: Snapshot = from_record(_Stored.model_validate({"parts": parts}).parts)
    except (ValueError, sqlite3.DatabaseError) as error:
        raise DamagedError(str(error).splitlines()[0]) from None
    return snapshot


def write_parts(connection: sqlite3.Connection, parts: Mapping[str, object]) -> None:
    """Writes all the parts or none of them."""
    texts = {part: to_json(value, packed=True) for part, value in parts.items()}
    with connection:
        _write_texts(connection, texts)


def _read_texts(connection: sqlite3.Connection) -> dict[str, str]:
    texts = {}
    for part, text, crc32 in connection.execute("SELECT part, json, crc32 FROM memory"):
        if zlib.crc32(str(text).encode()) != crc32:
            raise DamagedError(f"the checksum of {part} is wrong")
        texts[part] = text
    return texts


def _write_texts(connection: sqlite3.Connection, texts: Mapping[str, str]) -> None:
    rows = [(part, text, zlib.crc32(text.encode())) for part, text in texts.items()]
    connection.executemany("INSERT OR REPLACE INTO memory VALUES (?, ?, ?)", rows)


def _to_format_2(connection: sqlite3.Connection) -> None:
    """Format 1 had one grid order, which set no limit if there was none. It had no list of demand charges."""
    try:
        parts: dict[str, Any] = {part: json.loads(text) for part, text in _read_texts(connection).items()}
        if (present := parts.get("present")) and "order" in present:
            order = present.pop("order")
            present["orders"] = _orders_of_format_1(order, present["time"])
        if books := parts.get("books"):
            charges = ((each["interval"], each["cost"]["demand"]) for each in books["statements"])
            books["demand_charges"] = {interval: charge for interval, charge in charges if charge}
    except (ValueError, KeyError, TypeError, sqlite3.DatabaseError) as error:
        raise DamagedError(f"it cannot be read as format 1: {error}") from None
    _write_texts(connection, {part: json.dumps(body) for part, body in parts.items()})


def _orders_of_format_1(order: dict[str, Any], saved_at: float) -> list[dict[str, Any]]:
    """A mapped input's order ends at a midnight up to a year on. It needs its id, or its input could never lift it."""
    limits = [key for key in ORDER_IDS if order[key] is not None]
    is_mapped = (
        order["start"] == 0
        and order["until"] % DAY_S == 0
        and 7 * DAY_S < order["until"] - saved_at <= ORDER_DURATION_S
    )
    if is_mapped:
        return [order | dict.fromkeys(ORDER_IDS) | {key: order[key], "id": ORDER_IDS[key]} for key in limits]
    return [order] if limits else []


MIGRATIONS: tuple[Migration, ...] = (_to_format_2,)

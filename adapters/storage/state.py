"""The controller's memory in `state.sqlite`: one row of JSON for each part, with a checksum."""

import sqlite3
import zlib
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict

from adapters.files.records import from_json, to_json
from adapters.storage.database import DamagedError
from controller.live.snapshot import Snapshot

FILE, VERSION = "state.sqlite", 1
SCHEMA = "CREATE TABLE memory (part TEXT PRIMARY KEY, json TEXT NOT NULL, crc32 INTEGER NOT NULL)"


class _Stored(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    memory: Snapshot


def read_snapshot(connection: sqlite3.Connection) -> Snapshot:
    parts = {}
    try:
        for part, text, crc32 in connection.execute("SELECT part, json, crc32 FROM memory"):
            if zlib.crc32(str(text).encode()) != crc32:
                raise DamagedError(f"the checksum of {part} is wrong")
            parts[part] = from_json(text)
        if "order" in parts.get("present", ()):
            parts["present"]["orders"] = [parts["present"].pop("order")]
        return _Stored.model_validate({"memory": parts}).memory
    except (ValueError, sqlite3.DatabaseError) as error:
        raise DamagedError(str(error).splitlines()[0]) from None


def write_parts(connection: sqlite3.Connection, parts: Mapping[str, object]) -> None:
    """All of them or none."""
    texts = {part: to_json(value, packed=True) for part, value in parts.items()}
    with connection:
        rows = [(part, text, zlib.crc32(text.encode())) for part, text in texts.items()]
        connection.executemany("INSERT OR REPLACE INTO memory VALUES (?, ?, ?)", rows)

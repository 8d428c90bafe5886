"""A versioned SQLite file that survives being killed, and is set aside rather than overwritten if it is damaged."""

import sqlite3
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from voltyard.controller.errors import InputError

Migration = Callable[[sqlite3.Connection], None]
"""Brings a database from one format to the next, inside a transaction that it leaves open."""


class DamagedError(Exception):
    """The file is there, but what it holds cannot be trusted."""


def connect(path: Path, schema: str, version: int, migrations: Sequence[Migration] = ()) -> sqlite3.Connection:
    """Returns the database in format `version`. The first of `migrations` leads from format 1 to format 2.

    Raises DamagedError, InputError for a newer format, and sqlite3.OperationalError if the disk fails.
    """
    assert len(migrations) == version - 1, "each older format needs its migration"
    connection = sqlite3.connect(path, timeout=10, check_same_thread=False)
    try:
        finding = connection.execute("PRAGMA quick_check").fetchone()[0]
        if finding != "ok":
            raise DamagedError(finding)
        found = check_version(connection, path, version)
        if not found and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise DamagedError("it is some other program's database")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        if not found:
            connection.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
        elif found < version:
            with connection:  # A failure or a power cut leaves the old format whole.
                connection.execute("BEGIN IMMEDIATE")
                for migrate in migrations[found - 1 :]:
                    migrate(connection)
                connection.execute(f"PRAGMA user_version = {version}")
    except BaseException as error:
        connection.close()
        if type(error) is sqlite3.DatabaseError:
            raise DamagedError(str(error)) from None
        raise
    return connection


def check_version(connection: sqlite3.Connection, path: Path, version: int) -> int:
    found = int(connection.execute("PRAGMA user_version").fetchone()[0])
    if found > version:
        raise InputError(f"{path}: has format {found}, from a newer Voltyard; this one reads format {version}")
    return found


def set_aside(path: Path) -> Path:
    """Renames a database, with its journal, to a name that is not yet taken."""
    aside = next(each for number in count(1) if not (each := path.with_name(f"{path.name}.damaged-{number}")).exists())
    for suffix in ("-wal", "-shm", ""):
        if (part := path.with_name(path.name + suffix)).exists():
            part.rename(aside.with_name(aside.name + suffix))
    return aside

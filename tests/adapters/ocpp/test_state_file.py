"""The format of `ocpp.sqlite`, against the samples that earlier releases wrote."""

import sqlite3
from contextlib import closing

import pytest

from tests.adapters.ocpp.rig import write_sample
from voltyard.adapters.ocpp.state import (
    ConnectorState,
    EndCause,
    StationState,
    Transaction,
    TransactionEnd,
    VehicleNeeds,
)
from voltyard.adapters.ocpp.state_file import StationStateFile
from voltyard.controller.errors import InputError

SAMPLE_2 = {
    "c1": StationState(
        connectors={
            1: ConnectorState(
                needs=VehicleNeeds(departure_soc=0.8, capacity_kwh=400),
                last_ended_id="41000000",
                last_end=TransactionEnd(cause=EndCause.INTERRUPTED, time=1741000000.4, vehicle="t2", paused_s=1),
                lowered_fallback_kw=8,
            )
        },
        last_transaction_id=41000000,
        unit="W",
        max_stack_level=8,
        defaults_cleared=True,
    ),
    "c2": StationState(
        connectors={
            1: ConnectorState(
                transaction=Transaction(
                    id="stay-7", started_at=1741000000.4, has_tag=True, vehicle="t1", has_charged=True, has_lease=True
                ),
                needs=VehicleNeeds(departure=1741003200, energy_kwh=120, direction="two-way"),
            )
        },
        unit="W",
        max_stack_level=8,
        highest_reserved_id=1000,
        defaults_cleared=True,
    ),
}


def contents(directory):
    with closing(sqlite3.connect(directory / "ocpp.sqlite")) as database:
        queries = "PRAGMA user_version", "SELECT sql FROM sqlite_master", "SELECT * FROM stations ORDER BY identity"
        return [database.execute(query).fetchall() for query in queries]


async def load(directory):
    with closing(StationStateFile(directory)) as state_file:
        return await state_file.load()


@pytest.fixture
def save(monkeypatch):
    monkeypatch.setattr("voltyard.adapters.ocpp.state_file.WRITE_TIMEOUT_S", 60)

    async def save_all(directory, stations):
        with closing(StationStateFile(directory)) as state_file:
            for identity, state in stations.items():
                await state_file.save(identity, state)

    return save_all


async def test_format_2_is_read_whole(tmp_path):
    write_sample(tmp_path, 2)
    assert await load(tmp_path) == SAMPLE_2


async def test_what_is_written_is_format_2_byte_for_byte(tmp_path, save):
    write_sample(tmp_path, 2)
    await save(tmp_path / "new", SAMPLE_2)
    assert contents(tmp_path / "new") == contents(tmp_path)


@pytest.mark.parametrize("key", ["interrupted", "stopped", "finished", "departed"])
async def test_the_values_that_the_sample_leaves_at_their_defaults_are_written_back_too(tmp_path, save, key):
    changes = {
        '"interrupted"': f'"{key}"',
        '"empty_runs":0': '"empty_runs":3',
        '"unconfirmed_id":null': '"unconfirmed_id":""',
        '"start_key":null': '"start_key":"1741003600.4 1000.0"',
        '"plugged":true': '"plugged":false',
        '"clock_ahead_s":0.0': '"clock_ahead_s":-30.5',
    }
    updates = [f"UPDATE stations SET record = replace(record, '{old}', '{new}');" for old, new in changes.items()]
    write_sample(tmp_path, 2, "".join(updates))
    stations = await load(tmp_path)
    assert stations["c1"].connectors[1].last_end.cause is EndCause[key.upper()]
    await save(tmp_path / "new", stations)
    assert contents(tmp_path / "new") == contents(tmp_path)


async def test_format_1_is_migrated(tmp_path):
    write_sample(tmp_path, 1, """UPDATE stations SET record = replace(record, '"one_way":false', '"one_way":true');""")
    for _ in range(2):
        state = StationStateFile(tmp_path)
        record = (await state.load())["c1"]
        state.close()
        assert (record.connectors[1].needs.direction, record.unit, record.defaults_cleared) == ("one-way", "W", False)
    with closing(sqlite3.connect(tmp_path / "ocpp.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


async def test_a_newer_format_is_refused(tmp_path):
    write_sample(tmp_path, 2, "PRAGMA user_version = 3;")
    with pytest.raises(InputError, match="has format 3"):
        await StationStateFile(tmp_path).load()

"""The records keep the stored formats apart from the names in the program."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field, fields
from pathlib import Path

import pytest

from voltyard.adapters.files.problem_file import read_problem
from voltyard.adapters.files.records import Record, attribute, from_json, from_record, to_json
from voltyard.adapters.storage import state

SAMPLES = Path(__file__).parent


def assert_holds_all_of(written, sample, place=""):
    """A later version may add keys, but must write each of the sample's with the same value."""
    if isinstance(sample, dict):
        assert sample.keys() <= written.keys(), place
        for key, value in sample.items():
            assert_holds_all_of(written[key], value, f"{place}.{key}")
    elif isinstance(sample, list):
        for index, (own, value) in enumerate(zip(written, sample, strict=True)):
            assert_holds_all_of(own, value, f"{place}[{index}]")
    else:
        assert written == sample, place


@pytest.mark.parametrize("record", Record.by_class.values(), ids=lambda record: record.__name__)
def test_a_record_holds_every_field_of_its_class(record):
    assert sorted(record.attributes().values()) == sorted(each.name for each in fields(record.stands_for))


def test_the_state_is_written_back_as_the_sample_has_it():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript((SAMPLES / "v2/state.sql").read_text())
        sample = {part: json.loads(text) for part, text in connection.execute("SELECT part, json FROM memory")}
        snapshot = state.read_snapshot(connection)
    assert len(sample) == 4
    assert_holds_all_of(json.loads(to_json(snapshot, packed=True)), sample)


def test_a_problem_is_written_back_as_the_sample_has_it():
    path = SAMPLES / "v1/problem.json"
    assert_holds_all_of(json.loads(to_json(read_problem(path).problem)), json.loads(path.read_text())["problem"])


def test_renaming_an_attribute_leaves_the_stored_key_alone(monkeypatch):
    monkeypatch.setattr(Record, "by_class", {})

    @dataclass
    class Truck:
        new_name_kw: float

    @dataclass
    class TruckRecord(Record, of=Truck):
        old_name_kw: float = field(metadata=attribute("new_name_kw"))

    assert to_json(Truck(5.0)) == '{"old_name_kw": 5.0}'
    assert from_record(TruckRecord(**from_json('{"old_name_kw": 5.0}'))) == Truck(5.0)


def test_a_class_without_a_record_cannot_be_stored():
    @dataclass
    class Unlisted:
        power_kw: float

    with pytest.raises(KeyError, match="Unlisted"):
        to_json(Unlisted(5.0))

"""`plan` and `replay`, from the database and to it."""

import json
import re
from datetime import datetime

import pytest

import voltyard
from tests.support import processes
from tests.support.depots import at
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.history import read_logged_history
from voltyard.adapters.storage import recording
from voltyard.controller.errors import InputError

MONDAY = "2025-03-03", "2025-03-04"


def through(proxy):
    return [f"influxdb.url={proxy.url}", "influxdb.api=v2"]


def of_run(influxd, name, what, measurement):
    return influxd.rows("day", f"SELECT {what} FROM \"{measurement}\" WHERE run = '{name}'")


@pytest.mark.parametrize("hour", [0, 10])
def test_the_database_gives_the_same_site_and_trips_as_the_recording(day, hour):
    site, history = read_logged_history(open_database(day.site, "test"), day.site, at(hour), day.end)
    same_site, same = recording.read_recording(day.site_file.parent / "state" / recording.FILE, day.site, at(hour))
    assert (site.vehicles, site.batteries, site.tariff) == (same_site.vehicles, same_site.batteries, same_site.tariff)
    assert site.tariff.peak_so_far_kw > 0
    assert history.trips == same.trips
    assert history.orders == same.orders != ()
    assert history.trips.keys() == set(day.names)


def test_a_replay_from_the_database_matches_one_from_the_recording_and_is_written_back(influxd, day, tmp_path):
    arguments = "--from", MONDAY[0], "--to", MONDAY[1], "--from-influxdb", "--to-influxdb", "what if", "--out", tmp_path
    done = processes.voltyard("replay", day.site_file, *arguments)
    assert done.returncode == 0, done.stderr
    summary, recorded = json.loads((tmp_path / "summary.json").read_text()), voltyard.replay(day.site_file, *MONDAY)
    assert summary | {"planner_seconds": 0} == recorded.summary | {"planner_seconds": 0}
    assert (summary["departures"], summary["missed_departures"]) == (4, 1)

    bills = of_run(influxd, "what if", "*", "bill")
    for item, amount in summary["cost"].items():
        assert sum(row["cost" if item == "total" else f"cost_{item}"] for row in bills) == pytest.approx(
            amount, abs=1e-3
        )
    saved = voltyard.replay(day.site_file, *MONDAY, "uncontrolled").cost.total - recorded.cost.total
    assert (len(bills), bills[-1]["day_saving"]) == (96, pytest.approx(saved))
    assert {row["name"] for row in of_run(influxd, "what if", "*", "vehicle")} == set(day.names)


def test_rewriting_a_run_leaves_nothing_of_the_old_one_and_spares_the_daemons(influxd, day, proxy):
    live = of_run(influxd, "live", "count(*)", "bill")
    voltyard.plan(day.site_file, *MONDAY, settings=through(proxy), from_influxdb=True, to_influxdb="again")
    assert of_run(influxd, "again", "count(soc)", "battery")[0]["count"] == 96
    text = re.sub(r"batteries = .*\n", "", day.site_file.read_text())
    (without_battery := day.site_file.with_name("other.toml")).write_text(text)
    result = voltyard.plan(without_battery, *MONDAY, settings=through(proxy), to_influxdb="again")
    assert of_run(influxd, "again", "*", "battery") == []
    assert of_run(influxd, "again", "sum(cost)", "bill")[0]["sum"] == pytest.approx(result.cost.total)
    assert [row["complete"] for row in of_run(influxd, "again", "*", "run")] == [1]
    assert of_run(influxd, "live", "count(*)", "bill") == live


def test_a_server_that_cannot_delete_keeps_the_old_run_whole(influxd, day, proxy):
    first = voltyard.plan(day.site_file, *MONDAY, "uncontrolled", through(proxy), to_influxdb="kept")
    refusal = 200, json.dumps({"results": [{"error": "not implemented: DELETE"}]}), {}
    proxy.intercept = lambda path, parameters, body: refusal if parameters.get("q", "").startswith("DELETE") else None
    with pytest.raises(InputError, match=r"kept exists and cannot be deleted \(not implemented: DELETE\)"):
        voltyard.plan(day.site_file, *MONDAY, settings=through(proxy), to_influxdb="kept")
    assert of_run(influxd, "kept", "sum(cost)", "bill")[0]["sum"] == pytest.approx(first.cost.total)


def test_no_query_spans_more_than_influxdb_3_core_allows(day, proxy):
    queries = []
    proxy.intercept = lambda path, parameters, body: queries.append(parameters["q"])
    site = read_site(day.site_file, through(proxy))
    read_logged_history(open_database(site, "test"), site, day.start, day.end)
    spans = [[datetime.fromisoformat(each) for each in re.findall(r"time [<>]=? '(.*?)'", query)] for query in queries]
    assert max((until - since).total_seconds() for since, until in spans) == 48 * 3600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to_influxdb": "Live"}, "the run live is the daemon's"),
        ({"to_influxdb": "it's"}, "a name is up to 64 letters"),
        ({"from_influxdb": True, "settings": ["site.id=other"]}, "no quarter hour of the site other from 2025-03-03"),
    ],
)
def test_bad_input_is_refused_with_its_cause(day, options, message):
    with pytest.raises(InputError, match=message):
        voltyard.replay(day.site_file, *MONDAY, **options)


def test_a_newer_schema_is_refused(influxd, day, bucket):
    site = read_site(day.site_file, influxd.settings(bucket))
    (database := open_database(site, "test")).write([b"history,run=live,site=depot schema=2 %d" % (day.start * 1000)])
    with pytest.raises(InputError, match="has schema 2, from a newer Voltyard"):
        read_logged_history(database, site, day.start, day.end)


def test_a_wrong_token_shows_before_the_run_and_is_not_quoted(day, proxy, monkeypatch):
    monkeypatch.setenv("VOLTYARD_INFLUXDB_TOKEN", "wrong-token")
    with pytest.raises(DatabaseError, match=r"answers 401 \(unauthorized access: Token \*\*\*\); check the token"):
        voltyard.replay(day.site_file, "2001-01-01", "2001-01-02", settings=through(proxy), to_influxdb="x")

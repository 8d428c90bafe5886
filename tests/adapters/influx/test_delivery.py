"""From a point to the server, through every answer that a server gives."""

import json
import subprocess
import threading
from time import monotonic

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support.depots import MONDAY, make_site
from tests.support.influx import Influxd, until
from tests.support.processes import program
from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import LineProtocol, Point, quoted
from voltyard.adapters.influx.spool import Spool
from voltyard.adapters.influx.writer import InfluxWriter

LINES = LineProtocol("depot", "live")


def database(*given):
    return open_database(make_site(settings=given), "test")


def readings(numbers):
    return [Point("meter", MONDAY + number, {"power_kw": number}) for number in numbers]


@pytest.fixture
def writer(proxy, bucket, tmp_path):
    write = database(f"influxdb.url={proxy.url}", f"influxdb.bucket={bucket}").write
    made = InfluxWriter(write, LINES, Spool(tmp_path, 1e6))
    made.start()
    yield made
    made.close(5, 0)


@pytest.fixture
def arrived(influxd, bucket):
    return lambda: [row["power_kw"] for row in influxd.rows(bucket, "SELECT power_kw FROM meter")]


@pytest.mark.parametrize("status", [400, 401, 403, 404, 413, 429, 500, 503])
def test_a_server_that_refuses_everything_raises_an_alert_and_costs_no_point(writer, proxy, arrived, status):
    proxy.intercept = lambda *_: (status, json.dumps({"message": "not now"}), {})
    writer.submit(readings(range(20)))
    until(lambda: writer.alert_messages)
    assert f"answers {status} (not now)" in writer.alert_messages["server"]
    proxy.intercept = lambda *_: None
    until(lambda: not writer.alert_messages)
    assert arrived() == list(range(20))


def test_retry_after_is_kept(writer, proxy, arrived):
    times = []
    proxy.intercept = lambda *_: times.append(monotonic()) or (len(times) == 1 and (429, "", {"Retry-After": "1"}))
    writer.submit(readings([1]))
    until(arrived)
    assert times[1] - times[0] >= 1


def test_a_batch_that_is_too_large_is_split(writer, proxy, arrived):
    proxy.intercept = lambda path, parameters, body: (413, "too large", {}) if body.count(b"\n") > 30 else None
    writer.submit(readings(range(100)))
    until(lambda: arrived() == list(range(100)))
    assert not writer.alert_messages


@pytest.mark.parametrize("status", [400, 422])
def test_only_the_bad_lines_are_dropped(writer, proxy, arrived, status):
    proxy.intercept = lambda path, parameters, body: (status, "unlucky", {}) if b"=13.0" in body else None
    writer.submit(readings(range(40)))
    until(lambda: writer.alert_messages)
    assert arrived() == [number for number in range(40) if number != 13]
    assert writer.alert_messages == {"refused": "InfluxDB refused 1 points, which are dropped: unlucky"}


BEYOND_RETENTION = (
    "failure writing points to database: partial write: dropped 30 points outside retention policy of duration 24h0m0s"
    + " - point meter,run=live,site=depot at 2025-03-02T23:00:00Z dropped because it violates a lower bound" * 2
    + " dropped=30 for database: 0123456789abcdef for retention policy: autogen"
)
FAULTY_LINE = {"error_message": "invalid column type", "line_number": 1, "original_line": "meter,run=live"}


@pytest.mark.parametrize(
    ("status", "answer", "cause"),
    [
        (422, {"code": "unprocessable entity", "message": BEYOND_RETENTION}, "outside retention policy"),
        (500, {"message": "unexpected error: partial write: points beyond retention policy dropped=30"}, "beyond"),
        (400, {"error": "partial write of line protocol occurred", "data": [FAULTY_LINE] * 30}, "invalid column type"),
    ],
    ids=["2.7", "2.0", "3"],
)
def test_a_partial_write_is_counted_and_not_sent_again(writer, proxy, status, answer, cause):
    batches = []

    def keep_a_part(path, parameters, body):
        if body != LINES.probe:
            batches.append(body)
            return status, json.dumps(answer), {}
        return None

    proxy.intercept = keep_a_part
    writer.submit(readings(range(40)))
    until(lambda: writer.alert_messages)
    assert (len(batches), writer.refused_points) == (1, 30)
    assert cause in writer.alert_messages["refused"]


def test_a_real_type_conflict_costs_only_its_own_points(writer, arrived):
    writer.submit(readings([0]))
    until(arrived)
    writer.submit([*readings([1]), Point("meter", MONDAY + 9, {"power_kw": "text"}), *readings([2])])
    until(lambda: writer.alert_messages)
    assert (arrived(), writer.refused_points) == ([0, 1, 2], 1)
    assert "field type conflict" in writer.alert_messages["refused"]


def test_a_server_that_hangs_keeps_nothing_from_the_disk_and_does_not_hold_up_a_stop(writer, proxy, tmp_path):
    asked, released = threading.Event(), threading.Event()
    proxy.intercept = lambda *_: (asked.set(), released.wait(60), (503, "", {}))[-1]
    writer.submit(readings([1]))
    assert asked.wait(60)
    writer.submit(readings([2]))
    began = monotonic()
    writer.close(send_s=0.05)
    assert monotonic() - began < 5
    assert Spool(tmp_path, 1e6).oldest()[1] == [LINES.of(each) for each in readings([1, 2])]
    released.set()


def test_the_v2_path_on_an_old_server_says_what_to_set(influxd):
    with pytest.raises(DatabaseError, match=r'answers 404 .* set influxdb.api = "v1"'):
        database(f"influxdb.url={influxd.url}").write([LINES.probe])


def test_a_missing_database_is_created_whatever_its_name(influxd):
    database(*influxd.settings('my "depot"; 2')).write([LINES.probe])
    assert influxd.rows('my "depot"; 2', "SELECT * FROM probe")[0]["schema"] == 1


def test_a_login_works_and_a_user_who_may_not_create_the_database_gets_the_cause(tmp_path):
    server = Influxd(tmp_path, http="auth-enabled = true")
    try:
        server.series("", "CREATE USER boss WITH PASSWORD 'pä ss:1' WITH ALL PRIVILEGES")
        (tmp_path / "password").write_text("pä ss:1\n")
        login = *server.settings("mine"), f"influxdb.password_file={tmp_path / 'password'}"
        boss = database(*login, "influxdb.username=boss")
        boss.execute("CREATE USER guest WITH PASSWORD 'pä ss:1'")
        with pytest.raises(DatabaseError, match=r"database not found.*creating it failed.*requires admin"):
            database(*login, "influxdb.username=guest").write([LINES.probe])
        boss.write([LINES.probe])
        assert boss.select("SELECT * FROM probe")[0]["site"] == "depot"
    finally:
        server.stop()


def test_https_is_verified_against_the_ca_file(tmp_path):
    pem, openssl = tmp_path / "server.pem", [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    subject = "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([*openssl, *subject, "-keyout", tmp_path / "key", "-out", pem], check=True, capture_output=True)
    http = f'https-enabled = true\nhttps-certificate = "{pem}"\nhttps-private-key = "{tmp_path}/key"'
    server = Influxd(tmp_path, http)
    try:
        secure = *server.settings("safe"), f"influxdb.url=https://127.0.0.1:{server.port}"
        with pytest.raises(DatabaseError, match="certificate verify failed"):
            database(*secure).write([LINES.probe])
        (trusting := database(*secure, f"influxdb.ca_file={pem}")).write([LINES.probe])
        assert len(trusting.select("SELECT * FROM probe")) == 1
    finally:
        server.stop()


@settings(max_examples=15)
@given(st.sets(st.text("\\\"', =%5C<>/#é\u2028$", min_size=1, max_size=6), min_size=1, max_size=20))
@example({"a\\", "a%5C", "a%255C", "a\\ b", "a\\,b", '"', "<b>x</b>", "100%"})
def test_any_name_comes_back_the_same_and_keeps_a_series_of_its_own(influxd, names):
    server, lines = database(*influxd.settings("names")), LineProtocol("depot", run := f"{hash(frozenset(names))}")
    server.write([lines.of(Point("vehicle", MONDAY, {"name": name}, (("vehicle", name),))) for name in names])
    rows = server.select(f"SELECT * FROM vehicle WHERE run = '{run}'")
    assert sorted(row["name"] for row in rows) == sorted(names)
    assert all(row["vehicle"] == row["name"] for row in rows if not {"\\", "%"} & set(row["name"]))
    found = server.select(f"SELECT * FROM vehicle WHERE run = '{run}' AND \"name\" = {quoted(max(names))}")
    assert [row["name"] for row in found] == [max(names)]


def test_numbers_are_floats_and_unknown_values_are_left_out():
    fields = {"a": 1, "b": True, "c": float("nan"), "d": None, "e": float("inf"), "f": "two\nlines"}
    assert LINES.of(Point("m", 1.5, fields)) == b'm,run=live,site=depot a=1.0,b=1.0,f="two lines" 1500'

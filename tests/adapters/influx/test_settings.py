"""The `[influxdb]` keys, and the secrets that they point to."""

import pytest

from tests.support.depots import make_site
from voltyard.adapters.influx import open_database
from voltyard.controller.errors import InputError
from voltyard.daemon.services.telemetry import check_influxdb

URL = "https://127.0.0.1:8086"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "http://me:hunter2@127.0.0.1:8086"}, "influxdb.url must hold no login"),
        ({"url": "http://127.0.0.1:8086?p=hunter2"}, "influxdb.url must hold no login"),
        ({"url": "127.0.0.1:8086"}, "influxdb.url must be an address"),
        ({"url": "http://me:hunter2"}, "influxdb.url must be an address"),
        ({"token_file": "hunter2"}, "influxdb.token_file: "),
        ({"token": "hunter2"}, "did you mean token_file"),
        ({"password_file": "x"}, "password_file needs influxdb.username"),
        ({"username": "me"}, "needs influxdb.password_file, or VOLTYARD_INFLUXDB_PASSWORD"),
        ({"username": "me", "token_file": "x"}, "two ways to log in"),
        ({"ca_file": __file__}, "holds no certificate"),
        ({"url": "http://127.0.0.1", "ca_file": "x"}, "starts with https://"),
    ],
)
def test_a_bad_key_is_named_and_no_secret_is_quoted(keys, message):
    with pytest.raises(InputError, match=message) as raised:
        check_influxdb(make_site(influxdb={"url": URL} | keys))
    assert "hunter2" not in str(raised.value)


def test_a_token_that_no_header_can_hold_is_refused_unquoted(monkeypatch):
    monkeypatch.setenv("VOLTYARD_INFLUXDB_TOKEN", "hunter2\nmore")
    with pytest.raises(InputError, match=r"^VOLTYARD_INFLUXDB_TOKEN: must hold the token alone, in printable ASCII$"):
        check_influxdb(make_site(influxdb={"url": URL}))


def test_the_flags_need_a_url():
    with pytest.raises(InputError, match=r"--from-influxdb: needs influxdb\.url"):
        open_database(make_site(), "--from-influxdb")

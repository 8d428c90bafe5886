"""Logins and TLS, against a real Mosquitto with certificates made for the test."""

import asyncio
import logging
import shutil
import subprocess
from contextlib import asynccontextmanager

import pytest

from tests.support.processes import PATIENCE_S, Mosquitto, program, voltyard
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from voltyard.adapters.mqtt.topics import MqttMessage
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.mqtt import Mqtt

SECRET = "grüne Wiese 42"
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 500 }
tariff = { import_price = 0.2 }
chargers = [{ id = "c1", max_charge_kw = 300 }]
vehicles = [{ id = "t1", charger = "c1", capacity_kwh = 600 }]
"""
TLS = {"tls": "true", "ca_file": "ca.crt"}
LOGIN = {"username": "yard", "password_file": "password"}
CLIENT = {"cert_file": "client.crt", "key_file": "client.key"}


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    folder = tmp_path_factory.mktemp("issued")

    def run(name, *arguments):
        subprocess.run([program(name), *arguments], cwd=folder, check=True, capture_output=True)

    def issue(name, *more):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"
        run("openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.crt", *more)

    for name in ("ca", "untrusted"):
        issue(name, "-addext", "keyUsage=critical,keyCertSign,digitalSignature")
    signed = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    for name, known_as in {"broker": "IP:127.0.0.1", "misnamed": "DNS:other.invalid", "client": "DNS:yard"}.items():
        issue(name, *signed, "-addext", f"subjectAltName={known_as}")
    run("openssl", "pkey", "-in", "client.key", "-aes256", "-passout", "pass:locked", "-out", "locked.key")
    run("mosquitto_passwd", "-b", "-c", "logins", "yard", SECRET)
    (folder / "both.pem").write_text((folder / "client.crt").read_text() + (folder / "client.key").read_text())
    for name, text in {"password": f"{SECRET}\r\n", "wrong": f"not {SECRET}", "empty": "", "site.toml": SITE}.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(issued, tmp_path, monkeypatch, caplog):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    caplog.set_level(logging.DEBUG)
    yield shutil.copytree(issued, tmp_path / "site")
    assert not any(SECRET in record.getMessage() for record in caplog.get_records("call"))


@pytest.fixture
def broker(folder):
    started = []

    def start(certificate="broker", mutual=False):
        lines = [f"password_file {folder}/logins", f"require_certificate {str(mutual).lower()}"]
        if certificate:
            lines += [f"cafile {folder}/ca.crt", f"certfile {folder}/{certificate}.crt"]
            lines += [f"keyfile {folder}/{certificate}.key"]
        started.append(Mosquitto(folder, *lines))
        return started[-1].port

    yield start
    for each in started:
        each.stop()


def site_with(folder, keys):
    return read_site(folder / "site.toml", [f"mqtt.{key}={value}" for key, value in keys.items()])


@asynccontextmanager
async def connecting(site):
    """Gives a queue, where a message that was sent on connecting comes back."""
    received = asyncio.Queue()
    connection = MqttConnection(
        site,
        ["echo"],
        lambda _, payload: received.put_nowait(payload),
        lambda: connection.send(MqttMessage("echo", b"hi")),
    )
    async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as group:
        running = group.create_task(connection.run())
        yield received
        running.cancel()


async def first_warning(caplog):
    while not (found := [each for each in caplog.records if each.levelno >= logging.WARNING]):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    return found[0].getMessage()


@pytest.mark.parametrize(
    ("server", "keys"),
    [
        ({"certificate": None}, LOGIN),
        ({}, LOGIN | TLS),
        ({"mutual": True}, LOGIN | TLS | CLIENT),
        ({"mutual": True}, LOGIN | TLS | {"cert_file": "both.pem"}),
    ],
)
async def test_messages_cross_with_files_counted_from_the_site_file(folder, broker, server, keys):
    async with connecting(site_with(folder, keys | {"port": broker(**server)})) as received:
        assert await received.get() == b"hi"


async def test_the_password_may_come_from_the_environment(folder, broker, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, SECRET)
    site = site_with(folder, TLS | {"username": "yard", "port": broker()})
    async with connecting(site) as received:
        assert await received.get() == b"hi"
    assert SECRET not in repr((site, read_credentials(site.mqtt)))
    assert read_credentials(Mqtt()).password is None
    with pytest.raises(InputError, match=r"mqtt\.username: is required"):
        read_credentials(Mqtt(port=site.mqtt.port))


@pytest.mark.parametrize(
    ("server", "keys", "cause"),
    [
        ({}, TLS, "refused the login"),
        ({}, LOGIN | {"tls": "true"}, "certificate is not trusted"),
        ({}, LOGIN | TLS | {"ca_file": "untrusted.crt"}, "certificate is not trusted"),
        ({"certificate": "misnamed"}, LOGIN | TLS, "not valid for '127.0.0.1'"),
        ({"mutual": True}, LOGIN | TLS, "mqtt.cert_file"),
        ({"mutual": True}, LOGIN | TLS | {"cert_file": "untrusted.crt", "key_file": "untrusted.key"}, "mqtt.cert_file"),
        ({}, LOGIN, "may want mqtt.tls"),
    ],
)
async def test_a_refusal_is_logged_with_its_cause(folder, broker, caplog, server, keys, cause):
    async with connecting(site_with(folder, keys | {"port": broker(**server)})) as received:
        assert cause in await first_warning(caplog)
        assert received.empty()


@pytest.mark.parametrize(
    ("key", "bad", "good"), [("password_file", "wrong", "password"), ("ca_file", "untrusted.crt", "ca.crt")]
)
async def test_a_refusal_is_retried_with_the_file_as_it_is_then(folder, broker, caplog, key, bad, good):
    async with connecting(site_with(folder, LOGIN | TLS | {key: bad, "port": broker()})) as received:
        assert f"mqtt.{key}" in await first_warning(caplog)
        shutil.copy(folder / good, folder / bad)
        assert await received.get() == b"hi"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (TLS | {"ca_file": "absent"}, "mqtt.ca_file: .*absent: cannot be read"),
        (TLS | {"ca_file": "password"}, "mqtt.ca_file: .* holds no certificate"),
        (TLS | CLIENT | {"cert_file": "client.key"}, "mqtt.cert_file: .* holds no certificate"),
        (TLS | CLIENT | {"key_file": "absent"}, "mqtt.key_file: .* cannot be read"),
        (TLS | CLIENT | {"key_file": "untrusted.key"}, "mqtt.key_file: .* the certificate's private key"),
        (TLS | CLIENT | {"key_file": "locked.key"}, "mqtt.key_file: .* is encrypted"),
        (TLS | {"cert_file": "client.crt"}, "set mqtt.key_file"),
        (LOGIN | {"password_file": SECRET}, "mqtt.password_file: cannot be read"),
        (LOGIN | {"password_file": "empty"}, "mqtt.password_file: must hold the password"),
        ({"password_file": "password"}, "mqtt.password_file needs mqtt.username"),
        ({"ca_file": "ca.crt"}, "mqtt.ca_file needs mqtt.tls = true"),
        ({"password": SECRET}, "did you mean password_file"),
        ({"host": f"mqtt://yard:{SECRET}@127.0.0.1"}, "mqtt.host must be a name"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_shown(folder, keys, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_credentials(site_with(folder, keys | {"port": free_port()}).mqtt)
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize("keys", [TLS, LOGIN])
def test_the_embedded_broker_takes_no_credentials(folder, keys):
    with pytest.raises(InputError, match=rf"mqtt\.{next(iter(keys))} needs mqtt\.host"):
        site_with(folder, keys)


def test_tls_changes_the_default_port():
    assert [Mqtt(host="broker.invalid", tls=tls).address[1] for tls in (False, True)] == [1883, 8883]


@pytest.mark.parametrize("command", ["check", "run", "simulate"])
def test_a_missing_file_ends_a_command_with_exit_2(folder, command):
    settings = f"--set=mqtt.port={free_port()}", "--set=mqtt.tls=true", "--set=mqtt.ca_file=absent"
    done = voltyard(command, folder / "site.toml", *settings)
    assert done.returncode == 2
    assert f"mqtt.ca_file: {folder / 'absent'}: cannot be read" in done.stderr

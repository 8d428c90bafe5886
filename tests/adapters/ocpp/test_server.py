"""Access, bad frames and restarts, over real sockets on loopback."""

import asyncio
import json
import logging
import socket
import ssl
import subprocess
import time
from itertools import pairwise

import pytest
from websockets.exceptions import ConnectionClosedError, InvalidHandshake, InvalidStatus

from tests.adapters.ocpp.charger import Charger, dial, online, until
from tests.adapters.ocpp.firmware import Firmware
from tests.adapters.ocpp.rig import VERSIONS, ocpp_site, serving, write_sample
from tests.support.processes import program
from voltyard.adapters.ocpp import open_ocpp
from voltyard.adapters.ocpp.access import PASSWORD_VARIABLE
from voltyard.adapters.ocpp.connection import MAX_FRAME_BYTES, FrameRateLimiter
from voltyard.controller.errors import InputError, VoltyardError

SECRET = "grüne Wiese 42"


@pytest.fixture(autouse=True)
def warnings(caplog, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.INFO, "websockets.client")
    caplog.handler.setLevel(logging.DEBUG)
    yield lambda: [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
    records = caplog.get_records("call")
    assert not [each for each in records if each.exc_info or each.levelno >= logging.ERROR]
    assert not [each for each in records if SECRET in each.getMessage() or "Basic " in each.getMessage()]


async def refusal(port, identity, **options):
    with pytest.raises(InvalidStatus) as caught:
        await dial(port, identity, **options)
    return caught.value.response.status_code


async def follows_setpoint(served, client, name, power_kw):
    served.set(name, power_kw)
    await until(lambda: name in served.states and served.states[name].power_kw == power_kw)
    return client.charger.power_kw() == power_kw


async def test_wrong_logins_are_refused_in_few_lines_and_displace_no_one(tmp_path, monkeypatch, warnings):
    monkeypatch.setenv(PASSWORD_VARIABLE, SECRET)
    (tmp_path / "own.toml").write_text('c2 = "00ff10"')
    keys = {"station_passwords_file": str(tmp_path / "own.toml")}
    async with (
        serving(tmp_path, keys) as served,
        online(Charger(), served.port, "c1", password=SECRET.encode()) as client,
    ):
        await client.call(client.charger.start("t1"))
        tries = [("c1", b"wrong"), ("c1", None), ("c1", b""), ("c2", SECRET.encode()), ("c9%0A", SECRET.encode())] * 10
        found = await asyncio.gather(*(refusal(served.port, name, password=password) for name, password in tries))
        assert found == [401, 401, 401, 401, 404] * 10
        assert await follows_setpoint(served, client, "c1", 70)
        for password in (b"00ff10", b"\x00\xff\x10"):
            async with online(Charger(), served.port, "c2", password=password):
                pass
    assert len(warnings()) == 3
    assert all(each.isprintable() for each in warnings())


async def test_versions_are_agreed_and_a_browser_needs_a_password(tmp_path):
    async with serving(tmp_path) as served:
        for offered, chosen in ((["ocpp1.6", "ocpp2.0.1"], "ocpp2.0.1"), (None, None)):
            async with dial(served.port, "c1", subprotocols=offered) as connection:
                assert connection.subprotocol == chosen
        assert await refusal(served.port, "c1", version="1.5") == 400
        assert await refusal(served.port, "c1", origin="http://127.0.0.1", user_agent_header="Mozilla/5.0") == 403
    async with (
        serving(tmp_path, own={"version": "1.6"}) as served,
        dial(served.port, "c1", subprotocols=["ocpp2.1", "ocpp1.6"]) as connection,
    ):
        assert connection.subprotocol == "ocpp1.6"


async def test_bad_frames_are_refused_in_few_lines_and_disturb_no_one(tmp_path, warnings):
    junk = ["", "{}", "[]", "[2]", b"\xff\xfe", "[" * 5000, '[3,"x",{}]', '[2,7,"Heartbeat",{}]', '[2,"\\ud800"]']
    calls = {
        '[2,"a","Heartbeat",[]]': "FormationViolation",
        '[2,"a","Dance",{}]': "NotImplemented",
        '[2,"a","../v21/schemas/ResetRequest",{}]': "NotImplemented",
        '[2,"a","Reset",{}]': "NotSupported",
        '[2,"a","StartTransaction",{}]': "ProtocolError",
        '[2,"a","MeterValues",{"connectorId":"x","meterValue":[]}]': "TypeConstraintViolation",
    }
    async with serving(tmp_path) as served, online(Charger(), served.port, "c1") as client:
        await client.call(client.charger.start("t1"))
        async with dial(served.port, "c2") as bad:
            for frame in junk * 10:
                await bad.send(frame)
            for frame, code in calls.items():
                await bad.send(frame)
                while (answer := json.loads(await bad.recv()))[0] == 2:
                    pass
                assert answer[:3] == [4, "a", code]
            await bad.send("x" * (MAX_FRAME_BYTES + 1))
            await bad.wait_closed()
            assert bad.close_code in (1009, 1006)
        _, writer = await asyncio.open_connection("127.0.0.1", served.port)
        writer.write(b"\x16\x03\x01 no HTTP\r\n\r\n")
        writer.close()
        assert await follows_setpoint(served, client, "c1", 70)
        await until(lambda: any("disconnected" in each for each in warnings()))
    assert len(warnings()) == 3


def test_a_flood_is_slowed_to_50_frames_or_kib_a_second_after_a_burst_of_300():
    small, large = FrameRateLimiter(), FrameRateLimiter()
    waits_s = [small.wait_s(100, 0) for _ in range(350)]
    assert (waits_s[298], waits_s[349], small.wait_s(100, 60)) == (0, pytest.approx(1), 0)
    assert [large.wait_s(200 * 1024, 0) for _ in range(2)] == [0, pytest.approx(2)]


async def test_a_cut_waits_until_an_open_request_has_timed_out(tmp_path):
    charger, arrivals = Charger(), []

    def ignore_triggers(action, payload):
        arrivals.append((action, time.monotonic()))
        return "silent" if action == "TriggerMessage" else None

    charger.objection = ignore_triggers
    async with serving(tmp_path, control={"reaction_s": 2}) as served, online(charger, served.port, "c1") as client:
        await until(lambda: charger.sent("TriggerMessage"))
        await client.call(charger.start("t1"))
        served.set("c1", 10)
        await until(lambda: charger.power_kw() == 10)
    (opened_at, next_at), *_ = [(at, then) for (name, at), (_, then) in pairwise(arrivals) if name == "TriggerMessage"]
    assert next_at - opened_at > 1.5


async def test_with_overlapping_calls_a_cut_does_not_wait_for_a_request_that_is_never_answered(tmp_path):
    charger = Charger()
    charger.objection = lambda action, payload: "silent" if action == "TriggerMessage" else None
    keys = {"control": {"reaction_s": 30}, "own": {"overlap_calls": True}}
    async with serving(tmp_path, **keys) as served, online(charger, served.port, "c1") as client:
        await client.call(charger.start("t1"))
        for power_kw in (100, 10):
            served.set("c1", power_kw)
            await until(
                lambda kw=power_kw: charger.power_kw() == kw and charger.received[-1][0] == "TriggerMessage", 25
            )


async def test_silence_and_disconnection_reach_the_controller(tmp_path):
    charger = Charger()
    charger.objection = lambda action, payload: "silent" if "'TxProfile'" in str(payload) else None
    async with serving(tmp_path, control={"reaction_s": 1}) as served:
        async with online(charger, served.port, "c1") as client:
            await client.call(charger.start("t1"))
            served.set("c1", 5)
            await until(lambda: served.states["c1"].setpoint_fault == "unanswered")
        await until(lambda: served.states["c1"].setpoint_fault == "offline")
        charger.objection = lambda *_: None
        async with online(charger, served.port, "c1", boot=False):
            await until(lambda: (served.states["c1"].power_kw, served.states["c1"].setpoint_fault) == (5, None))


async def test_a_new_connection_replaces_the_old_one(tmp_path):
    charger = Charger()
    async with serving(tmp_path) as served, online(charger, served.port, "c1") as old:
        await old.call(charger.start("t1"))
        async with online(charger, served.port, "c1") as new:
            await old.socket.wait_closed()
            assert await follows_setpoint(served, new, "c1", 70)
            assert served.states["c1"].setpoint_fault is None


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_restart_in_mid_transaction_keeps_vehicle_and_transaction(tmp_path, version):
    charger = Charger(version)
    async with serving(tmp_path) as served, online(charger, served.port, "c1") as client:
        await client.call(charger.start("t2"))
    async with serving(tmp_path) as served, online(charger, served.port, "c1", boot=False) as client:
        await client.call(("Heartbeat", {}))
        assert await follows_setpoint(served, client, "c1", 70)
        assert served.states["c1"].vehicle == "t2"
        await client.call(charger.stop())
        assert not served.states["c1"].plugged


async def test_format_2_keeps_an_interrupted_stay_and_a_lowered_fallback(tmp_path):
    write_sample(tmp_path, 2)
    charger = Firmware()
    async with serving(tmp_path, own={"start_tag": "depot"}) as served, online(charger, served.port, "c1") as client:
        await client.call(charger.plug_in())
        assert (served.states["c1"].plugged, served.states["c1"].vehicle) == (True, "t2")
        await until(lambda: charger.profiles)
        assert charger.default_kw() == 8
        assert await follows_setpoint(served, client, "c1", 70)


async def test_format_1_opens(tmp_path):
    write_sample(tmp_path, 1)
    charger = Charger(ahead_s=3600)
    charger.transactions[1] = 41000000, 0
    async with serving(tmp_path) as served, online(charger, served.port, "c1") as client:
        assert await follows_setpoint(served, client, "c1", 70)
        state = served.states["c1"]
        assert (state.vehicle, state.departure, state.departure_soc) == ("t2", 1741003200, 0.8)


@pytest.mark.parametrize(("folder", "cause"), [(".", "renamed to ocpp.sqlite.damaged-1"), ("ocpp.sqlite", "written")])
async def test_a_state_file_that_cannot_be_used_stops_no_truck(tmp_path, warnings, folder, cause):
    (tmp_path / "ocpp.sqlite").write_text("not a database" * 100)
    async with serving(tmp_path / folder) as served, online(Charger(), served.port, "c1") as client:
        await client.call(client.charger.start("t1"))
        assert await follows_setpoint(served, client, "c1", 70)
    assert any(cause in each for each in warnings())


async def test_tls_is_served_and_plain_text_is_not(tmp_path):
    key = "-newkey", "rsa:2048", "-nodes", "-keyout", "key.pem", "-addext", "subjectAltName=IP:127.0.0.1"
    command = [program("openssl"), "req", "-x509", *key, "-subj", "/CN=gateway", "-out", "cert.pem"]
    await asyncio.to_thread(subprocess.run, command, cwd=tmp_path, check=True, capture_output=True)
    keys = {"cert_file": str(tmp_path / "cert.pem"), "key_file": str(tmp_path / "key.pem")}
    modern, old = (ssl.create_default_context(cafile=keys["cert_file"]) for _ in range(2))
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    old.set_ciphers("AES128-GCM-SHA256")
    async with serving(tmp_path, keys) as served:
        with pytest.raises((InvalidHandshake, ConnectionClosedError, OSError)):
            await dial(served.port, "c1")
        for trusting in (modern, old):
            async with online(Charger(), served.port, "c1", ssl=trusting):
                pass
    with pytest.raises(InputError, match=r"ocpp\.key_file: .* private key"):
        open_ocpp(ocpp_site(ocpp=keys | {"key_file": keys["cert_file"]}), tmp_path, print)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ocpp": {"listen": "0.0.0.0:9000"}}, "is not loopback, and station c1 has no password"),
        ({"ocpp": {"password_file": SECRET}}, "ocpp.password_file: cannot be read"),
        ({"ocpp": {"station_passwords_file": "swapped"}}, "entry 1 names no OCPP station"),
        ({"ocpp": {"station_passwords_file": "number"}}, "c1: the password must be text"),
        ({"ocpp": {"station_passwords_file": "empty"}}, "ocpp.station_passwords_file: is empty"),
        ({"ocpp": {"cert_file": "number"}}, "ocpp.cert_file: number: holds no certificate"),
        ({"ocpp": {"key_file": "number"}}, "needs ocpp.cert_file"),
        ({"own": {"station": "hub"}}, r"chargers\[c2\].ocpp.connector: c1 is connector 1 of hub"),
        ({"vehicle": {"tags": ["AA"]}}, r"vehicles\[t2\].tags: 'AA' already stands for vehicle t1"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_shown(tmp_path, monkeypatch, keys, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "swapped").write_text(f'"{SECRET}" = "c1"')
    (tmp_path / "empty").touch()
    (tmp_path / "number").write_text("c1 = 1234")
    with pytest.raises(InputError, match=cause) as caught:
        open_ocpp(ocpp_site(**keys), tmp_path, print)
    assert SECRET not in str(caught.value)


async def test_opening_takes_no_port_and_writes_nothing_and_running_names_a_taken_port(tmp_path):
    open_ocpp(ocpp_site(ocpp={"listen": "0.0.0.0:9000", "require_password": False}), tmp_path, print)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        driver = open_ocpp(ocpp_site(ocpp={"listen": f"127.0.0.1:{taken.getsockname()[1]}"}), tmp_path, print)
        assert not list(tmp_path.iterdir())
        with pytest.raises(VoltyardError, match=r"ocpp\.listen: cannot listen"):
            await driver.run()

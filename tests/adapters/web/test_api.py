"""The JSON API of the real daemon, and who may use it."""

import asyncio
import re
import socket
import stat

import httpx
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from tests.support.processes import ROOT, peer, stamp
from voltyard.adapters.web import server
from voltyard.adapters.web.access import WebAccess
from voltyard.adapters.web.tokens import configured_token, stored_token
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.web import Web


def keys_of(body):
    if isinstance(body, dict):
        return set(body).union(*map(keys_of, body.values()))
    return set().union(*map(keys_of, body)) if isinstance(body, list) else set()


async def test_the_api_from_reading_to_refusing(depot, mosquitto):
    async with depot() as live, httpx.AsyncClient(base_url=live.url, trust_env=False) as client:
        allowed, change = {"Authorization": f"Bearer {live.token}"}, {"vehicle": "plain", "departure": stamp(1800)}

        async def post(headers, **body):
            return (await client.post("/api/v1/overrides", headers=headers, **(body or {"json": change}))).status_code

        assert (await client.get("/healthz")).json() == {"status": "ok"}
        state = (await client.get("/api/v1/state")).json()
        assert (state["power"]["grid_kw"], {each["id"] for each in state["vehicles"]}) == (80, {*live.names.values()})
        assert keys_of(state) <= set(re.findall(r"`(\w+)`", (ROOT / "docs/web.md").read_text()))
        assert (await client.get("/api/v1/state", headers={"Host": "rebound.example"})).status_code == 401
        assert (await client.get("/..%2Faccess.py")).status_code == 404

        assert await post({}) == await post({"Cookie": f"token={live.token}"}) == 401
        assert await post(allowed | {"Origin": "http://other.example"}) == 403
        assert await post(allowed | {"Sec-Fetch-Site": "same-site"}) == 403
        assert await post(allowed, content=b"[" * 10_000) == 400
        assert await post(allowed, content=b" " * 20_000) == 413
        assert await post(allowed, json={"vehicle": "nobody"}) == 404
        assert live.devices.setpoints() == {"c1": 0, "c2": 0}

        idle = [await asyncio.open_connection("127.0.0.1", live.port) for _ in range(220)]
        async with asyncio.timeout(30):
            assert await idle[0][0].read() == b""  # The oldest has made room.
            idle[-1][1].write(b"\xff\x00 nonsense\r\n\r\n")
            assert b" 400 " in await idle[-1][0].readline()
        for _, writer in idle:
            writer.close()

        assert await post(allowed | {"Origin": live.url}) == 204
        await live.devices.until(lambda: live.devices.latest["alerts"]["alerts"])
        rows = {each["id"]: each for each in (await client.get("/api/v1/state")).json()["vehicles"]}
        assert (rows["plain"]["readiness"], rows["plain"]["setpoint_kw"]) == ("at-risk", 150)
        assert 429 in [await post(allowed, json={"vehicle": "nobody"}) for _ in range(201)]

        mosquitto.stop()
        async with asyncio.timeout(30):
            while (health := await client.get("/healthz")).status_code == 200:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        assert (health.status_code, health.json()) == (503, {"status": "no broker"})


async def test_a_burst_of_connections_is_held_to_the_limit_too(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 5)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        burst = [socket.create_connection(listener.getsockname()) for _ in range(8)]
        serving = asyncio.create_task(server.serve(web.Application(), listener))
        streams = [await asyncio.open_connection(sock=each) for each in burst]
        async with asyncio.timeout(10):
            assert [await reader.read() for reader, _ in streams[:3]] == [b""] * 3
            streams[3][1].write(b"GET / HTTP/1.0\r\n\r\n")
            assert b" 404 " in await streams[3][0].readline()
        for _, writer in streams:
            writer.close()
        serving.cancel()
        await asyncio.wait([serving])


async def test_control_goes_on_while_the_pages_port_is_taken(depot, launch, mosquitto, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = "--set", f"mqtt.port={mosquitto.port}", "--set", f"web.listen=127.0.0.1:{taken.getsockname()[1]}"
        process = launch("run", tmp_path / "site.toml", *settings)
        async with peer(mosquitto.port) as devices:
            await devices.until(lambda: devices.status("state") == "online")
    assert "web.listen: cannot listen on" in process.log.read_text()


@pytest.mark.parametrize(
    ("listen", "headers", "may_read"),
    [
        ("127.0.0.1:80", {"Host": "localhost:80"}, True),
        ("[::1]:80", {"Host": "[::1]:80"}, True),
        ("127.0.0.1:80", {"Host": "localhost", "X-Forwarded-For": "192.0.2.1"}, False),
        ("0.0.0.0:80", {"Host": "localhost"}, False),
        ("0.0.0.0:80", {"Host": "depot", "Authorization": "Bearer sécret"}, False),
        ("0.0.0.0:80", {"Host": "depot", "Authorization": "Bearer secret"}, True),
    ],
)
async def test_away_from_loopback_reading_needs_the_token(listen, headers, may_read):
    assert WebAccess(Web(listen=listen), "secret").may_read(make_mocked_request("GET", "/", headers)) is may_read


def test_a_token_of_its_own_is_private_and_stays_the_same(tmp_path):
    path = tmp_path / "web-token"
    assert stored_token(path) == stored_token(path) != stored_token(tmp_path / "other")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_short_token_is_refused_without_being_shown(monkeypatch):
    monkeypatch.setenv("VOLTYARD_WEB_TOKEN", "hunter2")
    with pytest.raises(
        InputError, match=r"^VOLTYARD_WEB_TOKEN: a token is 16 to 1024 ASCII characters, with no spaces$"
    ):
        configured_token(Web())

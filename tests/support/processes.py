"""Real programs, started by a test on loopback."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiomqtt
import pytest

from voltyard.adapters.mqtt.broker import free_port

ROOT = Path(__file__).parents[2]
VOLTYARD = [sys.executable, "-m", "voltyard"]
PATIENCE_S = 60


def voltyard(*arguments, cwd=None):
    return subprocess.run([*VOLTYARD, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=600)


def program(name):
    """A missing server skips the test on a laptop, and fails it in CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def wait_for_port(port):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except OSError:
            assert time.monotonic() < deadline, f"nothing listens on port {port}"
            time.sleep(0.02)


class Mosquitto:
    def __init__(self, folder, *lines):
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        lines = lines or ("allow_anonymous true",)
        self._config.write_text(
            "\n".join([f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", "user root", *lines, ""])
        )
        self.start()

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for_port(self.port)

    def stop(self):
        self._process.kill()
        self._process.wait()


def stamp(seconds=0.0):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


class Peer:
    """A test's own client. It keeps the latest message of each topic."""

    def __init__(self, client):
        self._client, self.latest, self.retained, self._heard = client, {}, set(), asyncio.Event()

    async def listen(self):
        async for message in self._client.messages:
            topic = message.topic.value.removeprefix("voltyard/depot/")
            if topic in ("status", "plan", "alerts", "pv/limit") or topic.endswith("/setpoint"):
                self.latest[topic] = json.loads(message.payload)
                self.retained |= {topic} if message.retain else set()
                self._heard.set()

    async def say(self, topic, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        await self._client.publish(f"voltyard/depot/{topic}", payload, qos=1, retain=retain)

    async def until(self, holds, seconds=PATIENCE_S):
        async with asyncio.timeout(seconds):
            while not holds():
                self._heard.clear()
                await self._heard.wait()

    def status(self, key):
        return self.latest.get("status", {}).get(key)

    def setpoints(self):
        return {
            topic.split("/")[1]: body["power_kw"] for topic, body in self.latest.items() if topic.startswith("charger/")
        }


@asynccontextmanager
async def peer(port, **options):
    async with aiomqtt.Client("127.0.0.1", port, **options) as client:
        await client.subscribe("voltyard/depot/#", qos=1)
        made = Peer(client)
        listening = asyncio.create_task(made.listen())
        try:
            yield made
        finally:
            listening.cancel()

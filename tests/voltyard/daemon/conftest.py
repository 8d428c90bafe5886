import asyncio
from contextlib import asynccontextmanager, closing

import pytest

from tests.support.depots import make_site
from tests.support.processes import PATIENCE_S
from voltyard.adapters.clock import SystemClock
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.daemon import daemon as daemon_module
from voltyard.daemon.daemon import Daemon
from voltyard.daemon.services import supervisor


class Rig:
    """The real daemon in the test's own process, so that a fault can be put into any of its parts."""

    def __init__(self, site, state_store, feeds):
        clock = SystemClock()
        self.daemon = Daemon(Controller(site, clock.now()), History(), clock, state_store, feeds)
        self.stop = asyncio.Event()
        self._running = None

    @asynccontextmanager
    async def running(self, *services):
        self.daemon.services += services
        self._running = asyncio.create_task(self.daemon.run(self.stop))
        try:
            yield
        finally:
            self.stop.set()
            await self._running

    async def until(self, holds):
        async with asyncio.timeout(PATIENCE_S):
            while not holds():
                assert not self._running.done()
                await asyncio.sleep(0.01)

    def alerts(self, kind):
        return {subject: text for (own, subject), text in self.daemon.controller.external_alerts.items() if own == kind}

    async def fails_and_recovers(self, name):
        await self.until(lambda: name in self.alerts("service"))
        await self.until(lambda: not self.alerts("service"))


@pytest.fixture
def rig(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(daemon_module, "TICK_S", 0.02)
    for name, seconds in {"FIRST_RETRY_S": 0.05, "FIRST_JOB_RETRY_S": 0.2, "STABLE_AFTER_S": 0.3}.items():
        monkeypatch.setattr(supervisor, name, seconds)
    with closing(StateStore(tmp_path / "state", 1)) as state_store:

        def make(open_feeds=lambda site: (), port=mosquitto.port, **sections):
            site = make_site(mqtt={"port": port}, planner={"solver": "none"}, **sections)
            return Rig(site, state_store, open_feeds(site))

        yield make

"""The commands that keep running: the daemon, the simulated depot, and both together as the demo."""

import asyncio
import gc
import logging
import signal
import sys
import tempfile
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Any

from rich.console import Console

from voltyard.adapters.clock import SteppedClock, SystemClock
from voltyard.adapters.feeds import Feed
from voltyard.adapters.mqtt.broker import embedded_broker, free_port
from voltyard.adapters.storage.state_store import StateStore
from voltyard.adapters.web.tokens import given_token, new_token
from voltyard.cli.views.watching import watch
from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mqtt import Mqtt
from voltyard.controller.timebase import HOUR_S
from voltyard.daemon.daemon import Daemon
from voltyard.daemon.gateway import Gateway
from voltyard.daemon.services.mapped import open_mapped
from voltyard.daemon.services.page import Page, open_page
from voltyard.daemon.services.schedule import ScheduleTable
from voltyard.daemon.services.telemetry import open_telemetry
from voltyard.daemon.services.watchdog import open_watchdog
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.flows import Flows
from voltyard.simulation.mqtt_simulator import FAST_READING_S, MqttSimulator

log = logging.getLogger(__name__)


def _stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def _until_first_ends(*work: Coroutine[Any, Any, object]) -> None:
    tasks = [asyncio.create_task(each) for each in work]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for task in done:
        task.result()


def _favour_the_loop() -> None:
    """A full collection would walk every imported object, and a thread that saves would hold on for 5 ms at a time."""
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(0.001)


async def serve(site: Site, site_file: Path, history: History, directory: Path, feeds: Sequence[Feed]) -> None:
    stop, clock = _stop_on_signals(), SystemClock()
    async with AsyncExitStack() as stack:
        state_store = stack.enter_context(closing(StateStore(directory, site.storage.retention_days)))
        if site.mqtt.embedded:
            await stack.enter_async_context(embedded_broker(site.mqtt.embedded_port))
            log.info(f"No broker is configured, so one is embedded on 127.0.0.1:{site.mqtt.embedded_port}")
        doing = "Shadowing" if site.control.shadow else "Controlling"
        log.info(f"{doing} {len(site.chargers)} chargers under voltyard/{site.site.id}/")
        daemon = Daemon(Controller(site, clock.now()), history, clock, state_store, feeds)
        table = ScheduleTable(daemon, site_file, directory)
        daemon.services += [
            *open_mapped(daemon),
            table,
            *open_watchdog(stop),
            *open_telemetry(daemon.controller, directory),
            *open_page(daemon, table, directory),
        ]
        _favour_the_loop()
        await daemon.run(stop)
    log.info("Stopped. Setpoints lapse to each charger's fallback power.")


async def translate(gateway: Gateway) -> None:
    await _until_first_ends(_stop_on_signals().wait(), gateway.run())
    log.info("Stopped. Devices fall back by themselves when their last command lapses.")


async def simulate(depot: SimulatedDepot, console: Console) -> None:
    on_air = MqttSimulator(depot)
    stop = _stop_on_signals()
    await _until_first_ends(stop.wait(), on_air.connection.run(), on_air.run_in_real_time(), watch(on_air, console, 10))


async def demonstrate(depot: SimulatedDepot, speed: float, console: Console) -> Flows:
    """Always on a broker of its own, so that a real site's chargers never hear it."""
    site, history, start, end = depot.site, depot.history, depot.now, depot.end
    # Quiet meters report once a simulated minute, and renewals are spaced out to spare the embedded broker.
    timeouts = {"meter_timeout_s": 3 * FAST_READING_S, "building_timeout_s": None, "pv_timeout_s": None}
    pace = timeouts | {"setpoint_valid_s": HOUR_S, "shadow": False}
    site = site.model_copy(
        update={"mqtt": Mqtt(embedded_port=free_port()), "control": site.control.model_copy(update=pace)}
    )
    interrupted, finished, clock = _stop_on_signals(), asyncio.Event(), SteppedClock(start)
    depot.site = site
    on_air = MqttSimulator(depot)

    async def play() -> None:
        try:
            views = on_air.connection.run(), watch(on_air, console, 2 * HOUR_S)
            await _until_first_ends(interrupted.wait(), on_air.run_fast(clock, speed), *views)
        finally:
            finished.set()

    with (
        tempfile.TemporaryDirectory() as directory,
        closing(StateStore(Path(directory), retention_days=1)) as state_store,
    ):
        async with embedded_broker(site.mqtt.embedded_port):
            daemon = Daemon(Controller(site, start, finish=end), history, clock, state_store)
            daemon.services += open_telemetry(daemon.controller, Path(directory), run="demo")
            if site.web.enabled:
                # The demo's own token opens a simulated depot and ends with it, so it may be shown.
                given, token = given_token(site.web), new_token()
                daemon.services.append(page := Page(daemon, None, given or token))
                address = page.listen(anywhere=True) + ("" if given else f"#token={token}")
                console.print(f"The operator's page is at {address}\n", style="bold")
            playing = asyncio.create_task(play())
            try:
                await daemon.run(finished)
            finally:
                interrupted.set()
                await playing
    return depot.flows()

"""The commands that keep running until they are stopped: `run`, `gateway` and `simulate`.

`demonstrate` joins the daemon and the simulator in one process, for the command `demo`.
"""

import asyncio
import gc
import logging
import signal
import sys
import tempfile
import time
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Any

from rich.console import Console

from voltyard.adapters.clock import SteppedClock, SystemClock
from voltyard.adapters.feeds import Feed, open_feeds
from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.broker import embedded_broker, free_port
from voltyard.adapters.mqtt.mapping import check_mapping
from voltyard.adapters.storage.state_store import StateStore
from voltyard.adapters.web.tokens import configured_token, new_token
from voltyard.api import parse_day
from voltyard.cli import terminal
from voltyard.cli.views.depot_view import watch_depot
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.controller.planner.planner import Planner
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
from voltyard.simulation.faults.scenario_file import read_scenario
from voltyard.simulation.flows import Flows
from voltyard.simulation.mqtt_simulator import FAST_READING_S, MqttSimulator
from voltyard.simulation.real_time_depot import depot_now

log = logging.getLogger(__name__)

THREAD_SWITCH_S = 0.001


def run_daemon(site_file: Path, settings: Sequence[str]) -> None:
    """Checks the site, and then controls it until SIGTERM or Ctrl-C."""
    site = read_site(site_file, settings)
    Planner(site.planner).check_solver()
    history = read_history(site, site_file)
    directory = path_beside(site_file, site.storage.directory)
    feeds = open_feeds(site, site_file, directory)
    check_mapping(site)
    _log_as_a_service()
    asyncio.run(_serve_daemon(site, site_file, history, directory, feeds))


async def _serve_daemon(site: Site, site_file: Path, history: History, directory: Path, feeds: Sequence[Feed]) -> None:
    stop = _stop_on_signals()
    clock = SystemClock()
    async with AsyncExitStack() as stack:
        state_store = stack.enter_context(closing(StateStore(directory, site.storage.retention_days)))
        if site.mqtt.embedded:
            await stack.enter_async_context(embedded_broker(site.mqtt.embedded_port))
            log.info(f"No broker is configured, so one is embedded on 127.0.0.1:{site.mqtt.embedded_port}")
        activity = "Shadowing" if site.control.shadow else "Controlling"
        log.info(f"{activity} {len(site.chargers)} chargers under voltyard/{site.site.id}/")
        daemon = Daemon(Controller(site, clock.now()), history, clock, state_store, feeds)
        schedule = ScheduleTable(daemon, site_file, directory)
        daemon.services += [
            *open_mapped(daemon),
            schedule,
            *open_watchdog(stop),
            *open_telemetry(daemon.controller, directory),
            *open_page(daemon, schedule, directory),
        ]
        _shorten_interpreter_pauses()
        await daemon.run(stop)
    log.info("Stopped. Setpoints lapse to each charger's fallback power.")


def _shorten_interpreter_pauses() -> None:
    """Removes two delays between a meter reading and a setpoint.

    A full garbage collection would walk every imported object, so these are frozen. And a thread that saves state would
    by default keep the interpreter from the event loop for 5 ms at a time.
    """
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(THREAD_SWITCH_S)


def run_gateway(site_file: Path, settings: Sequence[str]) -> None:
    """Connects the site's OCPP and Modbus devices to its topics until SIGTERM or Ctrl-C."""
    site = read_site(site_file, settings)
    gateway = Gateway(site, path_beside(site_file, site.storage.directory))
    if not gateway.drivers:
        raise InputError(f'{site_file}: has no charger with protocol = "ocpp", and no [[modbus]] device')
    _log_as_a_service()
    asyncio.run(_serve_gateway(gateway))


async def _serve_gateway(gateway: Gateway) -> None:
    stop = _stop_on_signals()
    await _run_until_first_ends(stop.wait(), gateway.run())
    log.info("Stopped. Devices fall back by themselves when their last command lapses.")


def run_simulator(site_file: Path, settings: Sequence[str], *, day: str | None, faults: Path | None) -> None:
    """Plays a simulated depot on the site's broker, in real time, until its data end or it is stopped."""
    console = terminal.console
    site = read_site(site_file, settings)
    scenario = read_scenario(faults, site) if faults else None
    if scenario and scenario.replay_only:
        console.print(f"Left out, since only replay can play them: {', '.join(scenario.replay_only)}.")
    history = read_history(site, site_file)
    first_day = parse_day(day, "--day") if day else None
    depot, source = depot_now(site, history, first_day, time.time(), scenario)
    host, port = site.mqtt.address
    console.print(f"Simulating {site.site.id} on {host}:{port}, with {source}.")
    asyncio.run(_simulate(depot, console))


async def _simulate(depot: SimulatedDepot, console: Console) -> None:
    simulator = MqttSimulator(depot)
    stop = _stop_on_signals()
    await _run_until_first_ends(
        stop.wait(),
        simulator.connection.run(),
        simulator.run_in_real_time(),
        watch_depot(simulator, console, line_every_s=10),
    )


async def demonstrate(depot: SimulatedDepot, speed: float, console: Console) -> Flows:
    """Lets the real daemon control the depot at up to `speed` times real time, and returns the flows that result."""
    site = depot.site = _site_for_demo(depot.site)
    start = depot.now
    clock = SteppedClock(start)
    simulator = MqttSimulator(depot)
    stop_simulator = _stop_on_signals()
    stop_daemon = asyncio.Event()

    async def simulate() -> None:
        try:
            await _run_until_first_ends(
                stop_simulator.wait(),
                simulator.run_fast(clock, speed),
                simulator.connection.run(),
                watch_depot(simulator, console, line_every_s=2 * HOUR_S),
            )
        finally:
            stop_daemon.set()

    with (
        tempfile.TemporaryDirectory() as directory,
        closing(StateStore(Path(directory), retention_days=1)) as state_store,
    ):
        async with embedded_broker(site.mqtt.embedded_port):
            daemon = Daemon(Controller(site, start, finish=depot.end), depot.history, clock, state_store)
            daemon.services += open_telemetry(daemon.controller, Path(directory), run="demo")
            if site.web.enabled:
                daemon.services.append(_open_demo_page(daemon, console))
            simulation = asyncio.create_task(simulate())
            try:
                await daemon.run(stop_daemon)
            finally:
                stop_simulator.set()
                await simulation
    return depot.flows()


def _site_for_demo(site: Site) -> Site:
    """Returns the site with timeouts that suit a fast clock, and always with an embedded broker of its own.

    On that broker, the demo's setpoints can never reach a real site's chargers.
    """
    control = site.control.model_copy(
        update={
            # While nothing changes, the simulated meters report only once in FAST_READING_S.
            "meter_timeout_s": 3 * FAST_READING_S,
            "building_timeout_s": None,
            "pv_timeout_s": None,
            # A long lease means few renewals, which spares the embedded broker.
            "setpoint_valid_s": HOUR_S,
            "shadow": False,
        }
    )
    return site.model_copy(update={"mqtt": Mqtt(embedded_port=free_port()), "control": control})


def _open_demo_page(daemon: Daemon, console: Console) -> Page:
    """Returns the operator's page, already listening, and prints its address."""
    site_token = configured_token(daemon.site.web)
    token = site_token or new_token()
    page = Page(daemon, None, token)
    address = page.listen(any_port=True)
    if not site_token:
        # The demo's own token opens only a simulated depot and ends with it, so it may be shown.
        address += f"#token={token}"
    console.print(f"The operator's page is at {address}\n", style="bold")
    return page


def _log_as_a_service() -> None:
    """Gives each log line its time and level, and lets Voltyard's own INFO lines through."""
    logging.getLogger().handlers[0].setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("voltyard").setLevel(logging.INFO)


def _stop_on_signals() -> asyncio.Event:
    """Returns an event that SIGTERM and Ctrl-C set."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def _run_until_first_ends(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Runs the coroutines until one ends, and cancels the others. If that one raised an error, so does this."""
    tasks = [asyncio.create_task(each) for each in coroutines]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for task in done:
        task.result()

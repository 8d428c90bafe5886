"""Keeps the depot's view on the screen."""

import asyncio

from rich.console import Console
from rich.live import Live

from voltyard.cli.views.depot_view import depot_view, headline
from voltyard.simulation.mqtt_simulator import MqttSimulator

FRAME_S = 0.2


async def watch(on_air: MqttSimulator, console: Console, line_every_s: float) -> None:
    """Runs until it is cancelled. Into a pipe it writes a line for each `line_every_s` of the depot's time."""
    if console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            while True:
                live.update(depot_view(on_air, console.width, console.height), refresh=True)
                await asyncio.sleep(FRAME_S)
    shown = None
    while True:
        if shown != (shown := on_air.depot.now // line_every_s):
            console.print(headline(on_air))
        await asyncio.sleep(FRAME_S)

"""`check --live`."""

import asyncio
import signal

from rich.console import Console

from adapters.mqtt.listener import Listener
from controller.commissioning import judge
from controller.commissioning.survey import Survey
from controller.site import Site
from voltyard.terminal.survey_view import show

DEFAULT_S = 60.0
"""Twice the meters' usual timeout, so that one which is too slow shows."""


def check_live(site: Site, seconds: float, console: Console) -> bool:
    """Tells whether all is well."""
    survey = asyncio.run(_listen(site, seconds, console))
    findings = judge(survey)
    show(survey, findings, console)
    return not any(finding.serious for finding in findings)


async def _listen(site: Site, seconds: float, console: Console) -> Survey:
    stop, (host, port) = asyncio.Event(), site.mqtt.address

    def announce() -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stop.set)
        console.print(f"Listening to voltyard/{site.site.id}/ on {host}:{port} for {seconds:g} s; Ctrl-C ends early.")

    return await Listener(site).survey(seconds, stop, announce)

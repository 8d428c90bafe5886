"""`check --live`."""

import asyncio
import signal

from rich.console import Console

from voltyard.adapters.mqtt.listener import SurveyListener
from voltyard.cli.views.survey_view import show
from voltyard.controller.commissioning import diagnose
from voltyard.controller.commissioning.survey import Survey
from voltyard.controller.site import Site

DEFAULT_S = 60.0
"""Twice the meters' usual timeout, so that one which is too slow shows."""


def check_live(site: Site, seconds: float, console: Console) -> bool:
    """Tells whether all is well."""
    survey = asyncio.run(_listen(site, seconds, console))
    findings = diagnose(survey)
    show(survey, findings, console)
    return not any(finding.serious for finding in findings)


async def _listen(site: Site, seconds: float, console: Console) -> Survey:
    stop, (host, port) = asyncio.Event(), site.mqtt.address

    def announce() -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stop.set)
        console.print(f"Listening to voltyard/{site.site.id}/ on {host}:{port} for {seconds:g} s; Ctrl-C ends early.")

    return await SurveyListener(site).survey(seconds, stop, announce)

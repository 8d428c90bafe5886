"""The command `check`, which validates a site file and its data, and with `--live` the site's devices."""

import asyncio
import signal
from collections.abc import Sequence
from pathlib import Path

import typer

from voltyard.adapters.feeds import open_feeds
from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.credentials import read_credentials
from voltyard.adapters.mqtt.listener import SurveyListener
from voltyard.adapters.mqtt.mapping import check_mapping
from voltyard.adapters.web.tokens import configured_token
from voltyard.cli.options import DEFAULT_LISTEN_S
from voltyard.cli.terminal import console
from voltyard.cli.views.site_view import describe
from voltyard.cli.views.survey_view import print_survey
from voltyard.controller.commissioning import diagnose
from voltyard.controller.commissioning.survey import Survey
from voltyard.controller.errors import InputError, MissingExtraError
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S
from voltyard.daemon.gateway import Gateway
from voltyard.daemon.services.schedule import schedule_request
from voltyard.daemon.services.telemetry import check_influxdb


def run_check(site_file: Path, settings: Sequence[str], *, live: bool, seconds: float | None) -> None:
    """Describes a valid site, and raises InputError for an invalid one."""
    if seconds is not None and not live:
        raise InputError("--seconds: needs --live")
    if seconds is not None and not 0 < seconds <= DAY_S:
        raise InputError(f"--seconds: must be above 0 and at most {DAY_S}, not {seconds:g}")
    site = read_site(site_file, settings)
    _check_integrations(site, site_file)
    for line in describe(site, read_history(site, site_file)):
        console.print(line)
    if site.schedule.file:
        _describe_schedule(site, path_beside(site_file, site.schedule.file))
    console.print("The site is valid.")
    if live:
        _check_devices(site, seconds or DEFAULT_LISTEN_S)


def _check_integrations(site: Site, site_file: Path) -> None:
    """Sets up each part as `run` and `gateway` would, only to raise its errors. Nothing touches the network."""
    directory = path_beside(site_file, site.storage.directory)
    Planner(site.planner).check_solver()
    open_feeds(site, site_file, directory)
    read_credentials(site.mqtt)
    check_influxdb(site)
    check_mapping(site)
    schedule_request(site)
    try:
        Gateway(site, directory)
    except MissingExtraError as error:
        console.print(f"Not checked: {error}")  # The gateway may well run on another computer.
    configured_token(site.web)


def _describe_schedule(site: Site, path: Path) -> None:
    trips_by_vehicle, notes = read_schedule(path, site)
    trip_count = sum(len(trips) for trips in trips_by_vehicle.values())
    console.print(f"Schedule: {trip_count} trips of {len(trips_by_vehicle)} vehicles")
    for note in notes:
        console.print(f"  {note}")


def _check_devices(site: Site, seconds: float) -> None:
    """Listens on the broker and prints the findings. A serious finding ends the program with status 1."""
    survey = asyncio.run(_listen(site, seconds))
    findings = diagnose(survey)
    print_survey(survey, findings, console)
    if any(finding.serious for finding in findings):
        raise typer.Exit(1)


async def _listen(site: Site, seconds: float) -> Survey:
    stop = asyncio.Event()
    host, port = site.mqtt.address

    def on_listening() -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stop.set)
        console.print(f"Listening to voltyard/{site.site.id}/ on {host}:{port} for {seconds:g} s; Ctrl-C ends early.")

    return await SurveyListener(site).survey(seconds, stop, on_listening)

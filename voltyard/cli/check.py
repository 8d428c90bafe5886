"""The command `check`."""

from typing import Annotated

import typer

from voltyard.adapters.feeds import open_feeds
from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.credentials import read_credentials
from voltyard.adapters.mqtt.mapping import check_mapping
from voltyard.adapters.web.tokens import given_token
from voltyard.cli import live_check
from voltyard.cli.options import Settings, SiteFile, console
from voltyard.cli.views.site_view import describe
from voltyard.controller.errors import InputError, MissingExtraError
from voltyard.controller.planner.planner import Planner
from voltyard.controller.timebase import DAY_S
from voltyard.daemon.gateway import Gateway
from voltyard.daemon.services.schedule import schedule_request
from voltyard.daemon.services.telemetry import check_influxdb


def check(
    site_file: SiteFile,
    live: Annotated[bool, typer.Option("--live", help="Also listen on the broker, and judge the devices.")] = False,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help=f"How long --live listens. Unset: {live_check.DEFAULT_S:g}.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Validate a site file and its data, and with --live its devices."""
    if seconds is not None and not live:
        raise InputError("--seconds: needs --live")
    if seconds is not None and not 0 < seconds <= DAY_S:
        raise InputError(f"--seconds: must be above 0 and at most {DAY_S}, not {seconds:g}")
    site = read_site(site_file, settings or ())
    Planner(site.planner).check_solver()
    open_feeds(site, site_file, path_beside(site_file, site.storage.directory))
    read_credentials(site.mqtt)
    check_influxdb(site)
    check_mapping(site)
    schedule_request(site)
    try:
        Gateway(site, path_beside(site_file, site.storage.directory))
    except MissingExtraError as error:
        console.print(f"Not checked: {error}")  # It may well run on another computer.
    given_token(site.web)
    for line in describe(site, read_history(site, site_file)):
        console.print(line)
    if site.schedule.file:
        table, notes = read_schedule(path_beside(site_file, site.schedule.file), site)
        console.print(
            "\n  ".join([f"Schedule: {sum(map(len, table.values()))} trips of {len(table)} vehicles", *notes])
        )
    console.print("The site is valid.")
    if live and not live_check.check_live(site, seconds or live_check.DEFAULT_S, console):
        raise typer.Exit(1)

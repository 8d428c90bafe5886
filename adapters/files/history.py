"""The files that a site's `[history]` names."""

import logging
from pathlib import Path

from adapters.files.report import Report
from adapters.files.series_csv import read_power, read_prices
from adapters.files.trips import read_trips
from controller.history import History, Kind
from controller.series import Series
from controller.site import Site
from controller.site.sources import TripsFile
from controller.trips import Trip

log = logging.getLogger(__name__)


def beside(site_file: Path, name: str) -> Path:
    """A path from the site file, which counts from the site file's folder."""
    path = site_file.parent / Path(name).expanduser()
    return path if path.exists() else site_file.parent / Path(name.replace("\\", "/")).expanduser()


def read_history(site: Site, site_file: Path) -> History:
    """Whatever had to be repaired, left out or assumed is logged as a warning."""
    series: dict[Kind, Series] = {}
    trips: dict[str, list[Trip]] = {}
    reports: dict[str, Report] = {}
    files = site.history
    if files.prices is not None:
        series["prices"] = read_prices(beside(site_file, str(files.prices)), site.site.currency)
    if files.building is not None:
        series["building"] = read_power(beside(site_file, str(files.building)))
    if files.pv is not None:
        series["pv"] = read_power(beside(site_file, str(files.pv)))
    if (entry := site.history.trips) is not None:
        own = TripsFile(file=entry) if isinstance(entry, str) else entry
        read = read_trips(beside(site_file, own.file), own, site.zone, site, repair=own.repair)
        trips, reports["trips"] = read.trips, read.report
    for report in reports.values():
        for warning in report.warnings:
            log.warning(warning)
    return History(series, trips, {key: report.how for key, report in reports.items()})

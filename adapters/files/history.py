"""Reads the files that a site's `[history]` names."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import get_args

from voltyard.adapters.files.read_log import ReadLog
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.trips import read_trips
from voltyard.controller.history import History, SeriesKind
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.sources import SeriesFile, TripsFile
from voltyard.controller.trips import Trip

log = logging.getLogger(__name__)


def path_beside(site_file: Path, name: str) -> Path:
    """Returns a path that the site file gives, relative to its folder. Backslashes from Windows work too."""
    path = site_file.parent / Path(name).expanduser()
    return path if path.exists() else site_file.parent / Path(name.replace("\\", "/")).expanduser()


def read_history(site: Site, site_file: Path) -> History:
    """Returns the site's recorded data. Whatever had to be repaired, left out or assumed is logged as a warning."""
    series: dict[SeriesKind, Series] = {}
    trips: dict[str, list[Trip]] = {}
    reports: dict[str, ReadLog] = {}
    for kind in get_args(SeriesKind):
        if (source := getattr(site.history, kind)) is not None:
            hints = SeriesFile(file=source) if isinstance(source, str) else source
            series[kind], reports[kind] = _read_history_series(path_beside(site_file, hints.file), kind, hints, site)
    if (entry := site.history.trips) is not None:
        trip_hints = TripsFile(file=entry) if isinstance(entry, str) else entry
        read = read_trips(
            path_beside(site_file, trip_hints.file), trip_hints, site.zone, site, repair=trip_hints.repair
        )
        trips = read.trips
        reports["trips"] = read.report
    for report in reports.values():
        for warning in report.warnings:
            log.warning(warning)
    return History(series, trips, {key: report.how for key, report in reports.items()})


def _read_history_series(path: Path, kind: SeriesKind, hints: SeriesFile, site: Site) -> tuple[Series, ReadLog]:
    """Returns power in kW, or prices per kWh in the site's currency."""
    if kind != "prices":
        read = read_series(path, "power", hints, site.zone, kind)
        return read.series, read.report
    read = read_series(path, "prices", hints, site.zone)
    if read.currency not in (None, site.site.currency):
        raise read.report.error(f"holds prices in {read.currency}, but site.currency is {site.site.currency}")
    return replace(read.series, values=read.series.values * 1e-3), read.report

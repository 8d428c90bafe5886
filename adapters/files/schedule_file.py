"""Reads a dispatcher's table of coming trips."""

from pathlib import Path

from voltyard.adapters.files.trips import read_trips
from voltyard.controller.site import Site
from voltyard.controller.trips import Trip


def read_schedule(path: Path, site: Site) -> tuple[dict[str, list[Trip]], list[str]]:
    """Returns each vehicle's trips, read with the hints in `[schedule]`, and a warning for each repair or omission."""
    read = read_trips(path, site.schedule, site.zone, site, live=True)
    # The path may be a temporary one, which says nothing and differs with each request.
    return read.trips, [warning.removeprefix(str(path)).lstrip(": ") for warning in read.report.warnings]

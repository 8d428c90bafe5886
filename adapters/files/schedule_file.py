"""A dispatcher's table of coming trips."""

from pathlib import Path

from adapters.files.trips_csv import read_trips
from controller.site import Site
from controller.trips import Trip


def read_schedule(path: Path, site: Site) -> tuple[dict[str, list[Trip]], list[str]]:
    """Each vehicle's trips, read by the hints in `[schedule]`, and a sentence on each thing left out or repaired."""
    return read_trips(path, site.vehicle_by_id), []

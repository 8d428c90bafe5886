"""A generated fleet as files: canonical trips, and the tables for a site file."""

import csv
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.site_file import parse_site
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.timebase import iso
from voltyard.controller.trips import Trip
from voltyard.simulation.fleet.driving import generate_trips
from voltyard.simulation.fleet.roster import Roster, table_of
from voltyard.simulation.fleet.toml_text import toml_value

COLUMNS = ("vehicle", "departure", "arrival", "energy_kwh", "departure_soc")


def write_fleet(
    folder: Path, site: Site, roster: Roster, first: date, end: date, seed: int, settings: Sequence[str] = ()
) -> dict[str, list[Trip]]:
    """Never overwrites, since a `trips.csv` may be the only record of real trips. `settings` are as for `--set`."""
    trips_file, vehicles_file = folder / "trips.csv", folder / "vehicles.toml"
    for path in (trips_file, vehicles_file):
        if path.exists():
            raise InputError(f"{path}: already exists, and is left as it is; name another folder")
    # Whether the site's connection and circuits can carry this fleet is for `check` to say, once it is in a site file.
    data = {
        "site": table_of(site.site),
        "grid": {"import_limit_kw": MAX_KW},
        "tariff": {"import_price": 0},
        "circuits": [table_of(circuit) | {"limit_kw": MAX_KW} for circuit in site.circuits],
        "chargers": roster.chargers,
        "vehicles": roster.vehicles,
    }
    fleet = parse_site(data, "the generated fleet", settings)
    trips = {
        vehicle.id: generate_trips(fleet, vehicle, habits, first, end, seed)
        for vehicle, habits in zip(fleet.vehicles, roster.habits.values(), strict=True)
    }
    with atomic_write(trips_file) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows(
            (name, iso(trip.departure, site.zone), iso(trip.arrival, site.zone), trip.energy_kwh, trip.departure_soc)
            for name, own in trips.items()
            for trip in own
        )
    with atomic_write(vehicles_file) as file:
        file.write(f"# The fleet of trips.csv, drawn with seed {seed}. These tables go at the end of a site file.\n")
        for title, sections in (("chargers", fleet.chargers), ("vehicles", fleet.vehicles)):
            for table in map(table_of, sections):
                keys = sorted(table, key=lambda key: key != "id")
                file.write(f"\n[[{title}]]\n" + "".join(f"{key} = {toml_value(table[key])}\n" for key in keys))
    return trips

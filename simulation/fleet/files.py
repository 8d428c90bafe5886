"""Writes a generated fleet: its trips as `trips.csv`, and its chargers and vehicles as tables for a site file."""

import csv
from collections.abc import Sequence
from datetime import date, tzinfo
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
    """Generates the roster's trips, writes both files, and returns the trips by vehicle.

    It never overwrites a file, since a `trips.csv` may be the only record of real trips. `settings` change the fleet's
    keys, in the form that `--set` takes.
    """
    trips_file = folder / "trips.csv"
    vehicles_file = folder / "vehicles.toml"
    for path in (trips_file, vehicles_file):
        if path.exists():
            raise InputError(f"{path}: already exists, and is left as it is; name another folder")
    fleet = _fleet_site(site, roster, settings)
    trips = {
        vehicle.id: generate_trips(fleet, vehicle, pattern, first, end, seed)
        for vehicle, pattern in zip(fleet.vehicles, roster.patterns.values(), strict=True)
    }
    _write_trips(trips_file, trips, site.zone)
    _write_tables(vehicles_file, fleet, seed)
    return trips


def _fleet_site(site: Site, roster: Roster, settings: Sequence[str]) -> Site:
    """Returns a site that holds the roster, with no effective limit on its connection and circuits.

    Whether the real ones can carry the fleet is for `voltyard check` to say, once the fleet is in a site file.
    """
    data = {
        "site": table_of(site.site),
        "grid": {"import_limit_kw": MAX_KW},
        "tariff": {"import_price": 0},
        "circuits": [table_of(circuit) | {"limit_kw": MAX_KW} for circuit in site.circuits],
        "chargers": roster.chargers,
        "vehicles": roster.vehicles,
    }
    return parse_site(data, "the generated fleet", settings)


def _write_trips(path: Path, trips: dict[str, list[Trip]], zone: tzinfo) -> None:
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows(
            (vehicle, iso(trip.departure, zone), iso(trip.arrival, zone), trip.energy_kwh, trip.departure_soc)
            for vehicle, log in trips.items()
            for trip in log
        )


def _write_tables(path: Path, fleet: Site, seed: int) -> None:
    with atomic_write(path) as file:
        file.write(f"# The fleet of trips.csv, drawn with seed {seed}. These tables go at the end of a site file.\n")
        for title, sections in (("chargers", fleet.chargers), ("vehicles", fleet.vehicles)):
            for table in map(table_of, sections):
                file.write(f"\n[[{title}]]\n")
                id_first = {"id": table["id"]} | table
                file.writelines(f"{key} = {toml_value(value)}\n" for key, value in id_first.items())

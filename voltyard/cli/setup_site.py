"""The command `init`."""

import csv
import re
import tomllib
from collections.abc import Iterator
from datetime import date
from importlib.resources import files
from pathlib import Path

from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.files.trips import HEADER
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.timebase import iso
from voltyard.simulation.synthetic import synthetic_history

SAMPLE_DAY, SAMPLE_DAYS = date(2026, 4, 1), 30


def write_site(path: Path, sample_history: bool) -> list[Path]:
    """Never overwrites. Returns what it wrote."""
    text = files("voltyard").joinpath("template.toml").read_text(encoding="utf-8")
    tables: dict[Path, list[list[object]]] = {}
    if sample_history:
        text = re.sub(r"(?m)^# (\[history\]|\w+ = \"\w+\.csv\")", r"\1", text).replace("Recorded data", "Made-up data")
        text = re.sub(r"(?m)^(..port_price) = [\d.]+  ", r'\1 = "spot"', text)
        site = parse_site(tomllib.loads(text), str(path))
        tables = {path.parent / name: rows for name, rows in _sample_tables(site)}
    for each in (path, *tables):
        if each.exists():
            raise InputError(f"{each}: already exists, and is left as it is; name another file or folder")
    for each, rows in tables.items():
        with atomic_write(each) as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    with atomic_write(path) as file:
        file.write(text)
    return [path, *tables]


def _sample_tables(site: Site) -> Iterator[tuple[str, list[list[object]]]]:
    history = synthetic_history(site, SAMPLE_DAY, SAMPLE_DAYS)
    for kind, series in history.series.items():
        column, scale = ("price_eur_per_mwh", 1000) if kind == "prices" else ("power_kw", 1)
        pairs = zip(series.starts.tolist(), series.values.tolist(), strict=True)
        yield f"{kind}.csv", [["time", column], *([iso(at, site.zone), round(scale * value, 2)] for at, value in pairs)]
    trips: list[list[object]] = [
        [name, iso(trip.departure, site.zone), iso(trip.arrival, site.zone), trip.energy_kwh, trip.departure_soc]
        for name, own in history.trips.items()
        for trip in own
    ]
    yield "trips.csv", [[*HEADER.split(",")], *trips]

"""The command `init`, which writes a commented site file and, on request, made-up history for it."""

import csv
import re
import tomllib
from collections.abc import Sequence
from datetime import date
from importlib.resources import files
from pathlib import Path

from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.files.trips import HEADER
from voltyard.cli.terminal import console
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import iso
from voltyard.simulation.synthetic import synthetic_history

SAMPLE_FIRST_DAY = date(2026, 4, 1)
SAMPLE_DAYS = 30
KWH_PER_MWH = 1000

CsvRows = list[Sequence[object]]


def run_init(path: Path, sample_history: bool) -> None:
    """Writes the site at `path`. A folder, or a name with no suffix, stands for a site.toml inside it."""
    is_folder = path.is_dir() or not path.suffix
    site_file = path / "site.toml" if is_folder else path
    written = write_site(site_file, sample_history)
    console.print(f"Wrote {', '.join(map(str, written))}")
    console.print(f"Edit it, then run: voltyard check {site_file}")


def write_site(path: Path, sample_history: bool) -> list[Path]:
    """Returns the files that it wrote, the site file first. If any of them exists, it writes none and raises."""
    text = files("voltyard").joinpath("template.toml").read_text(encoding="utf-8")
    tables: dict[Path, CsvRows] = {}
    if sample_history:
        text = _use_sample_history(text)
        site = parse_site(tomllib.loads(text), str(path))
        tables = {path.parent / name: rows for name, rows in _sample_tables(site).items()}
    for each in (path, *tables):
        if each.exists():
            raise InputError(f"{each}: already exists, and is left as it is; name another file or folder")
    for each, rows in tables.items():
        with atomic_write(each) as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    with atomic_write(path) as file:
        file.write(text)
    return [path, *tables]


def _use_sample_history(template: str) -> str:
    """Returns the template with its [history] section in force, and with spot prices for import and export."""
    text = re.sub(r"(?m)^# (\[history\]|\w+ = \"\w+\.csv\")", r"\1", template)
    text = text.replace("Recorded data", "Made-up data")
    return re.sub(r"(?m)^(import_price|export_price) = [\d.]+  ", r'\1 = "spot"', text)


def _sample_tables(site: Site) -> dict[str, CsvRows]:
    """Returns the rows of each made-up history file, by the file's name."""
    history = synthetic_history(site, SAMPLE_FIRST_DAY, SAMPLE_DAYS)
    tables = {f"{kind}.csv": _series_rows(site, kind, series) for kind, series in history.series.items()}
    tables["trips.csv"] = _trip_rows(site, history)
    return tables


def _series_rows(site: Site, kind: str, series: Series) -> CsvRows:
    heading, scale = ("price_eur_per_mwh", KWH_PER_MWH) if kind == "prices" else ("power_kw", 1)
    rows: CsvRows = [("time", heading)]
    for start, value in zip(series.starts.tolist(), series.values.tolist(), strict=True):
        rows.append((iso(start, site.zone), round(scale * value, 2)))
    return rows


def _trip_rows(site: Site, history: History) -> CsvRows:
    rows: CsvRows = [HEADER.split(",")]
    for vehicle, trips in history.trips.items():
        for trip in trips:
            times = iso(trip.departure, site.zone), iso(trip.arrival, site.zone)
            rows.append((vehicle, *times, trip.energy_kwh, trip.departure_soc))
    return rows

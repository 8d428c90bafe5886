"""The price files of the two benchmarks of arbitrage."""

import argparse
import csv
from datetime import date
from pathlib import Path

from benchmarks.cases import MADE_UP_WEEK
from benchmarks.report import SHARED
from voltyard.cli.demo import demo_site
from voltyard.controller.timebase import INTERVALS_PER_DAY, iso
from voltyard.simulation.synthetic import synthetic_history

TIMEZONE = "Europe/Berlin"
SMALL_DAYS = 21
"""The fewest days that a study of arbitrage accepts."""


def price_file(year: int, folder: Path, options: argparse.Namespace) -> Path:
    """Writes a year of the shared prices, or of made-up ones, into the folder. `--small` keeps only the first days."""
    path = folder / "prices.csv"
    if options.made_up:
        site = demo_site()
        prices = synthetic_history(site, date(MADE_UP_WEEK.year, 1, 1), 365).series["prices"]
        pairs = zip(prices.starts.tolist(), prices.values.tolist(), strict=True)
        header = ["time", "price_eur_per_mwh"]
        rows = [[iso(start, site.zone), round(1000 * per_kwh, 2)] for start, per_kwh in pairs]
    else:
        with (SHARED / "depot" / str(year) / "prices.csv").open(newline="") as file:
            header, *rows = csv.reader(file)
    if options.small:
        rows = rows[: SMALL_DAYS * INTERVALS_PER_DAY]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path

"""The command `arbitrage`, which finds what a battery would have earned by trading on past prices."""

import sys
from datetime import tzinfo
from itertools import count
from pathlib import Path

from voltyard.adapters.files.output import writable_folder
from voltyard.adapters.files.series import SeriesRead, read_series
from voltyard.cli.convert import parse_timezone
from voltyard.cli.terminal import console, progress_bar
from voltyard.cli.views.tables import figure_column, label_column, plain_table
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.report import write_arbitrage_report
from voltyard.simulation.arbitrage.study import run_study
from voltyard.simulation.arbitrage.table import Record, tabulate, write_table

MAX_HOURS_TO_FILL = 48
"""The dynamic programme looks only 24 hours past the last known price, which is too short for a slower store."""
SMALL_PROFIT = 100
"""If the profit with perfect foresight is below this, amounts are shown with two decimals."""


def run_arbitrage(
    prices: Path,
    timezone: str,
    *,
    capacity_kwh: float,
    power_kw: float,
    efficiency: float,
    wear_per_kwh: float,
    out: Path | None,
) -> None:
    """Prints each trading strategy's profit, and writes the result files if `out` is given."""
    storage = DiscreteStorage(capacity_kwh, power_kw, efficiency, wear_per_kwh)
    _check_storage(storage)
    zone = parse_timezone(timezone)
    read = _read_prices(prices, zone)
    record = PriceRecord.of(read.series, zone, prices)
    if out is not None:
        writable_folder(out)
    if read.currency is None:
        read.report.warn("names no currency, so the results say EUR")
    for warning in read.report.warnings:
        print(warning, file=sys.stderr)

    with progress_bar() as progress:
        days_done = count(1)
        study = run_study(record, storage, lambda: progress("Trading", next(days_done) / len(record.days)))
    results = tabulate(study, prices.name, read.currency or "EUR", timezone)
    _print_results(results)
    if out is not None:
        write_table(results, out)
        write_arbitrage_report(out, study, results)
        console.print(f"Wrote report.html, arbitrage.csv and arbitrage.json in {out}")


def _check_storage(storage: DiscreteStorage) -> None:
    _check_range("--capacity-kwh", storage.capacity_kwh, 0.1, 1e9)
    _check_range("--power-kw", storage.power_kw, 0.1, 1e9)
    _check_range("--efficiency", storage.efficiency, 0.1, 1, advice="; write 90 % as 0.9")
    _check_range("--wear-per-kwh", storage.wear_per_kwh, 0, 1e6)
    hours = storage.capacity_kwh / storage.power_kw
    if hours > MAX_HOURS_TO_FILL:
        raise InputError(
            f"--capacity-kwh {storage.capacity_kwh:g} at --power-kw {storage.power_kw:g} takes {hours:g} hours to fill;"
            f" the limit is {MAX_HOURS_TO_FILL}"
        )


def _check_range(option: str, value: float, least: float, most: float, advice: str = "") -> None:
    if not least <= value <= most:
        raise InputError(f"{option}: runs from {least:g} to {most:,.0f}, not {value:g}{advice}")


def _read_prices(path: Path, zone: tzinfo) -> SeriesRead:
    """Reads the prices. This command takes no hints, so an error that asks for one points to `convert`."""
    try:
        return read_series(path, "prices", SeriesHints(), zone)
    except InputError as error:
        asks_for_a_hint = "hint" in str(error).replace(str(path), "")
        if not asks_for_a_hint:
            raise
        raise InputError(f"{error}. `voltyard convert` takes hints, and writes a file that needs none") from None


def _print_results(results: Record) -> None:
    storage, rows = results["storage"], results["rows"]
    console.print(
        f"One store of {storage['capacity_kwh']:,.10g} kWh at {storage['used_power_kw']:,.6g} kW,"
        f" {results['days']} days from {results['from']}, in {results['currency']} before levies and fees.\n"
    )
    digits = 2 if rows[0]["profit"] < SMALL_PROFIT else 0
    _print_price_takers([row for row in rows if not row["fleet_share"]], digits)
    console.print()
    _print_price_makers([row for row in rows if row["fleet_share"]], digits)


def _print_price_takers(rows: list[Record], digits: int) -> None:
    """Prints the results of a single store, which is too small to move the price."""
    table = plain_table(label_column("Price taker"), *map(figure_column, ("Profit", "Of foresight", "Cycles")))
    for row in rows:
        share = "" if row["share_of_foresight"] is None else f"{row['share_of_foresight']:.1%}"
        table.add_row(row["strategy"], f"{row['profit']:,.{digits}f}", share, f"{row['cycles']:,.0f}")
    console.print(table)


def _print_price_makers(rows: list[Record], digits: int) -> None:
    """Prints the results of fleets of such stores, which are large enough to move the price."""
    if not rows:
        console.print("No price makers: no merit-order curve describes prices that are hardly ever positive.")
        return
    headings = "Profit", "Market saves", "Fleet's share of peak load"
    table = plain_table(label_column("Price maker"), *map(figure_column, headings))
    for row in rows:
        amounts = f"{row['profit']:,.{digits}f}", f"{row['market_saving']:,.{digits}f}"
        table.add_row(row["strategy"], *amounts, f"{row['fleet_share']:.0%}")
    console.print(table)

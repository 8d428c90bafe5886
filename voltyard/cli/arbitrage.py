"""The command `arbitrage`."""

import sys
from datetime import tzinfo
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from voltyard.adapters.files.output import writable_folder
from voltyard.adapters.files.series import SeriesRead, read_series
from voltyard.cli.options import console
from voltyard.cli.progress import progress_bar
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints, zone_named
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.study import run_study
from voltyard.simulation.arbitrage.table import Record, tabulate, write_table

MAX_HOURS = 48
"""From empty to full. The programme looks 24 hours past the last known price, which tells a slower store little."""


def _number(text: str) -> Any:
    return typer.Option(metavar="X", help=text)


def arbitrage(
    prices: Annotated[Path, typer.Argument(metavar="PRICES", help="Three weeks or more, in any format of convert's.")],
    timezone: Annotated[str, typer.Option(metavar="TZ", help="The market's, such as Europe/Berlin.")],
    capacity_kwh: Annotated[float, _number("The energy that fills the empty store.")] = 1000,
    power_kw: Annotated[float, _number("The most that it charges with.")] = 500,
    efficiency: Annotated[float, _number("Of the round trip, from 0.1 to 1.")] = 0.9,
    wear_per_kwh: Annotated[float, _number("For each kWh delivered, in the prices' currency.")] = 0.02,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report, CSV and JSON here.")] = None,
) -> None:
    """Find what a store would earn by trading on past prices, with and without knowing them ahead."""
    storage = _checked(DiscreteStorage(capacity_kwh, power_kw, efficiency, wear_per_kwh))
    try:
        zone = zone_named(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {timezone!r} {error}") from None
    read = _read(prices, zone)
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
    table = tabulate(study, prices.name, read.currency or "EUR", timezone)
    _show(table)
    if out is not None:
        from voltyard.simulation.report.arbitrage import write_arbitrage_report

        write_table(table, out)
        write_arbitrage_report(out, study, table)
        console.print(f"Wrote report.html, arbitrage.csv and arbitrage.json in {out}")


def _checked(storage: DiscreteStorage) -> DiscreteStorage:
    for name, least, most, advice in (
        ("capacity_kwh", 0.1, 1e9, ""),
        ("power_kw", 0.1, 1e9, ""),
        ("efficiency", 0.1, 1, "; write 90 % as 0.9"),
        ("wear_per_kwh", 0, 1e6, ""),
    ):
        if not least <= (value := getattr(storage, name)) <= most:
            raise InputError(f"--{name.replace('_', '-')}: runs from {least:g} to {most:,.0f}, not {value:g}{advice}")
    if (hours := storage.capacity_kwh / storage.power_kw) > MAX_HOURS:
        raise InputError(
            f"--capacity-kwh {storage.capacity_kwh:g} at --power-kw {storage.power_kw:g} takes {hours:g} hours to fill;"
            f" the limit is {MAX_HOURS}"
        )
    return storage


def _read(path: Path, zone: tzinfo) -> SeriesRead:
    try:
        return read_series(path, "prices", SeriesHints(), zone)
    except InputError as error:
        if "hint" not in str(error).replace(str(path), ""):
            raise
        raise InputError(f"{error}. `voltyard convert` takes hints, and writes a file that needs none") from None


def _show(table: Record) -> None:
    storage = table["storage"]
    console.print(
        f"One store of {storage['capacity_kwh']:,.10g} kWh at {storage['used_power_kw']:,.6g} kW, {table['days']} days"
        f" from {table['from']}, in {table['currency']} before levies and fees."
    )
    digits = 2 if table["rows"][0]["profit"] < 100 else 0
    console.print(f"\n{'Price taker':<16}{'Profit':>13}{'Of foresight':>14}{'Cycles':>8}", style="bold")
    for row in (row for row in table["rows"] if not row["fleet_share"]):
        share = "" if row["share_of_foresight"] is None else f"{row['share_of_foresight']:.1%}"
        console.print(f"{row['strategy']:<16}{row['profit']:>13,.{digits}f}{share:>14}{row['cycles']:>8,.0f}")
    fleets = [row for row in table["rows"] if row["fleet_share"]]
    if not fleets:
        console.print("\nNo price makers: no merit-order curve describes prices that are hardly ever positive.")
        return
    console.print(f"\n{'Price maker':<16}{'Profit':>13}{'Market saves':>14}  Fleet's share of peak load", style="bold")
    for row in fleets:
        amounts = f"{row['profit']:>13,.{digits}f}{row['market_saving']:>14,.{digits}f}"
        console.print(f"{row['strategy']:<16}{amounts}{row['fleet_share']:>8.0%}")

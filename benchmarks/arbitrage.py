"""Runs `voltyard arbitrage` with its default battery on each year of prices, and compares the strategies."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.cases import SHARED_YEAR
from benchmarks.command_line import run_voltyard
from benchmarks.prices import TIMEZONE, price_file
from benchmarks.report import BenchmarkParser, Table, percent, publish

BLOCKS = "arbitrage-strategies", "arbitrage-fleet"

YEARS = 2019, 2020, 2021, 2022
FLEET_SHARE = 0.2
"""The largest fleet that the command studies, as a share of the market's peak load."""

Outcomes = list[dict[str, Any]]
"""The `rows` of `arbitrage.json`."""


def trade(prices: Path, out: Path) -> Outcomes:
    run_voltyard("arbitrage", prices, "--timezone", TIMEZONE, "--out", out)
    return json.loads((out / "arbitrage.json").read_text(encoding="utf-8"))["rows"]


def strategies_table(by_year: dict[str, Outcomes]) -> Table:
    """Returns each strategy's share of the profit of perfect foresight, for one battery that moves no price."""
    shares: dict[str, list[str]] = {}
    for outcomes in by_year.values():
        for each in outcomes:
            if each["fleet_share"] == 0 and each["strategy"] != "foresight":
                shares.setdefault(each["strategy"], []).append(percent(each["share_of_foresight"]))
    return Table(("Strategy", *by_year), [(f"`{strategy}`", *cells) for strategy, cells in shares.items()])


def fleet_table(outcomes: Outcomes) -> Table:
    alone = next(each for each in outcomes if each["strategy"] == "day-ahead")
    rows = [("One battery alone", f"{alone['profit']:,.0f}", "")]
    rows += [
        (f"`{each['strategy']}`", f"{each['profit']:,.0f}", f"{each['market_saving']:,.0f}")
        for each in outcomes
        if each["fleet_share"] == FLEET_SHARE
    ]
    return Table(("Strategy", "Profit, EUR a battery", "All buyers' saving with that profit, EUR a battery"), rows)


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("arbitrage", __doc__).options(arguments)
    years = [SHARED_YEAR] if options.made_up or options.small else YEARS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        by_year = {year: trade(price_file(year, folder, options), folder / "out") for year in years}
    columns = {"Made up" if options.made_up else str(year): outcomes for year, outcomes in by_year.items()}
    publish("arbitrage-strategies", [strategies_table(columns)], options)
    publish("arbitrage-fleet", [fleet_table(by_year[SHARED_YEAR])], options)


if __name__ == "__main__":
    main()

"""Measures how much of the profit of perfect foresight the stochastic programme would keep with better forecasts.

Each forecast is moved towards the true price, so that only a part of its error is left.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.cases import SHARED_YEAR
from benchmarks.prices import TIMEZONE, price_file
from benchmarks.report import BenchmarkParser, Table, percent, publish, silence_warnings
from voltyard.adapters.files.series import read_series
from voltyard.controller.forecast.price_errors import LEADS, day_forecasts
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.takers import PriceTakers

BLOCKS = ("forecast-error",)

BATTERY = DiscreteStorage(1000, 500, 0.9, 0.02)
"""The default of `voltyard arbitrage`: capacity, power, round-trip efficiency and wear."""


def share_kept(record: PriceRecord, storage: DiscreteStorage, error_left: float) -> float:
    """Returns the programme's share of the profit of perfect foresight, with that share of each error left."""
    takers = PriceTakers(record, storage)
    padded = np.pad(record.per_kwh, (0, len(LEADS)), constant_values=record.closing_per_kwh)
    for day in day_forecasts(record.per_kwh, record.first, record.zone):
        true = padded[np.arange(day.span.start, day.span.stop)[:, np.newaxis] + LEADS]
        expected = true + error_left * (day.expected_per_kwh - true)
        takers.trade(replace(day, expected_per_kwh=expected, errors_per_kwh=error_left * day.errors_per_kwh))
    prices = record.per_kwh[record.traded]
    resale = storage.resale_per_kwh(record.closing_per_kwh)
    profit = {name: (storage.reward(moves, prices) + resale * moves).sum() for name, moves in takers.finish().items()}
    return profit["stochastic"] / profit["foresight"]


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("forecast_error", __doc__).options(arguments)
    zone = ZoneInfo(TIMEZONE)
    with tempfile.TemporaryDirectory() as folder:
        path = price_file(SHARED_YEAR, Path(folder), options)
        record = PriceRecord.of(read_series(path, "prices", SeriesHints(), zone).series, zone, path)
    rows = [(percent(left, 0), percent(share_kept(record, BATTERY, left))) for left in (1, 0.5, 0.25, 0)]
    publish("forecast-error", [Table(("Forecast error left", "Share of perfect foresight's profit"), rows)], options)


if __name__ == "__main__":
    silence_warnings()
    main()

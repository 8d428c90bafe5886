"""How much of perfect foresight the stochastic programme would keep with better forecasts, on the shared 2021 prices.

python -m benchmarks.forecast_error

Each forecast is moved towards the price that came, so that only a part of its error is left.
"""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.cases import SHARED
from voltyard.adapters.files.series import read_series
from voltyard.controller.forecast.price_errors import LEADS, day_forecasts
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.takers import PriceTakers


def share_kept(record, storage, error_left):
    takers = PriceTakers(record, storage)
    came = np.pad(record.per_kwh, (0, len(LEADS)), constant_values=record.closing_per_kwh)
    for day in day_forecasts(record.per_kwh, record.first, record.zone):
        true = came[np.arange(day.span.start, day.span.stop)[:, np.newaxis] + LEADS]
        expected = true + error_left * (day.expected_per_kwh - true)
        takers.trade(replace(day, expected_per_kwh=expected, errors_per_kwh=error_left * day.errors_per_kwh))
    prices, resale = record.per_kwh[record.traded], storage.resale_per_kwh(record.closing_per_kwh)
    profit = {name: (storage.reward(moves, prices) + resale * moves).sum() for name, moves in takers.finish().items()}
    return profit["stochastic"] / profit["foresight"]


if __name__ == "__main__":
    path, zone = SHARED / "depot/2021/prices.csv", ZoneInfo("Europe/Berlin")
    year = PriceRecord.of(read_series(path, "prices", SeriesHints(), zone).series, zone, path)
    print("| Error left | Kept |\n|---|---|")
    for left in (1, 0.5, 0.25, 0):
        print(f"| {left:.0%} | {share_kept(year, DiscreteStorage(1000, 500, 0.9, 0.02), left):.1%} |", flush=True)

"""The results of trading: `arbitrage.json`, and `arbitrage.csv` for a spreadsheet.

Both are public formats. Every key is therefore spelled out here, and none is taken from a field's name.
"""

import csv
import json
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.adapters.files.output import atomic_write, spreadsheet_text
from voltyard.controller.forecast.price_errors import LEARNING_DAYS
from voltyard.controller.timebase import INTERVAL_H
from voltyard.simulation.arbitrage.day_ahead import PUBLISHED_AT_HOUR
from voltyard.simulation.arbitrage.study import ArbitrageStudy, StrategyOutcome

FORMAT_VERSION = 1

Record = dict[str, Any]


def tabulate(study: ArbitrageStudy, name: str, currency: str, timezone: str) -> Record:
    """Returns the content of `arbitrage.json`. `name` is that of the price file."""
    storage, days = study.storage, study.record.days
    return {
        "format_version": FORMAT_VERSION,
        "voltyard_version": version("voltyard"),
        "prices": name,
        "currency": currency,
        "timezone": timezone,
        "from": str(days[0]),
        "to": str(days[-1] + timedelta(1)),
        "days": len(days),
        "learning_days": LEARNING_DAYS,
        "published_at_hour": PUBLISHED_AT_HOUR,
        "storage": {
            "capacity_kwh": storage.capacity_kwh,
            "power_kw": storage.power_kw,
            "efficiency": storage.efficiency,
            "wear_per_kwh": storage.wear_per_kwh,
            "used_power_kw": round(storage.step_kwh / INTERVAL_H, 6),
        },
        "peak_price_per_kwh": round(study.curve.peak_price_per_kwh, 6) if study.curve else None,
        "rows": [_row(each, storage.steps) for each in study.outcomes],
    }


def _row(outcome: StrategyOutcome, steps: int) -> Record:
    share = outcome.share_of_foresight
    return {
        "strategy": outcome.strategy,
        "fleet_share": outcome.fleet_share,
        "profit": _round_money(float(outcome.profits.sum())),
        "market_saving": _round_money(outcome.market_saving),
        "share_of_foresight": None if share is None else round(share, 5),
        "cycles": round(float(np.maximum(-outcome.moves, 0).sum()) / steps, 2),
    }


def _round_money(amount: float) -> float:
    return round(amount, 2) + 0.0  # Adding zero turns -0.0 into 0.0.


def write_table(table: Record, out: Path) -> None:
    """Writes `arbitrage.csv` and `arbitrage.json` from the result of `tabulate`."""
    with atomic_write(out / "arbitrage.csv") as file:
        file.write("\ufeff")  # Without the byte order mark, Excel takes UTF-8 for the local code page.
        writer = csv.DictWriter(file, [*table["rows"][0], "currency"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"currency": spreadsheet_text(table["currency"])} for row in table["rows"])
    with atomic_write(out / "arbitrage.json") as file:
        file.write(json.dumps(table, indent=2, ensure_ascii=False) + "\n")

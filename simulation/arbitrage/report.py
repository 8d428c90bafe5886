"""The HTML report of `voltyard arbitrage`."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from voltyard.controller.timebase import INTERVALS_PER_DAY, Ints
from voltyard.simulation.arbitrage.day_ahead import PUBLISHED_AT_HOUR
from voltyard.simulation.arbitrage.study import ArbitrageStudy, StrategyOutcome
from voltyard.simulation.arbitrage.table import Record
from voltyard.simulation.report.render import render

TAKERS = {
    "foresight": ("Perfect foresight", "#17202e", "every price, from the start"),
    "day-ahead": (
        "Programme, day-ahead prices",
        "#2f80ed",
        f"today's prices, and tomorrow's from {PUBLISHED_AT_HOUR}:00",
    ),
    "stochastic": ("Programme, no published prices", "#18b3a6", "the present price, a forecast, and how far it errs"),
    "point-forecast": ("Forecast taken as certain", "#9b6bf2", "the present price and the same forecast"),
    "threshold": ("Threshold rule", "#f2994a", "the present price and the last four weeks' mean"),
    "daily-pattern": ("Daily pattern", "#8b95a7", "the last four weeks' mean day"),
}
"""For each price taker: its label, its colour, and what it knows."""
MAKERS = {
    "herd": ("Herd", "#eb5757", "all follow the published prices, as if nobody else did"),
    "independent": ("Independent", "#2f80ed", "each owner trades on the prices that result, and the market settles"),
    "selfish": ("Selfish", "#f2994a", "one operator seeks the most profit for the fleet"),
    "selfless": ("Selfless", "#27ae60", "one operator seeks the lowest bill for all buyers"),
}
"""For each price maker: its label, its colour, and how its owners behave."""


def write_arbitrage_report(directory: Path, study: ArbitrageStudy, table: Record) -> None:
    """Writes `report.html`. `table` is the content of `arbitrage.json`."""
    render(directory, "arbitrage.html", study=table, takers=TAKERS, makers=MAKERS, data=_chart_data(study, table))


def _chart_data(study: ArbitrageStudy, table: Record) -> Record:
    """Returns what the page's script draws. Its intervals count from the first one that is traded."""
    record = study.record
    day_starts = record.day_starts - record.traded.start
    clock_change_days = {
        str(day): record.calendar.minute[start:stop].tolist()
        for day, (start, stop) in zip(record.days, pairwise(record.day_starts), strict=True)
        if stop - start != INTERVALS_PER_DAY
    }
    makers = [
        {"label": label, "colour": colour, "rows": [row for row in table["rows"] if row["strategy"] == strategy]}
        for strategy, (label, colour, _) in MAKERS.items()
    ]
    return {
        "currency": table["currency"],
        "days": list(map(str, record.days)),
        "day_starts": day_starts.tolist(),
        "day_minutes": clock_change_days,
        "price_per_mwh": (1000 * record.per_kwh[record.traded]).round(2).tolist(),
        "steps": study.storage.steps,
        "takers": [_taker_series(outcome, day_starts) for outcome in study.outcomes if not outcome.fleet_share],
        "makers": makers if study.curve else [],
    }


def _taker_series(outcome: StrategyOutcome, day_starts: Ints) -> Record:
    label, colour, _ = TAKERS[outcome.strategy]
    return {
        "label": label,
        "colour": colour,
        "dashed": outcome.strategy in ("foresight", "point-forecast"),
        "levels": np.append(0, outcome.moves.cumsum()).astype(int).tolist(),
        "day_profits": np.add.reduceat(outcome.profits, day_starts[:-1]).round(4).tolist(),
    }

"""The report on one run of `plan` or `replay`."""

from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY
from voltyard.simulation.billed_run import BilledRun
from voltyard.simulation.energy_attribution import discharge, self_consumption
from voltyard.simulation.report.plots import plot_data
from voltyard.simulation.report.render import render
from voltyard.simulation.report.savings import SavingShares, by_cause, by_pack
from voltyard.simulation.wear import battery_life

LISTED_SHORTFALLS = 10
"""The report lists this many of the departures that fell short, the worst first."""


def write_report(directory: Path, result: BilledRun) -> None:
    """Writes `report.html`, which compares a controlled run with uncontrolled charging."""
    site, flows = result.site, result.flows
    baseline = None if result.strategy is Strategy.UNCONTROLLED else result.uncontrolled()
    shares = by_pack(result, baseline) if baseline else None
    missed = sorted((each for each in flows.departures if each.missed), key=lambda each: -each.shortfall_kwh)

    def local(time: float) -> datetime:
        return datetime.fromtimestamp(time, site.zone)

    render(
        directory,
        "run.html",
        site=site,
        first=local(flows.start),
        last=local(flows.end - 1),
        days=flows.count / INTERVALS_PER_DAY,
        run=_figures(result),
        limits_kw=sorted({float(result.import_limit_kw.min()), float(result.import_limit_kw.max())}),
        baseline=baseline and _figures(baseline),
        causes=baseline and by_cause(result, baseline),
        discharge=asdict(discharge(flows, len(site.vehicles))),
        packs=_pack_rows(result, shares),
        lives=_life_rows(result, baseline),
        rest=shares.rest if shares else 0.0,
        misses=[(each.vehicle, local(each.time), each.shortfall_kwh) for each in missed[:LISTED_SHORTFALLS]],
        ends_short_kwh=float((baseline.flows.energy_kwh - flows.energy_kwh)[:, -1].sum()) if baseline else 0.0,
        data=plot_data(result, baseline),
    )


def _figures(result: BilledRun) -> dict[str, Any]:
    return result.summary | {"self_consumption": self_consumption(result.flows)}


def _life_rows(result: BilledRun, baseline: BilledRun | None) -> list[dict[str, Any]]:
    """Returns a row for each battery, with its figures under the baseline and then under the run.

    There are no rows under a flat price of wear.
    """
    found = [battery_life(run.site, run.flows) for run in (baseline, result) if run]
    lives = [life for life in found if life]
    if not lives:
        return []
    return [
        {
            "id": pack.id,
            "mean_soc": [float(life.mean_soc[row]) for life in lives],
            "capacity_lost": [float(life.capacity_lost[row]) for life in lives],
            "years": [float(life.years[row]) for life in lives],
        }
        for row, pack in enumerate(result.packs)
    ]


def _pack_rows(result: BilledRun, shares: SavingShares | None) -> list[dict[str, Any]]:
    flows = result.flows
    departures = Counter(each.vehicle for each in flows.departures)
    missed = Counter(each.vehicle for each in flows.departures if each.missed)
    return [
        {
            "id": pack.id,
            "departures": departures[pack.id],
            "missed": missed[pack.id],
            "charged_kwh": INTERVAL_H * float(np.maximum(flows.power_kw[row], 0).sum()),
            "discharged_kwh": INTERVAL_H * float(np.maximum(-flows.power_kw[row], 0).sum()),
            "running": float(shares.running[row]) if shares else 0.0,
            "peak": float(shares.peak[row]) if shares else 0.0,
        }
        for row, pack in enumerate(result.packs)
    ]

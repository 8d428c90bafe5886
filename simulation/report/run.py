"""The report on one run of `plan` or `replay`."""

from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, INTERVALS_PER_DAY
from voltyard.simulation.energies import discharge, self_consumption
from voltyard.simulation.report.plots import plot_data
from voltyard.simulation.report.render import render
from voltyard.simulation.report.savings import Shares, by_cause, by_pack
from voltyard.simulation.result import Result
from voltyard.simulation.wear import battery_life

WORST_MISSES = 10


def write_report(directory: Path, result: Result) -> None:
    site, flows = result.site, result.flows
    baseline = None if result.strategy is Strategy.UNCONTROLLED else result.uncontrolled()
    shares = by_pack(result, baseline) if baseline else None
    missed = sorted((each for each in flows.departures if each.missed), key=lambda each: -each.shortfall_kwh)

    def local(moment: float) -> datetime:
        return datetime.fromtimestamp(moment, site.zone)

    render(
        directory,
        "run.html",
        site=site,
        first=local(flows.first * INTERVAL_S),
        last=local((flows.first + flows.count) * INTERVAL_S - 1),
        days=flows.count / INTERVALS_PER_DAY,
        run=_figures(result),
        limits_kw=sorted({float(result.import_limit_kw.min()), float(result.import_limit_kw.max())}),
        baseline=baseline and _figures(baseline),
        causes=baseline and by_cause(result, baseline),
        discharge=asdict(discharge(flows, len(site.vehicles))),
        packs=_packs(result, shares),
        lives=_lives(result, baseline),
        rest=shares.rest if shares else 0.0,
        misses=[(each.vehicle, local(each.time), each.shortfall_kwh) for each in missed[:WORST_MISSES]],
        ends_short_kwh=float((baseline.flows.energy_kwh - flows.energy_kwh)[:, -1].sum()) if baseline else 0.0,
        data=plot_data(result, baseline),
    )


def _figures(result: Result) -> dict[str, Any]:
    return result.summary | {"self_consumption": self_consumption(result.flows)}


def _lives(result: Result, baseline: Result | None) -> list[dict[str, Any]]:
    """A row for each battery, with its figures under the baseline and then under the run. Empty under a flat wear."""
    lives = [life for each in (baseline, result) if each and (life := battery_life(each.site, each.flows))]
    return [
        {"id": pack.id} | {name: [float(getattr(life, name)[row]) for life in lives] for name in vars(lives[0])}
        for row, pack in enumerate(result.packs if lives else [])
    ]


def _packs(result: Result, shares: Shares | None) -> list[dict[str, Any]]:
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

"""How much of perfect foresight's saving the live controller keeps, on the shared 2021 depot.

python -m benchmarks.replay [--jobs N] [--peak-so-far KW] [--only cases|months] [--paper]
"""

import argparse
import csv
import logging
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from functools import partial
from math import inf
from time import perf_counter

import voltyard
from benchmarks.cases import SHARED
from benchmarks.paper_milp import seconds_to_solve
from voltyard.adapters.files.history import read_history
from voltyard.controller.timebase import INTERVAL_S


def weeks(only, peak_so_far_kw):
    if only != "months":
        with (SHARED / "cases/costs.csv").open() as file:
            for row in csv.DictReader(file):
                yield row["case"], SHARED / f"cases/{row['case']}.toml", date.fromisoformat(row["from"]), []
    if only != "cases":
        for month in range(1, 13):
            monday = date(2021, month, 8) + timedelta(-date(2021, month, 8).weekday() % 7)  # The month's second.
            yield f"{monday}", SHARED / "depot/2021/site.toml", monday, [f"tariff.peak_so_far_kw={peak_so_far_kw}"]


def measure(week, paper):
    logging.disable(logging.WARNING)
    name, site, first, settings = week
    arguments = site, first, first + timedelta(7)
    plain, best = (
        voltyard.plan(*arguments, strategy, settings).summary for strategy in ("uncontrolled", "bidirectional")
    )
    began = perf_counter()
    result = voltyard.replay(*arguments, "bidirectional", settings)
    live, seconds = result.summary, perf_counter() - began
    timing = f"{seconds:.0f}"
    if paper:
        span = result.flows.first * INTERVAL_S, result.flows.count
        paper_s = seconds_to_solve(result.site, read_history(result.site, site), *span, patience_s=seconds)
        timing += " / longer" if paper_s == inf else f" / {paper_s:.0f}"

    def saved(summary):
        total = plain["cost"]["total"] - summary["cost"]["total"]
        return total, total - plain["cost"]["demand"] + summary["cost"]["demand"]

    peaks = f"{live['peak_kw']:.0f} / {best['peak_kw']:.0f}"
    return name, (*saved(live), *saved(best)), live["missed_departures"], peaks, timing


def shares(savings):
    return f"{savings[0] / savings[2]:.1%} | {savings[1] / savings[3]:.1%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--peak-so-far", type=float, default=0, help="for the twelve weeks; the site file has 0")
    parser.add_argument("--only", choices=["cases", "months"])
    parser.add_argument("--paper", action="store_true", help="give the paper's MILP as long as each replay took")
    options = parser.parse_args()
    print("| Week | Kept | Demand aside | Missed | Peak, live / foresight | Seconds |\n|---|---|---|---|---|---|")
    all_savings, all_missed = [], 0
    with ProcessPoolExecutor(options.jobs) as pool:
        chosen = weeks(options.only, options.peak_so_far)
        for name, savings, missed, peaks, seconds in pool.map(partial(measure, paper=options.paper), chosen):
            print(f"| {name} | {shares(savings)} | {missed} | {peaks} | {seconds} |", flush=True)
            all_savings, all_missed = [*all_savings, savings], all_missed + missed
    totals = [sum(column) for column in zip(*all_savings, strict=True)]
    print(f"| all | {shares(totals)} | {all_missed} | | |\n\nSaved live, then planned: {[*map(round, totals)]}")

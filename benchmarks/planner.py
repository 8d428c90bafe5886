"""The planner beside the paper's MILP in Pyomo on HiGHS, in one run.

python -m benchmarks.planner [--year] [CASE ...]
"""

import argparse
import multiprocessing
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from pathlib import Path
from statistics import median
from time import perf_counter

import highspy
import numpy as np

from benchmarks import cases
from voltyard.controller.billing.bill import Account
from voltyard.controller.planner.long_horizon.span import span_problem, window
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import PlannerSettings, Strategy
from voltyard.controller.timebase import DAY_S, day_start, local_day
from voltyard.simulation import runs

REPLANS = 48


def timed(work, repeats=1):
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        result = work()
        seconds.append(perf_counter() - began)
    return median(seconds), result


def baseline(case, days):
    from benchmarks import paper_milp  # Only here, so that Pyomo stays out of the memory figure.

    return timed(lambda: paper_milp.optimum(case.site, case.history, case.start, 96 * days))


def cold(case, days, repeats=3, **settings):
    """From the site and its history to a checked plan."""

    def work():
        problem = span_problem(case.site, case.history, case.start, case.start + days * DAY_S, two_way=True)
        return Planner(PlannerSettings(**settings)).plan(problem)

    return timed(work, repeats)


def next_interval(case):
    """Each plan is followed for one interval, as live control does. Returns the mean time and the mean gap."""
    whole = span_problem(case.site, case.history, case.start, case.start + 5 * DAY_S, two_way=True)
    planner, account = Planner(PlannerSettings(), thorough=False), whole.account
    energies_kwh, seconds, gaps = [store.energy_kwh for store in whole.stores], [], []
    for at in range(REPLANS + 1):
        began = perf_counter()
        plan = planner.plan(window(whole, at, at + 192, energies_kwh, account))
        seconds.append(perf_counter() - began)
        gaps.append(plan.gap)
        energies_kwh = plan.energy_kwh[:, 0].tolist()
        account = Account({period: max(kw, plan.grid_kw[0]) for period, kw in account.peaks_kw.items()})
    return float(np.mean(seconds[1:])), float(np.mean(gaps[1:]))


def thousand(name):
    """In a process of its own, for its memory."""
    seconds, plan = cold(cases.grown(cases.load(name), 1000), 2, repeats=1, gap=0.005)
    return seconds, plan.cost.total, int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def optimum(case):
    return cold(case, 2, repeats=1, group_above=5000, time_limit_s=3600)[1].cost.total


def row(work, seconds, ratio, off=None, note=""):
    print(f"| {work} | {seconds:.3g} s | {ratio} | {'' if off is None else f'{off:+.3%}'} | {note} |", flush=True)


def measure(name, year, exact_thousand):
    case = cases.load(name)
    print(f"\n{name}\n\n| Work | Time | Ratio | Cost above the optimum | |\n|---|---|---|---|---|")
    paper = {days: baseline(case, days) for days in (2, 7)}
    ours = {days: cold(case, days) for days in (2, 7)}
    for days, label in ((2, "48 h"), (7, "7 days")):
        (paper_s, best), (seconds, plan) = paper[days], ours[days]
        ratio, off = f"{paper_s / seconds:.0f}x faster", (plan.cost.total - best) / abs(best)
        row(f"30 trucks, {label}, cold", seconds, ratio, off, f"the paper's MILP: {paper_s:.3g} s")
    for label, each in (
        ("the next interval", case),
        ("with minimum power, taper, circuits", cases.with_every_feature(case)),
    ):
        seconds, gap = next_interval(each)
        row(label, seconds, f"{paper[2][0] / seconds:.0f}x faster", gap / abs(paper[2][1]), "against its own bound")

    large = cases.grown(case, 300)
    (seconds, plan), best = cold(large, 2), optimum(large)
    row("300 trucks, 48 h, cold", seconds, f"{seconds / ours[2][0]:.1f}x the 30", (plan.cost.total - best) / abs(best))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, cost, megabytes = pool.submit(thousand, name).result()
    best = optimum(cases.grown(case, 1000)) if exact_thousand else None
    ratio, off = f"{seconds / paper[2][0]:.2f}x the paper's 30", best and (cost - best) / abs(best)
    row("1,000 trucks, 48 h, cold, gap 0.005", seconds, ratio, off, f"{megabytes:.0f} MB, cost {cost:.0f}")
    if year:
        site, number = case.site, local_day(case.start, case.site.zone).year
        span = day_start(date(number, 1, 1), site.zone), day_start(date(number + 1, 1, 1), site.zone)
        site = case.with_site({"tariff": site.tariff.model_dump() | {"peak_so_far_kw": 0}}).site
        seconds, result = timed(lambda: runs.plan(site, case.history, *span, Strategy.BIDIRECTIONAL))
        note = f"cost {result.cost.total:.0f}, peak {result.summary['peak_kw']:.0f} kW"
        row(
            "a two-way year with the peak search",
            seconds,
            f"{seconds / paper[7][0]:.1f}x the paper's 7 days",
            note=note,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="*", default=cases.names())
    parser.add_argument("--year", action="store_true", help="also plan the first case's whole year")
    parser.add_argument("--exact-thousand", action="store_true", help="also find the 1,000 trucks' optimum: slow")
    arguments = parser.parse_args()
    print(f"{platform.machine()}, Python {platform.python_version()}, HiGHS {highspy.Highs().version()}")
    for index, each in enumerate(arguments.case):
        measure(each, arguments.year and index == 0, arguments.exact_thousand)

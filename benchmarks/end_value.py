"""What live control gains from the stochastic programme's value of the energy left at the planner's horizon.

python -m benchmarks.end_value [--months 1 2 ...] [--peak-so-far KW] [--share X]

A week of each month of the shared 2021 depot is replayed twice: as the product does it, and with only the end value
replaced by a flat rule, which is a share of the 45th percentile of the horizon's marginal prices.
"""

import argparse
import logging
from dataclasses import replace
from datetime import timedelta
from statistics import fmean, stdev

from benchmarks.replay import weeks
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.controller.planner.problem import end_value
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import day_start
from voltyard.simulation import runs

MONTHS = 1, 2, 4, 5, 7, 8, 10, 11


def trial_weeks(months, peak_so_far_kw):
    for name, path, first, settings in weeks("months", peak_so_far_kw):
        if first.month in months:
            site = read_site(path, settings)
            span = day_start(first, site.zone), day_start(first + timedelta(7), site.zone)
            yield name, (site, read_history(site, path), *span)


def replay_by_rule(site, history, start, end, share):
    def solve(planner, problem):
        flat = share * end_value(problem.rates, problem.pv_kw > problem.building_kw)
        return planner.plan(replace(problem, end_value_per_kwh=flat if problem.end < end else 0.0))

    return runs.replay(site, history, start, end, Strategy.BIDIRECTIONAL, solve=solve)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, nargs="+", choices=range(1, 13), default=MONTHS)
    parser.add_argument("--peak-so-far", type=float, default=400, help="from 0, luck with the peak drowns the rest")
    parser.add_argument("--share", type=float, default=0.7, help="of the percentile, for the rule")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Week | Kept, rule | Kept, programme | Gain, EUR | Demand aside | Missed |\n|---|---|---|---|---|---|")
    gains, savings = [], []
    for name, week in trial_weeks(options.months, options.peak_so_far):
        plain, best = (runs.plan(*week, each) for each in (Strategy.UNCONTROLLED, Strategy.BIDIRECTIONAL))
        ruled, live = replay_by_rule(*week, options.share), runs.replay(*week, Strategy.BIDIRECTIONAL)
        savings.append([plain.cost.total - each.cost.total for each in (best, ruled, live)])
        possible, by_rule, by_programme = savings[-1]
        gains.append(by_programme - by_rule)
        print(
            f"| {name} | {by_rule / possible:.1%} | {by_programme / possible:.1%} | {gains[-1]:+.0f}"
            f" | {gains[-1] - ruled.cost.demand + live.cost.demand:+.0f}"
            f" | {ruled.summary['missed_departures']} / {live.summary['missed_departures']} |",
            flush=True,
        )
    possible, by_rule, by_programme = map(sum, zip(*savings, strict=True))
    print(f"| all | {by_rule / possible:.1%} | {by_programme / possible:.1%} | {fmean(gains):+.0f} a week | | |")
    if len(gains) > 1:
        print(f"\nStandard deviation {stdev(gains):.0f}; standard error {stdev(gains) / len(gains) ** 0.5:.0f}")

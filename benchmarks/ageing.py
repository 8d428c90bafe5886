"""Planning with a model of ageing, beside planning blind to it. Every cost is billed by the exact curves.

python -m benchmarks.ageing [--replay] [--speed] [CASE ...]
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks import cases
from benchmarks.planner import cold, next_interval
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_S
from voltyard.simulation import runs
from voltyard.simulation.result import Result
from voltyard.simulation.wear import battery_life


def aged(case, model):
    return case.with_site({"ageing": {"model": model}})


def by_need(case):
    vehicles = [each.model_dump() | {"arrival_reserve_soc": 0.15} for each in case.site.vehicles]
    return replace(case, site=case.with_site({"vehicles": vehicles}).site)


def lead_hours(result):
    """How long before its departure the mean kWh is charged."""
    flows, weighted, total = result.flows, 0.0, 0.0
    times = (flows.first + np.arange(flows.count) + 0.5) * INTERVAL_S
    for vehicle, power_kw in zip(result.site.vehicles, flows.power_kw.clip(0), strict=False):
        leaves = np.array(sorted(each.time for each in flows.departures if each.vehicle == vehicle.id))
        following = np.searchsorted(leaves, times)
        known = following < len(leaves)
        weighted += float(power_kw[known] @ (leaves[following[known]] - times[known]))
        total += float(power_kw[known].sum())
    return weighted / total / HOUR_S


def row(label, site, result):
    result = Result.billed(site, result.history, result.strategy, result.flows)
    life, cost = battery_life(site, result.flows), result.cost
    figures = f"{cost.total:,.0f} | {cost.wear:,.0f} | {life.mean_soc.mean():.0%} | {lead_hours(result):.1f} h"
    print(f"| {label} | {figures} | {np.median(life.years):.1f} | {result.summary['missed_departures']} |", flush=True)


def costs(case, run):
    print(f"\n{case.name}, {run.__name__}\n")
    print("| | Total | Ageing | Mean charge | Charged before leaving | Median life, years | Missed |")

    def week(each, strategy):
        return run(each.site, each.history, each.start, each.start + 7 * DAY_S, strategy)

    strategies = Strategy.UNIDIRECTIONAL, Strategy.BIDIRECTIONAL
    blind = {strategy: week(case, strategy) for strategy in (Strategy.UNCONTROLLED, *strategies)}
    for model in ("stress", "depth") if run is runs.plan else ("stress",):
        aware = aged(case, model)
        row(f"{model}: uncontrolled", aware.site, blind[Strategy.UNCONTROLLED])
        for strategy in strategies:
            row(f"{model}: {strategy}, blind", aware.site, blind[strategy])
            row(f"{model}: {strategy}", aware.site, week(aware, strategy))
        if model == "stress":
            row(f"{model}: two-way, targets by need", aware.site, week(by_need(aware), Strategy.BIDIRECTIONAL))


def speed(case):
    print(f"\n{case.name}\n\n| Work | throughput | stress | depth |")
    work = {
        "30 trucks, 48 h": lambda each: cold(each, 2, repeats=7)[0],
        "30 trucks, the next interval": lambda each: next_interval(each)[0],
        "30 trucks, 7 days": lambda each: cold(each, 7)[0],
        "300 trucks, 7 days": lambda each: cold(cases.grown(each, 300), 7, repeats=1, time_limit_s=3600)[0],
    }
    for label, measure in work.items():
        flat_s, *others_s = (measure(aged(case, model)) for model in ("throughput", "stress", "depth"))
        ratios = " | ".join(f"{seconds / flat_s:.1f}x ({seconds:.3g} s)" for seconds in others_s)
        print(f"| {label} | {flat_s:.3g} s | {ratios} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="*", default=cases.names()[:1])
    parser.add_argument("--replay", action="store_true", help="live control in place of perfect foresight")
    parser.add_argument("--speed", action="store_true", help="time the planner instead")
    arguments = parser.parse_args()
    for name in arguments.case:
        if arguments.speed:
            speed(cases.load(name))
        else:
            costs(cases.load(name), runs.replay if arguments.replay else runs.plan)

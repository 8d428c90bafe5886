"""Charging without a solver: its speed, the saving that it keeps, and the peak of trucks that each follow the price.

python -m benchmarks.dispatch [--only vehicle|fleet|savings|peaks]
"""

import argparse
import logging
from datetime import timedelta
from functools import partial
from timeit import repeat

import numpy as np

import voltyard
from benchmarks import cases
from benchmarks.replay import weeks
from benchmarks.vehicle_lp import cheapest_cost
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.timebase import DAY_S

TRUCK = {"capacity_kwh": 500, "start_kwh": 200, "end_kwh": 500, "max_charge_kw": 100, "max_discharge_kw": 100}
TRUCK |= {"charge_efficiency": 0.926, "discharge_efficiency": 0.921}


def seconds(work, times=7):
    return min(repeat(work, number=1, repeat=times))


def prices(count):
    return 0.15 + 0.06 * np.sin(np.arange(count) * np.pi / 24) + np.random.default_rng(0).uniform(-0.04, 0.04, count)


def vehicle():
    print("| Intervals | Dispatch, ms | For each interval, µs | LP takes |\n|---|---|---|---|")
    for count in (144, 1440, 14400):
        spot = prices(count)
        assert np.isclose(voltyard.dispatch_vehicle(spot, **TRUCK).cost, cheapest_cost(spot, spot, **TRUCK))
        own_s = seconds(partial(voltyard.dispatch_vehicle, spot, **TRUCK), 30)
        lp_s = seconds(partial(cheapest_cost, spot, spot, **TRUCK))
        print(f"| {count} | {1e3 * own_s:.2f} | {1e6 * own_s / count:.1f} | {lp_s / own_s:.1f}x |")
    search = partial(voltyard.dispatch_vehicle_with_depth_wear, prices(144), **TRUCK, battery_price_per_kwh=139)
    own_s = seconds(partial(voltyard.dispatch_vehicle, prices(144), **TRUCK), 30)
    search_s = seconds(partial(search, states=40_000))
    print(f"\nThe search, 40,000 states for 36 h: {search_s:.3f} s, {search_s / own_s:.0f}x the dispatch")


def fleet():
    print("| Trucks, 48 h | Dispatch, s | A cold one-way solve takes |\n|---|---|---|")
    for trucks in (30, 300, 1000):
        case = cases.grown(cases.load(cases.names()[0]), trucks)
        problem = span_problem(case.site, case.history, case.start, case.start + 2 * DAY_S, two_way=False)
        own_s = seconds(partial(plan_without_solver, problem), 3)
        solver_s = seconds(lambda site=case.site, problem=problem: Planner(site.planner).plan(problem), 1)
        print(f"| {trucks} | {own_s:.3f} | {solver_s / own_s:.1f}x |", flush=True)


def shared_weeks():
    for name, site, first, _ in weeks("cases", 0) if cases.SHARED.is_dir() else ():
        yield name, (site, first, first + timedelta(7))


def savings():
    """Shares of the one-way plan's saving against uncontrolled charging."""
    print("| Week | `plan` keeps | `replay` keeps | Demand aside | Missed | Overloaded |\n|---|---|---|---|---|---|")
    for name, week in shared_weeks():
        plain, best = (voltyard.plan(*week, strategy).summary for strategy in ("uncontrolled", "unidirectional"))
        planned, live = (
            run(*week, settings=["planner.solver=none"]).summary for run in (voltyard.plan, voltyard.replay)
        )
        totals = np.array([each["cost"]["total"] for each in (plain, best, planned, live)])
        running = totals - [each["cost"]["demand"] for each in (plain, best, planned, live)]
        kept, aside = ((each[0] - each[2:]) / (each[0] - each[1]) for each in (totals, running))
        faults = f"{live['missed_departures']} | {live['overloaded_intervals']}"
        print(f"| {name} | {kept[0]:.1%} | {kept[1]:.1%} | {aside[1]:.1%} | {faults} |", flush=True)


def peaks():
    print("| Week: peak kW, cost | Uncontrolled | Decentralised | Two-way |\n|---|---|---|---|")
    for name, week in shared_weeks():
        runs = (voltyard.plan(*week, each).summary for each in ("uncontrolled", "decentralised", "bidirectional"))
        cells = (f"{each['peak_kw']:.0f}, {each['cost']['total']:.0f}" for each in runs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (vehicle, fleet, savings, peaks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    logging.disable(logging.WARNING)
    for part in [parts[only]] if only else parts.values():
        part()
        print()

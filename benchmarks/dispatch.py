"""Measures charging without a solver: its speed, the saving that it keeps, and the peak when trucks follow prices."""

from collections.abc import Callable, Sequence
from functools import partial
from timeit import repeat

import numpy as np

import voltyard
from benchmarks.cases import Case, Cases, Saving, grown
from benchmarks.report import BenchmarkParser, Table, duration, percent, publish, silence_warnings
from benchmarks.vehicle_lp import cheapest_cost
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner, plan_without_solver
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, INTERVALS_PER_DAY, Floats

BLOCKS = "dispatch-vehicle", "dispatch-fleet", "dispatch-savings", "dispatch-peaks"

TRUCK = {
    "capacity_kwh": 500,
    "start_kwh": 200,
    "end_kwh": 500,
    "max_charge_kw": 100,
    "max_discharge_kw": 100,
    "charge_efficiency": 0.926,
    "discharge_efficiency": 0.921,
}
SEARCH_INTERVALS = 144
"""The 36 hours over which Link and others time their search."""


def _best_time_s(work: Callable[[], object], runs: int = 7) -> float:
    return min(repeat(work, number=1, repeat=runs))


def _made_up_prices(count: int) -> Floats:
    """Returns prices per kWh with two peaks a day, and noise."""
    noise = np.random.default_rng(0).uniform(-0.04, 0.04, count)
    return 0.15 + 0.06 * np.sin(np.arange(count) * np.pi / 24) + noise


def vehicle_table(cases: Cases) -> Table:
    rows = []
    for count in (144,) if cases.small else (144, 1440, 14400):
        prices = _made_up_prices(count)
        dispatch = partial(voltyard.dispatch_vehicle, prices, **TRUCK)
        linear_program = partial(cheapest_cost, prices, prices, **TRUCK)
        assert np.isclose(dispatch().cost, linear_program())
        own_s = _best_time_s(dispatch, 30)
        work = f"`dispatch_vehicle`, {count / INTERVALS_PER_DAY:g} days"
        rows.append((work, duration(own_s), f"{_best_time_s(linear_program) / own_s:.1f}"))
    states = 400 if cases.small else 40_000
    prices = _made_up_prices(SEARCH_INTERVALS)
    search = partial(
        voltyard.dispatch_vehicle_with_depth_wear, prices, **TRUCK, battery_price_per_kwh=139, states=states
    )
    work = f"`dispatch_vehicle_with_depth_wear`, {SEARCH_INTERVALS / INTERVALS_PER_DAY:g} days, {states:,} states"
    rows.append((work, duration(_best_time_s(search)), ""))
    return Table(("Work", "Time", "Times as fast as a linear program"), rows)


def fleet_table(cases: Cases) -> Table:
    (summer,) = cases.hard_weeks(["summer"])
    rows = []
    for trucks in (3,) if cases.small else (30, 300, 1000):
        case = grown(summer, trucks)
        problem = span_problem(case.site, case.history, case.start, case.start + 2 * DAY_S, two_way=False)
        own_s = _best_time_s(partial(plan_without_solver, problem), 3)
        solver_s = _best_time_s(lambda site=case.site, problem=problem: Planner(site.planner).plan(problem), 1)
        rows.append((f"{trucks:,}", duration(own_s), f"{solver_s / own_s:.1f}"))
    return Table(("Trucks, for 48 h", "Time", "Times as fast as a one-way solve from a cold start"), rows)


def savings_table(cases: Cases) -> Table:
    """Returns the share of the one-way plan's saving that remains with no solver."""
    rows = []
    for week in cases.hard_weeks():
        uncontrolled = week.plan(Strategy.UNCONTROLLED)
        with_solver = Saving.of(week.plan(Strategy.UNIDIRECTIONAL), uncontrolled)
        no_solver = week.with_settings("planner.solver=none")
        planned = Saving.of(no_solver.plan(Strategy.BIDIRECTIONAL), uncontrolled)
        replayed = no_solver.replay(Strategy.BIDIRECTIONAL)
        live = Saving.of(replayed, uncontrolled)
        rows.append(
            (
                week.name,
                percent(planned.total / with_solver.total),
                percent(live.total / with_solver.total),
                percent(live.without_demand_charge / with_solver.without_demand_charge),
                replayed.summary["missed_departures"],
                replayed.summary["overloaded_intervals"],
            )
        )
    shares = "Kept by `plan`", "Kept by `replay`", "The same without demand charge"
    return Table(("Week", *shares, "Missed departures", "Overloaded intervals"), rows)


def peaks_table(cases: Cases) -> Table:
    def peak_and_cost(week: Case, strategy: Strategy) -> str:
        result = week.plan(strategy)
        return f"{result.summary['peak_kw']:,.0f} kW, {result.cost.total:,.0f} EUR"

    strategies = Strategy.UNCONTROLLED, Strategy.DECENTRALISED, Strategy.BIDIRECTIONAL
    rows = [(week.name, *(peak_and_cost(week, each) for each in strategies)) for week in cases.hard_weeks()]
    return Table(("Week", *(f"`{each}`" for each in strategies)), rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parts = {"vehicle": vehicle_table, "fleet": fleet_table, "savings": savings_table, "peaks": peaks_table}
    parser = BenchmarkParser("dispatch", __doc__)
    parser.add_argument("--only", choices=parts, help="make only this table")
    options = parser.options(arguments)
    cases = Cases(options.made_up, options.small)
    for part in [options.only] if options.only else parts:
        publish(f"dispatch-{part}", [parts[part](cases)], options, always_made_up=part == "vehicle")


if __name__ == "__main__":
    silence_warnings()
    main()

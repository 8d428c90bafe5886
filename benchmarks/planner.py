"""Times the planner beside the paper's MILP in Pyomo on HiGHS, and compares its costs with the optimum."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean, median
from time import perf_counter
from typing import Any, TypeVar

from benchmarks.cases import HARD_WEEKS, Case, Cases, grown, with_every_feature
from benchmarks.parallel import process_pool
from benchmarks.report import BenchmarkParser, Row, Table, duration, percent, publish, silence_warnings
from voltyard.controller.billing.bill import Account
from voltyard.controller.planner.long_horizon.span import span_problem, window
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site.settings import PlannerSettings, Strategy
from voltyard.controller.timebase import DAY_S, INTERVALS_PER_DAY

BLOCKS = "planner", "planned-years"

HORIZON_DAYS = 2
"""The 48 hours that live control plans ahead."""
REPLANS = 48
LARGEST_FLEET_GAP = 0.005
INDEPENDENT_COSTS = {"2021": (291_742, 285_458), "2022": (264_864, 194_040)}
"""Two-way costs that come with the shared records: with the paper's two passes, and at the best of a few peaks."""

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Returns the median time of the work in seconds, and its last result."""
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        result = work()
        seconds.append(perf_counter() - began)
    return median(seconds), result


def cold_start(case: Case, days: int, repeats: int = 3, **settings: Any) -> tuple[float, Plan]:
    """Returns the time from the site and its history to a checked plan, with no earlier plan to start from."""

    def work() -> Plan:
        problem = span_problem(case.site, case.history, case.start, case.start + days * DAY_S, two_way=True)
        return Planner(PlannerSettings(**settings)).plan(problem)

    return timed(work, repeats)


def next_interval(case: Case, replans: int) -> tuple[float, float]:
    """Follows each plan for one interval and plans again, as live control does. Returns the mean time and gap."""
    whole = span_problem(case.site, case.history, case.start, case.start + 5 * DAY_S, two_way=True)
    planner = Planner(PlannerSettings(), thorough=False)
    account = whole.account
    energies_kwh = [store.energy_kwh for store in whole.stores]
    seconds, gaps = [], []
    for at in range(replans + 1):
        began = perf_counter()
        plan = planner.plan(window(whole, at, at + HORIZON_DAYS * INTERVALS_PER_DAY, energies_kwh, account))
        seconds.append(perf_counter() - began)
        gaps.append(plan.gap)
        energies_kwh = plan.energy_kwh[:, 0].tolist()
        account = Account({period: max(kw, plan.grid_kw[0]) for period, kw in account.peaks_kw.items()})
    # The first plan is a cold start, and is left out.
    return fmean(seconds[1:]), fmean(gaps[1:])


def _paper_milp(case: Case, days: int) -> tuple[float, float]:
    """Returns the time that the paper's MILP takes, and its least cost."""
    from benchmarks import paper_milp  # Only here, so that Pyomo stays out of the memory figure.

    return timed(lambda: paper_milp.optimum(case.site, case.history, case.start, days * INTERVALS_PER_DAY))


def _cost_without_groups(case: Case) -> float:
    """Returns the optimum of a large fleet, from one model of all its trucks."""
    _, plan = cold_start(case, HORIZON_DAYS, repeats=1, group_above=5000, time_limit_s=3600)
    return plan.cost.total


def _plan_in_own_process(cases: Cases, name: str, trucks: int) -> tuple[float, float, float]:
    """Returns the time, the cost, and the process's highest resident memory in MiB, which only Linux reports."""
    (case,) = cases.hard_weeks([name])
    seconds, plan = cold_start(grown(case, trucks), HORIZON_DAYS, repeats=1, gap=LARGEST_FLEET_GAP)
    status = Path("/proc/self/status")
    highest = re.search(r"VmHWM:\s+(\d+)", status.read_text()) if status.exists() else None
    return seconds, plan.cost.total, int(highest[1]) / 1024 if highest else float("nan")


def _above(cost: float, optimum: float) -> str:
    return percent((cost - optimum) / abs(optimum), 2)


def speed_table(cases: Cases, case: Case, exact_thousand: bool) -> Table:
    trucks = len(case.site.vehicles)
    long_days = 3 if cases.small else 7
    paper_s, paper_cost = _paper_milp(case, HORIZON_DAYS)
    long_paper_s, long_paper_cost = _paper_milp(case, long_days)
    short_s, short_plan = cold_start(case, HORIZON_DAYS)
    long_s, long_plan = cold_start(case, long_days)

    def row(work: str, seconds: float, baseline_s: float, above: str = "") -> Row:
        return work, duration(seconds), f"{baseline_s / seconds:,.1f}", above

    short, long = f"{trucks} trucks, 48 h", f"{trucks} trucks, {long_days} days"
    rows = [
        (f"The paper's MILP, {short}", duration(paper_s), "", ""),
        (f"The paper's MILP, {long}", duration(long_paper_s), "", ""),
        row(f"{short}, cold start", short_s, paper_s, _above(short_plan.cost.total, paper_cost)),
        row(f"{long}, cold start", long_s, long_paper_s, _above(long_plan.cost.total, long_paper_cost)),
    ]
    for work, variant in (
        (f"{short}, the next interval", case),
        ("The same with minimum power, taper and circuits", with_every_feature(case)),
    ):
        seconds, gap = next_interval(variant, 2 if cases.small else REPLANS)
        rows.append(row(work, seconds, paper_s, percent(gap / abs(paper_cost), 2)))
    rows += _large_fleet_rows(cases, case, exact_thousand)
    headers = "Work", "Time", "Times as fast as the paper's MILP", "Cost above the optimum"
    return Table(headers, rows, f"The week `{case.name}`:")


def _large_fleet_rows(cases: Cases, case: Case, exact_thousand: bool) -> list[Row]:
    large_trucks, largest_trucks = (4, 6) if cases.small else (300, 1000)
    large = grown(case, large_trucks)
    large_s, plan = cold_start(large, HORIZON_DAYS)
    large_above = _above(plan.cost.total, _cost_without_groups(large))

    with process_pool(1) as pool:
        largest_s, cost, memory_mib = pool.submit(_plan_in_own_process, cases, case.name, largest_trucks).result()
    largest_above = _above(cost, _cost_without_groups(grown(case, largest_trucks))) if exact_thousand else ""
    return [
        (f"{large_trucks} trucks, 48 h, cold start", duration(large_s), "", large_above),
        (
            f"{largest_trucks:,} trucks, 48 h, cold start, `gap = {LARGEST_FLEET_GAP}`",
            f"{duration(largest_s)}, in {memory_mib:.0f} MiB",
            "",
            largest_above,
        ),
    ]


def years_table(cases: Cases) -> Table:
    rows = []
    for number in (2021,) if cases.made_up else (2021, 2022):
        year = cases.year(number)
        seconds, result = timed(lambda year=year: year.plan(Strategy.BIDIRECTIONAL))
        figures = f"{result.cost.total:,.0f}", f"{result.summary['peak_kw']:,.0f}", duration(seconds)
        independent = ["", ""]
        if not cases.made_up and not cases.small:
            independent = [f"{cost:,}" for cost in INDEPENDENT_COSTS[year.name]]
        rows.append((year.name, *figures, *independent))
    headers = "Year", "Cost, EUR", "Peak, kW", "Time", "Independent, two passes, EUR", "Independent, best peak, EUR"
    return Table(headers, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("planner", __doc__)
    parser.add_argument("case", nargs="*", default=["summer", "clocks-back"], help=f"of {', '.join(HARD_WEEKS)}")
    parser.add_argument("--year", action="store_true", help="plan whole years instead")
    parser.add_argument("--exact-thousand", action="store_true", help="also find the optimum of 1,000 trucks, slowly")
    options = parser.options(arguments)
    parser.require_known(options.case, HARD_WEEKS)
    cases = Cases(options.made_up, options.small)
    if options.year:
        publish("planned-years", [years_table(cases)], options)
    else:
        tables = [speed_table(cases, case, options.exact_thousand) for case in cases.hard_weeks(options.case)]
        publish("planner", tables, options)


if __name__ == "__main__":
    silence_warnings()
    main()

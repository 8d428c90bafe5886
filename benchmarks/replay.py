"""Measures how much of the saving of perfect foresight live control keeps, over 18 single weeks or a whole year."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import inf
from time import perf_counter

from benchmarks.cases import Case, Cases, Saving
from benchmarks.paper_milp import seconds_to_solve
from benchmarks.parallel import map_in_processes
from benchmarks.report import BenchmarkParser, Row, Table, duration, percent, publish, silence_warnings
from voltyard.controller.site.settings import Strategy

BLOCKS = "replayed-year", "replayed-weeks", "tight-connection"

WITH_PEAK = "With a peak so far"
DARK_MONTHS = "October to April, no peak so far"
SUNNY_MONTHS = "May to September, no peak so far"
TIGHT_LIMITS_KW = 400, 280
TIGHT_MADE_UP_SHARES = 0.5, 0.4
"""The same for the made-up depot, as shares of its import limit. Its building alone draws more than 400 kW."""


@dataclass(frozen=True)
class Comparison:
    """Two-way live control beside the two-way plan with perfect foresight, on the same days."""

    name: str
    group: str
    uncontrolled_cost: float
    live: Saving
    foresight: Saving
    live_peak_kw: float
    foresight_peak_kw: float
    departures: int
    missed_departures: int
    replay_s: float
    paper_milp_s: float | None
    """Infinite if the paper's MILP took longer than the replay, and None if it was not tried."""

    @property
    def kept(self) -> float:
        return self.live.total / self.foresight.total

    @property
    def kept_without_demand_charge(self) -> float:
        return self.live.without_demand_charge / self.foresight.without_demand_charge


def compare(case: Case, with_paper_milp: bool = False) -> Comparison:
    uncontrolled = case.plan(Strategy.UNCONTROLLED)
    foresight = case.plan(Strategy.BIDIRECTIONAL)
    began = perf_counter()
    live = case.replay(Strategy.BIDIRECTIONAL)
    replay_s = perf_counter() - began
    paper_milp_s = None
    if with_paper_milp:
        paper_milp_s = seconds_to_solve(case.site, case.history, case.start, live.flows.count, time_limit_s=replay_s)
    print(f"Replayed {case.name}", file=sys.stderr)
    return Comparison(
        name=case.name,
        group=_group(case),
        uncontrolled_cost=uncontrolled.cost.total,
        live=Saving.of(live, uncontrolled),
        foresight=Saving.of(foresight, uncontrolled),
        live_peak_kw=live.summary["peak_kw"],
        foresight_peak_kw=foresight.summary["peak_kw"],
        departures=live.summary["departures"],
        missed_departures=live.summary["missed_departures"],
        replay_s=replay_s,
        paper_milp_s=paper_milp_s,
    )


def _group(case: Case) -> str:
    if case.site.tariff.peak_so_far_kw:
        return WITH_PEAK
    return SUNNY_MONTHS if 5 <= case.first_day.month <= 9 else DARK_MONTHS


def year_table(year: Comparison) -> Table:
    rows = [
        ("Uncontrolled charging, EUR", f"{year.uncontrolled_cost:,.0f}"),
        ("Perfect foresight, EUR", f"{year.uncontrolled_cost - year.foresight.total:,.0f}"),
        ("Live control, EUR", f"{year.uncontrolled_cost - year.live.total:,.0f}"),
        ("Share of the saving kept", percent(year.kept)),
        ("Peak with perfect foresight, kW", f"{year.foresight_peak_kw:,.0f}"),
        ("Peak under live control, kW", f"{year.live_peak_kw:,.0f}"),
        ("Departures", f"{year.departures:,}"),
        ("Missed departures", year.missed_departures),
        ("Time for the replay, minutes", f"{year.replay_s / 60:.0f}"),
    ]
    return Table(("Figure", year.name), rows)


def groups_table(weeks: Sequence[Comparison]) -> Table:
    """Returns the range of the shares kept in each group of weeks, and the shares of all weeks' summed savings."""

    def span(shares: list[float]) -> str:
        return f"{100 * min(shares):.0f} to {percent(max(shares), 0)}"

    rows: list[Row] = []
    for group in (WITH_PEAK, DARK_MONTHS, SUNNY_MONTHS):
        if members := [week for week in weeks if week.group == group]:
            kept = span([week.kept for week in members])
            kept_without = span([week.kept_without_demand_charge for week in members])
            rows.append((group, len(members), kept, kept_without, sum(week.missed_departures for week in members), ""))
    live = sum((week.live for week in weeks), Saving())
    foresight = sum((week.foresight for week in weeks), Saving())
    demand_share_of_loss = (foresight.demand_charge - live.demand_charge) / (foresight.total - live.total)
    rows.append(
        (
            "All, weighted by their savings",
            len(weeks),
            percent(live.total / foresight.total),
            percent(live.without_demand_charge / foresight.without_demand_charge),
            sum(week.missed_departures for week in weeks),
            percent(demand_share_of_loss, 0),
        )
    )
    headers = "Weeks", "Count", "Kept", "Kept without demand charge", "Missed departures", "Demand charge in the loss"
    return Table(headers, rows)


def weeks_table(weeks: Sequence[Comparison]) -> Table:
    headers = ["Week", "Kept", "Kept without demand charge", "Missed departures", "Peak live / foresight, kW", "Time"]
    if any(week.paper_milp_s is not None for week in weeks):
        headers.append("The paper's MILP")
    rows = []
    for week in weeks:
        shares = percent(week.kept), percent(week.kept_without_demand_charge)
        peaks = f"{week.live_peak_kw:.0f} / {week.foresight_peak_kw:.0f}"
        row = [week.name, *shares, week.missed_departures, peaks, duration(week.replay_s)]
        if week.paper_milp_s is not None:
            row.append("longer" if week.paper_milp_s == inf else duration(week.paper_milp_s))
        rows.append(row)
    return Table(headers, rows, "Week by week:")


def _count_departures(case: Case) -> tuple[int, int]:
    summary = case.replay(Strategy.BIDIRECTIONAL).summary
    return summary["departures"], summary["missed_departures"]


def tight_connection_table(cases: Cases, jobs: int) -> Table:
    """Returns the departures missed in a week of May, with and without the caution that guards the import limit."""
    week = cases.week_of_month(5).with_settings("tariff.demand_charge_per_kw=0")
    limits_kw = list(TIGHT_LIMITS_KW)
    if cases.made_up:
        limits_kw = [round(share * week.site.grid.import_limit_kw) for share in TIGHT_MADE_UP_SHARES]
    if cases.small:
        limits_kw = limits_kw[:1]
    cautions = [], ["control.limit_caution=0"]
    variants = [
        week.with_settings(f"grid.import_limit_kw={kw}", *caution) for kw, caution in product(limits_kw, cautions)
    ]
    counts = iter(map_in_processes(_count_departures, variants, jobs))
    rows = []
    for limit_kw in limits_kw:
        departures, missed = next(counts)
        _, missed_without_caution = next(counts)
        rows.append((limit_kw, departures, missed, missed_without_caution))
    headers = "Import limit, kW", "Departures", "Missed with the defaults", "Missed with `control.limit_caution = 0`"
    return Table(headers, rows)


def _weeks(cases: Cases, only: str | None, peak_so_far_kw: float) -> list[Case]:
    weeks = [] if only == "months" else cases.hard_weeks()
    if only != "cases":
        months = [6] if cases.small else range(1, 13)
        setting = f"tariff.peak_so_far_kw={peak_so_far_kw}"
        weeks += [cases.week_of_month(month).with_settings(setting) for month in months]
    return weeks


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("replay", __doc__)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--year", action="store_true", help="replay the whole year instead")
    instead.add_argument("--tight", action="store_true", help="count missed departures on a tight connection instead")
    instead.add_argument("--only", choices=["cases", "months"], help="only the hard weeks, or a week of each month")
    parser.add_argument("--jobs", type=int, default=1, help="how many weeks to replay at once")
    parser.add_argument("--peak-so-far", type=float, default=0, metavar="KW", help="for the week of each month")
    parser.add_argument("--paper", action="store_true", help="give the paper's MILP as long as each week's replay took")
    options = parser.options(arguments)
    cases = Cases(options.made_up, options.small)
    if options.year:
        publish("replayed-year", [year_table(compare(cases.year()))], options)
    elif options.tight:
        publish("tight-connection", [tight_connection_table(cases, options.jobs)], options)
    else:
        chosen = _weeks(cases, options.only, options.peak_so_far)
        weeks = map_in_processes(partial(compare, with_paper_milp=options.paper), chosen, options.jobs)
        publish("replayed-weeks", [groups_table(weeks), weeks_table(weeks)], options)


if __name__ == "__main__":
    silence_warnings()
    main()

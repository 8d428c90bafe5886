"""Measures what live control gains from the stochastic programme's value of the energy left at the horizon's end.

Each week is replayed twice: as Voltyard does it, and with only the end value replaced by a flat rule, which is a share
of the 45th percentile of the horizon's marginal prices.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from statistics import fmean, stdev

from benchmarks.cases import Case, Cases, Saving
from benchmarks.report import BenchmarkParser, Row, Table, percent, publish, silence_warnings
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem, end_value
from voltyard.controller.site.settings import Strategy
from voltyard.simulation import runs
from voltyard.simulation.result import Result

BLOCKS = ("end-value",)

MONTHS_WITH_PEAK, PEAK_SO_FAR_KW = (1, 2, 4, 5, 7, 8, 10, 11), 400
MONTHS_WITHOUT_PEAK = 3, 6, 9, 12
HEADERS = (
    "Weeks",
    "Kept, flat rule",
    "Kept, programme",
    "Gain a week, EUR",
    "Of that demand charge, EUR",
    "Better in",
    "Missed departures, rule / programme",
)


@dataclass(frozen=True)
class PairedReplay:
    """One week under the flat rule and under the programme."""

    name: str
    foresight: Saving
    rule: Saving
    programme: Saving
    missed_by_rule: int
    missed_by_programme: int


def _replay_by_rule(week: Case, share: float) -> Result:
    def solve(planner: Planner, problem: Problem) -> Plan:
        flat_per_kwh = share * end_value(problem.rates, problem.pv_kw > problem.building_kw)
        return planner.plan(replace(problem, end_value_per_kwh=flat_per_kwh if problem.end < week.end else 0.0))

    return runs.replay(week.site, week.history, week.start, week.end, Strategy.BIDIRECTIONAL, solve=solve)


def replay_pair(week: Case, share: float) -> PairedReplay:
    uncontrolled = week.plan(Strategy.UNCONTROLLED)
    by_rule = _replay_by_rule(week, share)
    by_programme = week.replay(Strategy.BIDIRECTIONAL)
    print(f"Replayed {week.name}", file=sys.stderr)
    return PairedReplay(
        name=week.name,
        foresight=Saving.of(week.plan(Strategy.BIDIRECTIONAL), uncontrolled),
        rule=Saving.of(by_rule, uncontrolled),
        programme=Saving.of(by_programme, uncontrolled),
        missed_by_rule=by_rule.summary["missed_departures"],
        missed_by_programme=by_programme.summary["missed_departures"],
    )


def _row(label: str, weeks: Sequence[PairedReplay]) -> Row:
    possible = sum(week.foresight.total for week in weeks)
    gains = [week.programme.total - week.rule.total for week in weeks]
    gain = f"{fmean(gains):.0f}"
    if len(gains) > 1:
        gain += f" ± {stdev(gains) / sqrt(len(gains)):.0f}"
    return (
        label,
        percent(sum(week.rule.total for week in weeks) / possible),
        percent(sum(week.programme.total for week in weeks) / possible),
        gain,
        f"{fmean(week.programme.demand_charge - week.rule.demand_charge for week in weeks):z.0f}",
        f"{sum(each > 0 for each in gains)} of {len(gains)}",
        f"{sum(week.missed_by_rule for week in weeks)} / {sum(week.missed_by_programme for week in weeks)}",
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("end_value", __doc__)
    parser.add_argument("--months", type=int, nargs="+", choices=range(1, 13), metavar="N", help="a week of each")
    parser.add_argument("--peak-so-far", type=float, metavar="KW", help="from 0, luck with the peak hides the gain")
    parser.add_argument("--share", type=float, default=0.7, help="of the percentile, for the flat rule")
    options = parser.options(arguments)
    cases = Cases(options.made_up, options.small)
    trials = [(MONTHS_WITH_PEAK, PEAK_SO_FAR_KW), (MONTHS_WITHOUT_PEAK, 0)]
    if options.months or options.peak_so_far is not None:
        peak_so_far_kw = PEAK_SO_FAR_KW if options.peak_so_far is None else options.peak_so_far
        trials = [(options.months or MONTHS_WITH_PEAK, peak_so_far_kw)]
    if options.small:
        trials = [((6,), 0)]

    trial_rows, week_rows = [], []
    for months, peak_so_far_kw in trials:
        setting = f"tariff.peak_so_far_kw={peak_so_far_kw}"
        weeks = [replay_pair(cases.week_of_month(month).with_settings(setting), options.share) for month in months]
        trial_rows.append(_row(f"Months {', '.join(map(str, months))}; peak so far {peak_so_far_kw:g} kW", weeks))
        week_rows += [_row(week.name, [week]) for week in weeks]
    publish("end-value", [Table(HEADERS, trial_rows), Table(HEADERS, week_rows, "Week by week:")], options)


if __name__ == "__main__":
    silence_warnings()
    main()

"""Compares planning that knows a model of battery ageing with planning that takes wear to be flat.

Every run is billed by the model's exact curves, whichever way it was planned.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.cases import HARD_WEEKS, Case, Cases, grown
from benchmarks.planner import HORIZON_DAYS, REPLANS, cold_start, next_interval
from benchmarks.report import BenchmarkParser, Row, Table, duration, percent, publish, silence_warnings
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import HOUR_S, INTERVAL_S
from voltyard.simulation.result import Result
from voltyard.simulation.wear import battery_life

BLOCKS = "ageing-plan", "ageing-replay", "ageing-speed"

DIRECTIONS = {Strategy.UNIDIRECTIONAL: "One-way", Strategy.BIDIRECTIONAL: "Two-way"}
ARRIVAL_RESERVE_SOC = 0.15
COST_HEADERS = (
    "Model",
    "Run",
    "Total, EUR",
    "Of that ageing, EUR",
    "Saved against flat wear, EUR",
    "Mean state of charge",
    "Charged before leaving, h",
    "Median life, years",
    "Missed departures",
)

Run = Callable[[Case, Strategy], Result]


def _with_model(case: Case, model: str) -> Case:
    return case.with_site({"ageing": {"model": model}})


def _with_targets_from_trips(case: Case) -> Case:
    vehicles = [each.model_dump() | {"arrival_reserve_soc": ARRIVAL_RESERVE_SOC} for each in case.site.vehicles]
    return case.with_site({"vehicles": vehicles})


def _lead_hours(result: Result) -> float:
    """Returns how long before the vehicle's next departure the mean kWh is charged."""
    flows = result.flows
    times = (flows.first + np.arange(flows.count) + 0.5) * INTERVAL_S
    weighted_s, total_kw = 0.0, 0.0
    for vehicle, power_kw in zip(result.site.vehicles, flows.power_kw.clip(0), strict=False):
        leaves_at = np.array(sorted(each.time for each in flows.departures if each.vehicle == vehicle.id))
        following = np.searchsorted(leaves_at, times)
        known = following < len(leaves_at)
        weighted_s += float(power_kw[known] @ (leaves_at[following[known]] - times[known]))
        total_kw += float(power_kw[known].sum())
    return weighted_s / total_kw / HOUR_S if total_kw else float("nan")


def _billed(site: Site, result: Result) -> Result:
    return Result.billed(site, result.history, result.strategy, result.flows)


def _cost_row(label: str, site: Site, result: Result, with_flat_wear: Result | None = None) -> Row:
    """Bills the run by the site's model of ageing. `with_flat_wear` is the run to compare it with."""
    result = _billed(site, result)
    life, cost = battery_life(site, result.flows), result.cost
    return (
        f"`{site.ageing.model}`",
        label,
        f"{cost.total:,.0f}",
        f"{cost.wear:,.0f}",
        "" if with_flat_wear is None else f"{_billed(site, with_flat_wear).cost.total - cost.total:z,.0f}",
        percent(life.mean_soc.mean(), 0),
        f"{_lead_hours(result):.1f}",
        f"{np.median(life.years):.1f}",
        result.summary["missed_departures"],
    )


def _cost_rows(case: Case, run: Run, models: Sequence[str], strategies: Sequence[Strategy]) -> Iterator[Row]:
    flat = {strategy: run(case, strategy) for strategy in (Strategy.UNCONTROLLED, *strategies)}
    for model in models:
        aware = _with_model(case, model)
        yield _cost_row("Uncontrolled", aware.site, flat[Strategy.UNCONTROLLED])
        for strategy in strategies:
            direction = DIRECTIONS[strategy]
            yield _cost_row(f"{direction}, flat wear", aware.site, flat[strategy])
            yield _cost_row(f"{direction}, with the model", aware.site, run(aware, strategy), flat[strategy])
        if model == "stress":
            result = run(_with_targets_from_trips(aware), Strategy.BIDIRECTIONAL)
            yield _cost_row("Two-way, with targets from the trips", aware.site, result, flat[Strategy.BIDIRECTIONAL])


def cost_table(case: Case, run: Run, models: Sequence[str], small: bool) -> Table:
    strategies = [Strategy.BIDIRECTIONAL] if small else list(DIRECTIONS)
    return Table(COST_HEADERS, list(_cost_rows(case, run, models, strategies)), f"The week `{case.name}`:")


def speed_table(case: Case, small: bool) -> Table:
    trucks = len(case.site.vehicles)
    large_trucks, repeats, replans = (3, 1, 2) if small else (300, 7, REPLANS)
    works: dict[str, Callable[[Case], tuple[float, object]]] = {
        f"{trucks} trucks, 48 h": lambda each: cold_start(each, HORIZON_DAYS, repeats),
        f"{trucks} trucks, the next interval": lambda each: next_interval(each, replans),
        f"{trucks} trucks, {case.days} days": lambda each: cold_start(each, case.days),
        f"{large_trucks} trucks, {case.days} days": lambda each: cold_start(
            grown(each, large_trucks), case.days, repeats=1, time_limit_s=3600
        ),
    }
    rows = []
    for label, work in works.items():
        flat_s, _ = work(_with_model(case, "throughput"))
        row = [label, duration(flat_s)]
        for model in ("stress", "depth"):
            seconds, _ = work(_with_model(case, model))
            row.append(f"{seconds / flat_s:.1f} times ({duration(seconds)})")
        rows.append(row)
    return Table(("Work", "`throughput`", "`stress`", "`depth`"), rows, f"The week `{case.name}`:")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("ageing", __doc__)
    parser.add_argument("case", nargs="*", default=["summer"], help=f"of {', '.join(HARD_WEEKS)}")
    parser.add_argument("--replay", action="store_true", help="use live control in place of perfect foresight")
    parser.add_argument("--speed", action="store_true", help="time the planner instead")
    options = parser.options(arguments)
    parser.require_known(options.case, HARD_WEEKS)
    weeks = Cases(options.made_up, options.small).hard_weeks(options.case)
    if options.speed:
        publish("ageing-speed", [speed_table(week, options.small) for week in weeks], options)
    elif options.replay:
        publish("ageing-replay", [cost_table(week, Case.replay, ["stress"], options.small) for week in weeks], options)
    else:
        publish(
            "ageing-plan", [cost_table(week, Case.plan, ["stress", "depth"], options.small) for week in weeks], options
        )


if __name__ == "__main__":
    silence_warnings()
    main()

"""A seeded campaign of random sites and faults: Voltyard beside a first-come-first-served limiter.

Run: python -m benchmarks.faults [--days 200] [--first 0] [--jobs 1] [--explain] [--trace FROM UNTIL] [--alone]
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from time import process_time

from benchmarks.fault_days import Day, fault_day
from benchmarks.fault_explanation import explanation, trace
from benchmarks.fault_room import LEAST_SHARE
from benchmarks.fault_verdict import PEAK_TOLERANCE, Verdict, judge
from benchmarks.first_come import FirstCome
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.faults.overloads import Exclusion
from voltyard.simulation.faults.pilot import ControllerPilot
from voltyard.simulation.faults.record import RunRecord

PILOTS = "Voltyard", "First come, first served"
MOST_SEEDS = 20
Days = dict[int, Verdict]


def recorded(day: Day, pilot: str = PILOTS[0]) -> RunRecord:
    depot, two_way = day.depot(), day.site.control.strategy == "bidirectional"
    record = RunRecord(depot, ControllerPilot(depot, two_way) if pilot == PILOTS[0] else FirstCome(day.site))
    try:
        record.run_until(depot.end)
    except Exception as error:
        error.add_note(f"{pilot}, seed {day.scenario.seed}, {depot.now - day.start:.0f} s into the day")
        raise
    return record


def play(seed: int, pilot: str = PILOTS[0]) -> Verdict:
    day = fault_day(seed)
    return judge(day, recorded(day, pilot))


def _timed(seed: int, pilot: str) -> tuple[Verdict, float]:
    began = process_time()
    return play(seed, pilot), process_time() - began


def table(results: dict[str, Days]) -> str:
    lines = [f"| | {' | '.join(results)} |", "|---" * (len(results) + 1) + "|"]

    def row(title: str, cell: Callable[[Days], object]) -> None:
        lines.append(f"| {title} | {' | '.join(str(cell(days)) for days in results.values())} |")

    def total(title: str, count: Callable[[Verdict], float]) -> None:
        row(title, lambda days: round(sum(map(count, days.values()))))

    def ratio(title: str, above: Callable[[Verdict], float], below: Callable[[Verdict], float]) -> None:
        row(title, lambda days: f"{sum(map(above, days.values())) / (sum(map(below, days.values())) or 1):.1f}")

    row("Days", len)
    total("**Overloads of its making that outlast the allowance**", lambda day: len(day.overloads))
    total("Their total length, s", lambda day: sum(each.seconds for each in day.overloads))
    row("The longest, s", lambda days: round(max((o.seconds for d in days.values() for o in d.overloads), default=0)))
    total("Departures", lambda day: day.departures.count)
    total("Missed", lambda day: day.departures.missed)
    total("Missed, unavoidably", lambda day: day.departures.unavoidable)
    total("**Missed, avoidably and with no alert**", lambda day: len(day.departures.unwarned))
    total("**Batteries driven past their floor or ceiling**", lambda day: len(day.overruns))
    total("Quarter hours with a sound grid meter", lambda day: day.judged_intervals)
    total(f"**Of those, with the booked peak over {PEAK_TOLERANCE:.0%} off**", lambda day: len(day.wrong_peaks))
    total("Hours with trucks waiting", lambda day: day.room.waiting_s / HOUR_S)
    total("Further such hours, left out", lambda day: day.room.left_out_s / HOUR_S)
    ratio("**Room used meanwhile, %**", lambda day: 100 * day.room.used_kwh, lambda day: day.room.room_kwh)
    total(f"**Days on which under {LEAST_SHARE:.0%} of it was used**", lambda day: day.room.is_timid)
    total("**Setpoints that hunt**", lambda day: len(day.hunts))
    total("Overload left out, s", lambda day: day.excused_s.total())
    for excuse in Exclusion:
        total(f"Of that, {excuse}, s", lambda day, excuse=excuse: day.excused_s[excuse])
    total("Hours at a limit", lambda day: day.at_limit_s / HOUR_S)
    for excuse in (Exclusion.CUT_OFF, Exclusion.BRIEF_AFTER_STEP, Exclusion.BRIEF_AFTER_COMMAND):
        title = f"For each such hour, {excuse}, s"
        ratio(title, lambda day, excuse=excuse: day.excused_s[excuse], lambda day: day.at_limit_s / HOUR_S)
    total("Days that fail", lambda day: bool(day.failures))
    return "\n".join(lines)


def failing_seeds(days: Days) -> str:
    by_criterion: dict[str, list[int]] = {}
    for seed, verdict in days.items():
        for criterion in verdict.failures:
            by_criterion.setdefault(criterion, []).append(seed)
    return "\n".join(
        f"{PILOTS[0]} fails on {criterion} with {len(seeds)} seeds: {', '.join(map(str, seeds[:MOST_SEEDS]))}"
        for criterion, seeds in by_criterion.items()
    )


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="A seeded campaign of random sites and faults.")
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first day's seed")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--alone", action="store_true", help="leave the baseline out")
    parser.add_argument("--explain", action="store_true", help="describe each day that Voltyard fails, or the only day")
    parser.add_argument(
        "--trace",
        type=int,
        nargs=2,
        metavar=("FROM", "UNTIL"),
        help="print only the truth, the commands and the alerts between these seconds of the first day",
    )
    options = parser.parse_args()
    if options.days < 1 or options.jobs < 1 or options.first < 0:
        parser.error("--days and --jobs must be at least 1, and --first at least 0")
    if options.trace and not 0 <= options.trace[0] < options.trace[1]:
        parser.error("--trace needs two times in seconds from the day's start, the earlier one first")
    return options


def main() -> None:
    options = _options()
    if options.trace:
        day = fault_day(options.first)
        print(trace(day, recorded(day), *options.trace))
        return
    seeds = range(options.first, options.first + options.days)
    results, costs = {}, []
    with ProcessPoolExecutor(options.jobs) as pool:
        for pilot in PILOTS[:1] if options.alone else PILOTS:
            verdicts, seconds = zip(*pool.map(_timed, seeds, [pilot] * len(seeds)), strict=True)
            results[pilot] = dict(zip(seeds, verdicts, strict=True))
            costs.append(f"{sum(seconds) / len(seeds):.1f} s ({pilot})")
    print(table(results))
    print(f"\nProcessor time for a day: {', '.join(costs)}. Readings are skipped while nothing moves.")
    print(failing_seeds(results[PILOTS[0]]))
    for seed, verdict in results[PILOTS[0]].items():
        if options.explain and (verdict.failures or options.days == 1):
            print(f"\n{explanation(seed, fault_day(seed), verdict)}")


if __name__ == "__main__":
    main()

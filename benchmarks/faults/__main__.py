"""Runs a seeded campaign of random sites and faults, with Voltyard beside a first-come-first-served limiter."""

import argparse
from collections.abc import Sequence
from functools import partial
from statistics import fmean

from benchmarks.faults.campaign import ControllerChoice, failing_seeds, record_day, summary_table, timed_assessment
from benchmarks.faults.days import fault_day
from benchmarks.faults.explanation import explanation, trace
from benchmarks.parallel import map_in_processes
from benchmarks.report import BenchmarkParser, publish

BLOCKS = ("faults",)


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = BenchmarkParser("faults", __doc__, uses_shared_records=False)
    parser.add_argument("--days", type=int, default=200, help="how many days, each with a seed of its own")
    parser.add_argument("--first", type=int, default=0, help="the first day's seed")
    parser.add_argument("--jobs", type=int, default=1, help="how many days to run at once")
    parser.add_argument("--alone", action="store_true", help="leave the baseline out")
    parser.add_argument("--explain", action="store_true", help="describe each day that Voltyard fails, or the only day")
    parser.add_argument(
        "--trace",
        type=int,
        nargs=2,
        metavar=("FROM", "UNTIL"),
        help="print only the true powers, the commands and the alerts between these seconds of the first day",
    )
    options = parser.options(arguments)
    if options.days < 1 or options.jobs < 1 or options.first < 0:
        parser.error("--days and --jobs must be at least 1, and --first at least 0")
    if options.trace and not 0 <= options.trace[0] < options.trace[1]:
        parser.error("--trace needs two times in seconds from the day's start, the earlier one first")
    if options.trace and options.write:
        parser.error("--trace makes no table, so it cannot be combined with --write")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = _options(arguments)
    if options.trace:
        day = fault_day(options.first)
        print(trace(day, record_day(day), *options.trace))
        return
    seeds = range(options.first, options.first + (1 if options.small else options.days))
    results, processor_times = {}, []
    for choice in [ControllerChoice.VOLTYARD] if options.alone else ControllerChoice:
        timed = map_in_processes(partial(timed_assessment, choice=choice), seeds, options.jobs)
        assessments, seconds = zip(*timed, strict=True)
        results[choice] = dict(zip(seeds, assessments, strict=True))
        processor_times.append(f"{fmean(seconds):.1f} s ({choice})")
    publish("faults", [summary_table(results)], options)
    print(f"Processor time for a day: {', '.join(processor_times)}. Readings are skipped while nothing moves.")
    print(failing_seeds(results[ControllerChoice.VOLTYARD]))
    for seed, assessment in results[ControllerChoice.VOLTYARD].items():
        if options.explain and (assessment.failures or len(seeds) == 1):
            print(f"\n{explanation(seed, fault_day(seed), assessment)}")


if __name__ == "__main__":
    main()

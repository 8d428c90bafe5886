"""Runs the campaign's days, and sums up their assessments in one table."""

from collections.abc import Callable
from enum import StrEnum
from time import process_time

from benchmarks.faults.assessment import PEAK_TOLERANCE, Assessment, assess
from benchmarks.faults.days import Day, fault_day
from benchmarks.faults.first_come import FirstCome
from benchmarks.faults.headroom import LEAST_SHARE
from benchmarks.report import Table, percent
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.faults.control_system import SimulatedDaemon
from voltyard.simulation.faults.overloads import Exclusion
from voltyard.simulation.faults.record import RunRecord

MOST_LISTED_SEEDS = 20

AssessmentsBySeed = dict[int, Assessment]


class ControllerChoice(StrEnum):
    VOLTYARD = "Voltyard"
    FIRST_COME = "First come, first served"


def record_day(day: Day, choice: ControllerChoice = ControllerChoice.VOLTYARD) -> RunRecord:
    """Runs the day under that controller, and returns all that happened."""
    depot = day.depot()
    if choice is ControllerChoice.VOLTYARD:
        record = RunRecord(depot, SimulatedDaemon(depot, day.site.control.strategy == "bidirectional"))
    else:
        record = RunRecord(depot, FirstCome(day.site))
    try:
        record.run_until(depot.end)
    except Exception as error:
        error.add_note(f"{choice}, seed {day.scenario.seed}, {depot.now - day.start:.0f} s into the day")
        raise
    return record


def assess_seed(seed: int, choice: ControllerChoice = ControllerChoice.VOLTYARD) -> Assessment:
    day = fault_day(seed)
    return assess(day, record_day(day, choice))


def timed_assessment(seed: int, choice: ControllerChoice) -> tuple[Assessment, float]:
    """Returns the day's assessment, and the processor time that it took."""
    began = process_time()
    assessment = assess_seed(seed, choice)
    return assessment, process_time() - began


def summary_table(results: dict[ControllerChoice, AssessmentsBySeed]) -> Table:
    """Returns a column of figures for each controller. The rows in bold are the criteria that a day can fail."""
    columns = [_figures(list(by_seed.values())) for by_seed in results.values()]
    rows = [(title, *(column[title] for column in columns)) for title in columns[0]]
    return Table(("Figure", *results), rows)


def _figures(days: list[Assessment]) -> dict[str, str]:
    def total(amount: Callable[[Assessment], float]) -> str:
        return f"{round(sum(map(amount, days))):,}"

    def ratio(above: float, below: float) -> str:
        return f"{above / (below or 1):.1f}"

    overloads_s = [overload.seconds for day in days for overload in day.overloads]
    excluded_s = {reason: sum(day.excluded_s[reason] for day in days) for reason in Exclusion}
    hours_at_limit = sum(day.at_limit_s / HOUR_S for day in days)
    used_kwh = sum(day.headroom.used_kwh for day in days)
    available_kwh = sum(day.headroom.available_kwh for day in days)
    peak_tolerance, least_share = percent(PEAK_TOLERANCE, 0), percent(LEAST_SHARE, 0)
    figures = {
        "Days": f"{len(days):,}",
        "**Overloads that it caused and that outlast the allowance**": f"{len(overloads_s):,}",
        "Their total length, s": f"{round(sum(overloads_s)):,}",
        "The longest, s": f"{round(max(overloads_s, default=0)):,}",
        "Departures": total(lambda day: day.departures.count),
        "Missed": total(lambda day: day.departures.missed),
        "Missed, unavoidably": total(lambda day: day.departures.unavoidable),
        "**Missed, avoidably and with no alert**": total(lambda day: len(day.departures.without_alert)),
        "**Batteries driven past their floor or ceiling**": total(lambda day: len(day.overruns)),
        "Intervals with a sound grid meter": total(lambda day: day.checked_intervals),
        f"**Of those, with the recorded peak over {peak_tolerance} off**": total(lambda day: len(day.wrong_peaks)),
        "Hours with vehicles waiting": total(lambda day: day.headroom.waiting_s / HOUR_S),
        "Further such hours, excluded": total(lambda day: day.headroom.excluded_s / HOUR_S),
        "**Headroom used meanwhile, %**": ratio(100 * used_kwh, available_kwh),
        f"**Days on which under {least_share} of it was used**": total(lambda day: day.headroom.is_underused),
        "**Setpoints that hunt**": total(lambda day: len(day.hunts)),
        "Excluded overload, s": f"{round(sum(excluded_s.values())):,}",
    }
    for reason, seconds in excluded_s.items():
        figures[f"Of that, {reason}, s"] = f"{round(seconds):,}"
    figures["Hours at a limit"] = f"{round(hours_at_limit):,}"
    for reason in (Exclusion.CUT_OFF, Exclusion.BRIEF_AFTER_STEP, Exclusion.BRIEF_AFTER_COMMAND):
        figures[f"For each such hour, {reason}, s"] = ratio(excluded_s[reason], hours_at_limit)
    figures["Days that fail"] = total(lambda day: bool(day.failures))
    return figures


def failing_seeds(by_seed: AssessmentsBySeed) -> str:
    """Returns a line for each criterion that Voltyard fails, with the first seeds on which it does."""
    by_criterion: dict[str, list[int]] = {}
    for seed, assessment in by_seed.items():
        for criterion in assessment.failures:
            by_criterion.setdefault(criterion, []).append(seed)
    return "\n".join(
        f"Voltyard fails on {criterion} with {len(seeds)} seeds: {', '.join(map(str, seeds[:MOST_LISTED_SEEDS]))}"
        for criterion, seeds in by_criterion.items()
    )

"""A series from a table, by way of its times, its column of values and that column's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, quoted
from voltyard.adapters.files.series.counters import COUNTER_WORDS, counter_spans, is_counter
from voltyard.adapters.files.series.layouts import one_row_each, one_series
from voltyard.adapters.files.series.spans import Readings, in_order, interval_spans, is_irregular, on_quarter_hours
from voltyard.adapters.files.series.time_columns import time_columns
from voltyard.adapters.files.series.timeline import Timeline, existing_rows, read_timeline
from voltyard.adapters.files.series.units import Kind, Unit
from voltyard.adapters.files.series.values import Candidate, candidates, undecided
from voltyard.adapters.files.tables.numbers import read_numbers
from voltyard.adapters.files.tables.table import Table
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import HOUR_S, Floats

MAX_VALUE = 1e7
MAX_COUNTER_KWH = 1e12
SAME_WITHIN = 0.03
FORMS = ("counter", "power", "energy")
"""Best first: a counter loses no energy, and leaves no doubt about the interval."""


@dataclass(frozen=True)
class _Reading:
    rows: Series
    form: str
    unit: Unit
    report: ReadLog

    @property
    def covered_s(self) -> float:
        return float(np.sum((self.rows.ends - self.rows.starts)[~np.isnan(self.rows.values)]))

    @property
    def energy_kwh(self) -> float:
        return float(np.nansum(self.rows.values * (self.rows.ends - self.rows.starts))) / HOUR_S


def table_series(table: Table, hints: SeriesHints, kind: Kind, role: str, zone: tzinfo) -> tuple[Series, Unit]:
    """In kW or per MWh, with NaN for a row that has no value."""
    table = table.narrowed()
    table.refuse_broken()
    table = one_row_each(table, zone)
    times = time_columns(table)
    while (narrower := one_series(table, times.stamp, zone if kind == "prices" else None)) is not table:
        table, times = narrower, time_columns(narrower)
    found = candidates(table, times.used, hints, kind, role, zone)
    timeline = read_timeline(table, times, zone, hints.stamp, kind == "prices")
    if len(found) > len(FORMS):
        raise undecided(table, [each.column for each in found])
    if kind == "prices" and len(found) > 1:
        return _read(table, timeline, found[0], hints, _in_succession(table, found)).rows, found[0].unit
    if len(found) == 1:
        best = _read(table, timeline, found[0], hints, _numbers(table, found[0]))
        return best.rows, best.unit
    best = _best_form(table, timeline, found, hints)
    table.report.how += [each for each in best.report.how if each not in table.report.how]
    table.report.warnings += best.report.warnings
    return best.rows, best.unit


def column_series(
    table: Table, hints: SeriesHints, zone: tzinfo, choose: Callable[[Table, SeriesHints], Candidate]
) -> Series:
    """For what is neither power nor a price: `choose` says which column holds it, and in what unit."""
    table = table.narrowed()
    table.refuse_broken()
    timeline, found = read_timeline(table, time_columns(table), zone, hints.stamp, False), choose(table, hints)
    return _read(table, timeline, found, hints, _numbers(table, found)).rows


def _best_form(table: Table, timeline: Timeline, found: list[Candidate], hints: SeriesHints) -> _Reading:
    """Several columns are no riddle if they give one flow as a counter, as power and as energy."""

    def attempt(candidate: Candidate, times: Timeline) -> _Reading:
        draft = replace(table, report=replace(table.report, how=[], warnings=[]))
        return _read(draft, times, candidate, hints, _numbers(draft, candidate))

    tried = [attempt(each, timeline) for each in found]
    by_form = {each.form: each for each in tried}
    energies = [each.energy_kwh for each in tried]
    if len(by_form) < len(tried) or np.ptp(energies) > SAME_WITHIN * np.abs(energies).max():
        raise undecided(table, [each.column for each in found])
    most = max(each.covered_s for each in tried)
    best = min(tried, key=lambda each: (each.covered_s < 0.99 * most - HOUR_S, FORMS.index(each.form)))
    if best.form != "counter" or "energy" not in by_form:
        return best
    # Portals round a counter more coarsely than the energy beside it, but leave the energy blank now and then.
    candidate = next(each for each, own in zip(found, tried, strict=True) if own.form == "energy")
    for at_end in (True, False):
        own = attempt(
            candidate, replace(timeline, at_end=at_end and timeline.lengths is None, why="as the counter shows")
        )
        at = np.minimum(np.searchsorted(own.rows.starts, best.rows.starts), len(own.rows.starts) - 1)
        same = (own.rows.starts[at] == best.rows.starts) & (own.rows.ends[at] == best.rows.ends)
        values = np.where(same, own.rows.values[at], np.nan)
        if np.mean(np.isclose(values, best.rows.values, rtol=SAME_WITHIN)) > 0.8:
            own.report.say(f"{counted(int(np.isnan(values).sum()), 'blank')} taken from the counter")
            return replace(own, rows=replace(best.rows, values=np.where(np.isnan(values), best.rows.values, values)))
    return best


def _numbers(table: Table, candidate: Candidate) -> Floats:
    return read_numbers(table, candidate.column, candidate.unit.siblings, candidate.unit.factor)


def _in_succession(table: Table, found: list[Candidate]) -> Floats:
    """One bidding zone takes over from another, as DE-LU did from DE-AT-LU."""
    columns = np.array([_numbers(table, each) for each in found])
    if np.sum(~np.isnan(columns), axis=0).max() > 1 or len({each.unit.currency for each in found}) > 1:
        raise undecided(table, [each.column for each in found])
    table.report.say(f"{' and '.join(str(each.column) for each in found)} in succession")
    return np.asarray(np.fmax.reduce(columns))


def _read(table: Table, timeline: Timeline, candidate: Candidate, hints: SeriesHints, values: Floats) -> _Reading:
    column, unit, report = candidate.column, candidate.unit, table.report
    energy = unit.measures == "energy"
    if hints.counter and not energy:
        raise table.error(f"{column} is in {unit.name}, but the hint counter is for energy")
    for row in np.flatnonzero(np.abs(values) > (MAX_COUNTER_KWH if energy else MAX_VALUE))[:1].tolist():
        table.refuse(row, f"{quoted(column.cells[row])} under {column} is beyond the limit of {MAX_VALUE:g}")
    values, lines = values[timeline.rows], np.array(table.lines)[timeline.rows]
    readings = Readings(timeline.moments, values, lines, timeline.lengths, timeline.doubled)
    readings = in_order(readings.at(existing_rows(table, timeline, values)), report)
    if np.isnan(readings.values).all():
        raise table.error(f"has no values under {column}")
    counter = energy and (
        is_counter(readings.values, column.named(COUNTER_WORDS)) if hints.counter is None else hints.counter
    )
    if counter:
        report.say(f"{column} as a running total in {unit.name} (hint: counter)")
        if readings.lengths is not None:
            readings = in_order(replace(readings, moments=readings.moments + readings.lengths), report)
        rows = counter_spans(readings, report)
    else:
        report.say(f"{column} in {unit.name}{' for each interval' * energy}")
        if timeline.lengths is None:
            report.say(f"times mark interval {'ends' if timeline.at_end else 'starts'}, {timeline.why} (hint: stamp)")
        rows = interval_spans(readings, timeline.at_end, energy, report)
    if np.nanmax(np.abs(rows.values), initial=0) > MAX_VALUE:
        raise table.error(
            f"{column} gives a power beyond the limit of {MAX_VALUE:g} kW; check the hints unit and counter"
        )
    if readings.lengths is None and is_irregular(readings.moments) and len(rows.values):
        report.say("uneven times averaged onto quarter hours")
        rows = on_quarter_hours(rows)
    return _Reading(rows, "counter" if counter else unit.measures, unit, report)

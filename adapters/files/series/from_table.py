"""Reads a series from a table: first its times, then its column of values, and that column's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from voltyard.adapters.files.read_log import ReadLog, counted, quoted
from voltyard.adapters.files.series.layouts import normalize_layout, select_stacked_series
from voltyard.adapters.files.series.readings import (
    Readings,
    average_onto_quarter_hours,
    counter_series,
    interval_series,
    is_irregular,
    looks_like_counter,
    sort_readings,
)
from voltyard.adapters.files.series.row_times import RowTimes, existing_rows, read_row_times
from voltyard.adapters.files.series.time_columns import TimeColumns, find_time_columns
from voltyard.adapters.files.series.units import Kind, SeriesUnit
from voltyard.adapters.files.series.value_column import ValueColumn, ambiguous_columns_error, find_value_columns
from voltyard.adapters.files.tables.numbers import read_numbers
from voltyard.adapters.files.tables.table import Table
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import HOUR_S, Floats

MAX_VALUE = 1e7
MAX_COUNTER_KWH = 1e12
COUNTER_WORDS = r"stand\b|counter|register|cumul|kumul|lifetime|\b[12] 8 \d\b"
FORMS = ("counter", "power", "energy")
"""The forms in which a table can give one flow, best first: a counter loses no energy, and its intervals are clear."""
SAME_WITHIN = 0.03
"""Two columns give the same flow if they differ by no more than this share."""
MIN_AGREEING_SHARE = 0.8
"""The share of intervals in which a column of energy must agree with the counter beside it, to be used in its place."""
MIN_COVERAGE = 0.99
"""A better form is passed over if it covers less than this share of what another covers, less an hour."""


@dataclass(frozen=True)
class _ColumnSeries:
    """The series that one column gives, and how it was read."""

    series: Series
    form: str
    source: ValueColumn
    report: ReadLog

    @property
    def covered_s(self) -> float:
        return float(np.sum((self.series.ends - self.series.starts)[~np.isnan(self.series.values)]))

    @property
    def energy_kwh(self) -> float:
        return float(np.nansum(self.series.values * (self.series.ends - self.series.starts))) / HOUR_S


def table_series(table: Table, hints: SeriesHints, kind: Kind, role: str, zone: tzinfo) -> tuple[Series, SeriesUnit]:
    """Returns the series in kW or per MWh, with NaN for a row that has no value, and the unit that the file used."""
    table = table.filtered()
    table.reject_malformed_rows()
    table, time_columns = _unstack(normalize_layout(table, zone), zone if kind == "prices" else None)
    sources = find_value_columns(table, time_columns.used, hints, kind, role, zone)
    times = read_row_times(table, time_columns, zone, hints.stamp, is_prices=kind == "prices")
    if len(sources) > len(FORMS):
        raise _ambiguous(table, sources)
    if len(sources) == 1:
        result = _read_column(table, times, sources[0], hints)
    elif kind == "prices":
        result = _to_series(table, times, sources[0], hints, _successive_prices(table, sources))
    else:
        result = _read_best_form(table, times, sources, hints)
        for phrase in result.report.how:
            table.report.note(phrase)
        table.report.warnings += result.report.warnings
    return result.series, result.source.unit


def column_series(
    table: Table, hints: SeriesHints, zone: tzinfo, choose: Callable[[Table, SeriesHints], ValueColumn]
) -> Series:
    """Returns a series of something other than power or prices. `choose` finds its column and unit."""
    table = table.filtered()
    table.reject_malformed_rows()
    times = read_row_times(table, find_time_columns(table), zone, hints.stamp, is_prices=False)
    return _read_column(table, times, choose(table, hints), hints).series


def _unstack(table: Table, site_zone: tzinfo | None) -> tuple[Table, TimeColumns]:
    """Narrows the table, one label after another, until it holds a single series."""
    while True:
        time_columns = find_time_columns(table)
        narrower = select_stacked_series(table, time_columns.stamp, site_zone)
        if narrower is table:
            return table, time_columns
        table = narrower


def _ambiguous(table: Table, sources: list[ValueColumn]) -> Exception:
    return ambiguous_columns_error(table, [source.column for source in sources])


def _successive_prices(table: Table, sources: list[ValueColumn]) -> Floats:
    """Joins columns of which no two have a price in the same row, as where DE-LU took over from DE-AT-LU."""
    prices = np.array([_values(table, source) for source in sources])
    overlap = np.sum(~np.isnan(prices), axis=0).max() > 1
    if overlap or len({source.unit.currency for source in sources}) > 1:
        raise _ambiguous(table, sources)
    table.report.note(f"{' and '.join(str(source.column) for source in sources)} in succession")
    return np.asarray(np.fmax.reduce(prices))


def _read_best_form(table: Table, times: RowTimes, sources: list[ValueColumn], hints: SeriesHints) -> _ColumnSeries:
    """Returns the best of several columns that give one flow in different forms. Any other choice is ambiguous."""
    results = [_try_column(table, times, source, hints) for source in sources]
    by_form = {result.form: result for result in results}
    energies_kwh = [result.energy_kwh for result in results]
    if len(by_form) < len(results) or np.ptp(energies_kwh) > SAME_WITHIN * np.abs(energies_kwh).max():
        raise _ambiguous(table, sources)
    enough_s = MIN_COVERAGE * max(result.covered_s for result in results) - HOUR_S
    best = min(results, key=lambda result: (result.covered_s < enough_s, FORMS.index(result.form)))
    if best.form == "counter" and "energy" in by_form:
        return _energy_filled_from_counter(table, times, by_form["energy"].source, best.series, hints) or best
    return best


def _energy_filled_from_counter(
    table: Table, times: RowTimes, source: ValueColumn, counter: Series, hints: SeriesHints
) -> _ColumnSeries | None:
    """Returns the column of energy with its blanks taken from the counter, or None if the two do not line up.

    Portals round a counter more coarsely than the energy beside it, but leave the energy blank now and then.
    """
    for marks_end in (True, False):
        assumed = replace(times, marks_end=marks_end and times.lengths is None, edge_reason="as the counter shows")
        energy = _try_column(table, assumed, source, hints)
        values = _values_on_spans_of(counter, energy.series)
        if np.mean(np.isclose(values, counter.values, rtol=SAME_WITHIN)) > MIN_AGREEING_SHARE:
            is_blank = np.isnan(values)
            energy.report.note(f"{counted(int(is_blank.sum()), 'blank')} taken from the counter")
            return replace(energy, series=replace(counter, values=np.where(is_blank, counter.values, values)))
    return None


def _values_on_spans_of(spans: Series, series: Series) -> Floats:
    """Returns the series' value for each of the spans, or NaN where it has no span with the same start and end."""
    nearest = np.minimum(np.searchsorted(series.starts, spans.starts), len(series.starts) - 1)
    is_same = (series.starts[nearest] == spans.starts) & (series.ends[nearest] == spans.ends)
    return np.where(is_same, series.values[nearest], np.nan)


def _try_column(table: Table, times: RowTimes, source: ValueColumn, hints: SeriesHints) -> _ColumnSeries:
    """Reads the column into a log of its own, so that the user only sees the notes of the one that is chosen."""
    empty_log = replace(table.report, how=[], warnings=[])
    return _read_column(replace(table, report=empty_log), times, source, hints)


def _read_column(table: Table, times: RowTimes, source: ValueColumn, hints: SeriesHints) -> _ColumnSeries:
    return _to_series(table, times, source, hints, _values(table, source))


def _values(table: Table, source: ValueColumn) -> Floats:
    return read_numbers(table, source.column, source.unit.cell_factors, source.unit.factor)


def _to_series(table: Table, times: RowTimes, source: ValueColumn, hints: SeriesHints, values: Floats) -> _ColumnSeries:
    column, unit, report = source.column, source.unit, table.report
    if hints.counter and unit.measures != "energy":
        raise table.error(f"{column} is in {unit.name}, but the hint counter is for energy")
    readings = _readings(table, times, source, values)
    if _is_counter(readings, source, hints):
        form = "counter"
        report.note(f"{column} as a running total in {unit.name} (hint: counter)")
        if readings.lengths is not None:  # A counter is read at the end of its row's interval.
            readings = sort_readings(replace(readings, moments=readings.moments + readings.lengths), report)
        series = counter_series(readings, report)
    else:
        form = unit.measures
        report.note(f"{column} in {unit.name}{' for each interval' if form == 'energy' else ''}")
        if times.lengths is None:
            edges = "ends" if times.marks_end else "starts"
            report.note(f"times mark interval {edges}, {times.edge_reason} (hint: stamp)")
        series = interval_series(readings, report, marks_end=times.marks_end, is_energy=form == "energy")
    if np.nanmax(np.abs(series.values), initial=0) > MAX_VALUE:
        raise table.error(
            f"{column} gives a power beyond the limit of {MAX_VALUE:g} kW; check the hint unit and the hint counter"
        )
    if readings.lengths is None and is_irregular(readings.moments) and len(series.values):
        report.note("uneven times averaged onto quarter hours")
        series = average_onto_quarter_hours(series)
    return _ColumnSeries(series, form, source, report)


def _readings(table: Table, times: RowTimes, source: ValueColumn, values: Floats) -> Readings:
    """Returns the values with their times, checked and in order."""
    column = source.column
    limit = MAX_COUNTER_KWH if source.unit.measures == "energy" else MAX_VALUE
    for row in np.flatnonzero(np.abs(values) > limit).tolist():
        table.reject_row(row, f"{quoted(column.cells[row])} under {column} is beyond the limit of {limit:g}")
    readings = Readings(
        moments=times.moments,
        values=values[times.rows],
        lines=np.array(table.lines)[times.rows],
        lengths=times.lengths,
        in_first_pass=times.in_first_pass,
    )
    readings = sort_readings(readings.at(existing_rows(table, times, readings.values)), table.report)
    if np.isnan(readings.values).all():
        raise table.error(f"has no values under {column}")
    return readings


def _is_counter(readings: Readings, source: ValueColumn, hints: SeriesHints) -> bool:
    if source.unit.measures != "energy":
        return False
    if hints.counter is not None:
        return hints.counter
    return looks_like_counter(readings.values, named_as_counter=source.column.named(COUNTER_WORDS))

"""Which column holds the values, and in what unit."""

import re
from dataclasses import dataclass
from datetime import tzinfo

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.series.places import is_home
from voltyard.adapters.files.series.units import (
    Kind,
    Unit,
    currency_in,
    is_foreign,
    obis_unit,
    power_unit,
    price_unit,
    unit_of,
)
from voltyard.adapters.files.tables.numbers import holds_numbers, is_number, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.controller.site.integrations.sources import SeriesHints

NO_MEASURE = r"^(table|result|id|index|nr|no|row|column 1|unnamed 0|position|sequence|version|year|month|day|hour)?$"
PART = (
    r"\b(phs|phase|l[123]\b|dc|mppt?|string|ht\b|nt\b|max|min\b|limit|[12] 8 [1-9]\b)|tarif|ersatz|grenze"
    r"|intraday|\bid[13]\b|inc(l|luding)? vat|brutto|gross|\bco2|forecast|prognose"
)
GENERATION = r"\bpv|solar|generat|erzeug|produ[ck]|yield|ertrag"
FEED_IN = r"feed ?in|einspeis|export|\b2 (5|8|29) 0\b"
LOAD = r"consum|verbrauch|\bload\b|\blast\b|usage|building|gebaeude"
IMPORT = r"import|bezug|supply|purchase|\b1 (5|8|29) 0\b"
_LABELS = r"^(units?|\w*einheit|uom|unit of measure\w*|currency|waehrung|field|measurement|series|obis.*)$"


@dataclass(frozen=True)
class Candidate:
    column: Column
    unit: Unit


def candidates(
    table: Table, times: list[Column], hints: SeriesHints, kind: Kind, role: str, zone: tzinfo
) -> list[Candidate]:
    """The columns that are still in the running once their headings have been weighed."""
    if hints.column:
        columns = [table.find(hints.column, "column")]
    else:
        columns = _measures(table, times, hints, kind)
        columns = _preferred(columns, PART, wanted=False)
        if kind == "power":
            columns = _for_role(columns, role)
        elif len(columns) > 1 and (home := [each for each in columns if is_home(each.heading, zone)]):
            table.report.say(f"the bidding zone of {zone} (hint: column)")
            columns = home
    if len(columns) > 1 and not hints.unit and not all(_stated_unit(table, each, kind) for each in columns):
        raise undecided(table, columns)
    return [Candidate(each, _unit(table, each, hints, kind)) for each in columns]


def undecided(table: Table, columns: list[Column]) -> Exception:
    return table.error(f"{listed(columns)} could each be meant; set the hint column to one of them")


def _measures(table: Table, times: list[Column], hints: SeriesHints, kind: Kind) -> list[Column]:
    others = [each for each in table.columns if each not in times and not each.named(NO_MEASURE)]
    numeric = [each for each in others if holds_numbers(each)]
    numeric = [each for each in numeric if not _counts_weeks(each)] or numeric
    other_kind: Kind = "power" if kind == "prices" else "prices"
    fitting = [each for each in numeric if not is_foreign(each.heading) and not _own_unit(each, other_kind)]
    own = [each for each in numeric if _own_unit(each, kind)]
    if own and all(re.search(PART, words(each.heading)) for each in own):
        # A maximum or a phase that names its unit is no better than the whole that does not.
        own += [each for each in fitting if each not in own]
    # A column that names the unit is the one, even if its cells then turn out to be no numbers.
    wordy = [each for each in others if each.sample and not holds_numbers(each)]
    if own or (own := [each for each in wordy if unit_of(each.heading, kind)]):
        return [each for each in own if not is_foreign(each.name)] or own
    if len(fitting) != 1 and any(re.search(r"W ?/ ?m[²2]", each.heading) for each in numeric):
        raise table.error(f"holds irradiance in W/m², but no column that is marked as {kind}; give a plant's output")
    if fitting or (fitting := numeric if hints.unit else []):
        return _preferred(
            fitting, r"pri[cs]e?|preis" if kind == "prices" else r"^value$|^wert$|power|leistung", wanted=True
        )
    if numeric:
        raise table.error(f"has no column of {kind} among {listed(numeric)}; if one is, set the hints column and unit")
    raise table.error(f"has no values under {listed(others)}" if others else "has times but no column of values")


def _counts_weeks(column: Column) -> bool:
    """In German, KW is the calendar week."""
    whole = column.key == "kw" and all(re.fullmatch(r"[0-5]?\d", cell) for cell in column.sample)
    return whole and 24 * sum(map(str.__ne__, column.cells, column.cells[1:])) < len(column.cells)


def _preferred(columns: list[Column], pattern: str, wanted: bool) -> list[Column]:
    return [each for each in columns if bool(re.search(pattern, words(each.heading))) == wanted] or columns


def _for_role(columns: list[Column], role: str) -> list[Column]:
    if role == "pv":
        return _preferred(columns, GENERATION, wanted=True)
    if role != "building" and any(each.named(f"{GENERATION}|{FEED_IN}") for each in columns):
        return columns
    # A counter and the consumption that is worked out from it are weighed by their values.
    drawn = _preferred(columns, f"{GENERATION}|{FEED_IN}|eigen|self|direkt|batter", wanted=False)
    loads = [each for each in drawn if each.named(f"{LOAD}|stand\\b")]
    return loads if any(each.named(LOAD) for each in loads) else _preferred(drawn, IMPORT, wanted=True)


def _own_unit(column: Column, kind: Kind) -> Unit | None:
    bracketed = [text for text in column.more if re.fullmatch(r"[(\[].*[)\]]", text)]
    labels = [text for text in (column.name, *column.more) if not is_number(text)]
    for text in (*bracketed, *labels, unit_in_cells(column)):
        if unit := unit_of(text, kind):
            return unit
        if text in bracketed:
            return None
    return obis_unit(column.heading) if kind == "power" else None


def _labels(table: Table) -> list[str]:
    """What columns such as `Unit` or `Currency` say of every row."""
    found = []
    for column in table.columns:
        if column.named(_LABELS):
            said = list({cell.lower(): cell for cell in column.cells if cell}.values())
            if len(said) > 1 and column.named("unit|einheit|uom|currency|waehrung"):
                raise table.error(f"{column} holds {listed(map(quoted, said))}; set the hint only to one of them")
            found += said
    return found


def _stated_unit(table: Table, column: Column, kind: Kind) -> Unit | None:
    if own := _own_unit(column, kind):
        return own
    # "Connection: 250 kW" in a title says nothing of the values.
    texts = (*_labels(table), re.sub(r"(?i)(?<![\w.:/-])\d+([.,]\d+)? ?([kmg]?wh?\b|\S+/[km]wh)", "", table.title))
    if stated := next(filter(None, (unit_of(text, kind) for text in texts)), None):
        return stated
    if kind == "power":
        return next(filter(None, map(obis_unit, texts)), None)
    currency = currency_in(" ".join((column.heading, unit_in_cells(column), *texts)))
    # Exchanges name only the currency, and trade by the MWh.
    exchange = any(each.named(r"^delivery (start|period)|^mtu\b|currency mwh") for each in table.columns)
    return price_unit(f"{currency}/MWh") if currency and exchange else None


def _unit(table: Table, column: Column, hints: SeriesHints, kind: Kind) -> Unit:
    examples = "EUR/MWh or ct/kWh" if kind == "prices" else "kW, W, kWh or Wh"
    if hints.unit:
        if unit := price_unit(hints.unit) if kind == "prices" else power_unit(hints.unit):
            return unit
        raise table.report.error(f"the hint unit is {quoted(hints.unit)}, but must be one such as {examples}")
    if unit := _stated_unit(table, column, kind):
        return unit
    raise table.error(f"{column} names no unit; set the hint unit to one such as {examples}")

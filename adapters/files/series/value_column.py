"""Finds the column that holds a series' values, and their unit.

The unit is always one that the file or a hint states. It is never guessed from the size of the values.
"""

import re
from dataclasses import dataclass
from datetime import tzinfo

from voltyard.adapters.files.read_log import listed, quoted
from voltyard.adapters.files.series.units import (
    Kind,
    SeriesUnit,
    currency_in,
    names_other_quantity,
    obis_unit,
    price_unit,
    unit_of,
)
from voltyard.adapters.files.tables.numbers import holds_numbers, is_number, unit_in_cells
from voltyard.adapters.files.tables.table import Column, Table, words
from voltyard.controller.site.integrations.sources import SeriesHints

# Patterns for headings in English and German, as `words` spells them. Three numbers are an OBIS code.
BOOKKEEPING = r"^(table|result|id|index|nr|no|row|column 1|unnamed 0|position|sequence|version|year|month|day|hour)?$"
SECONDARY = (
    r"\b(phs|phase|l[123]\b|dc|mppt?|string|ht\b|nt\b|max|min\b|limit|[12] 8 [1-9]\b)|tarif|ersatz|grenze"
    r"|intraday|\bid[13]\b|inc(l|luding)? vat|brutto|gross|\bco2|forecast|prognose"
)
"""A part or a variant of the value, such as one phase, a maximum or a price with VAT."""
GENERATION = r"\bpv|solar|generat|erzeug|produ[ck]|yield|ertrag"
FEED_IN = r"feed ?in|einspeis|export|\b2 (5|8|29) 0\b"
OWN_SUPPLY = r"eigen|self|direkt|batter"
LOAD = r"consum|verbrauch|\bload\b|\blast\b|usage|building|gebaeude"
METER_READING = r"stand\b"
IMPORT = r"import|bezug|supply|purchase|\b1 (5|8|29) 0\b"
USUAL_NAME = {"prices": r"pri[cs]e?|preis", "power": r"^value$|^wert$|power|leistung"}
LABEL = r"^(units?|\w*einheit|uom|unit of measure\w*|currency|waehrung|field|measurement|series|obis.*)$"
UNIT_LABEL = "unit|einheit|uom|currency|waehrung"
EXCHANGE_COLUMN = r"^delivery (start|period)|^mtu\b|currency mwh"

_NUMBER_WITH_UNIT = re.compile(r"(?i)(?<![\w.:/-])\d+([.,]\d+)? ?([kmg]?wh?\b|\S+/[km]wh)")
_BIDDING_ZONE_NAMES = {
    "Amsterdam": "nl netherlands niederlande",
    "Berlin": "de ger germany deutschland",
    "Bratislava": "sk slovakia slowakei",
    "Brussels": "be belgium belgien",
    "Budapest": "hu hungary ungarn",
    "Copenhagen": "dk1 dk2 denmark daenemark",
    "Helsinki": "fi finland finnland",
    "Lisbon": "pt portugal",
    "Ljubljana": "si slovenia slowenien",
    "Luxembourg": "lu luxembourg luxemburg",
    "Madrid": "es spain spanien",
    "Oslo": "no1 no2 no3 no4 no5 norway norwegen",
    "Paris": "fr france frankreich",
    "Prague": "cz czech tschechien",
    "Riga": "lv latvia lettland",
    "Rome": "italy italien",
    "Stockholm": "se1 se2 se3 se4 sweden schweden",
    "Tallinn": "ee estonia estland",
    "Vienna": "at austria oesterreich",
    "Vilnius": "lt lithuania litauen",
    "Warsaw": "pl poland polen",
    "Zurich": "ch switzerland schweiz",
}
"""What price files call the bidding zones in each of Europe's time zones."""


@dataclass(frozen=True)
class ValueColumn:
    column: Column
    unit: SeriesUnit


def find_value_columns(
    table: Table, time_columns: list[Column], hints: SeriesHints, kind: Kind, role: str, zone: tzinfo
) -> list[ValueColumn]:
    """Returns the columns that may hold the values. There are several only if their headings cannot decide."""
    if hints.column:
        columns = [table.find(hints.column, "column")]
    else:
        columns = _avoid(_columns_of_kind(table, time_columns, hints, kind), SECONDARY)
        columns = _for_role(columns, role) if kind == "power" else _for_bidding_zone(table, columns, zone)
    if len(columns) > 1 and not hints.unit and not all(_stated_unit(table, column, kind) for column in columns):
        raise ambiguous_columns_error(table, columns)
    return [ValueColumn(column, _unit(table, column, hints, kind)) for column in columns]


def ambiguous_columns_error(table: Table, columns: list[Column]) -> Exception:
    return table.error(f"{listed(columns)} could each be meant; set the hint column to one of them")


def names_bidding_zone(heading: str, zone: tzinfo) -> bool:
    """Returns whether the heading names a bidding zone in this time zone, and not the mean of its neighbours."""
    heading_words = set(words(heading).split())
    names = _BIDDING_ZONE_NAMES.get(str(zone).removeprefix("Europe/"), "").split()
    is_about_neighbours = any(word.startswith(("anrainer", "neighbo")) for word in heading_words)
    return bool(heading_words.intersection(names)) and not is_about_neighbours


def _columns_of_kind(table: Table, time_columns: list[Column], hints: SeriesHints, kind: Kind) -> list[Column]:
    """Returns the columns that name a unit of this kind, or else the numeric ones that name nothing different."""
    columns = [each for each in table.columns if each not in time_columns and not each.named(BOOKKEEPING)]
    numeric = [each for each in columns if holds_numbers(each)]
    numeric = [each for each in numeric if not _holds_calendar_weeks(each)] or numeric
    other_kind: Kind = "power" if kind == "prices" else "prices"
    plausible = [
        each for each in numeric if not names_other_quantity(each.heading) and not _column_unit(each, other_kind)
    ]

    with_unit = [each for each in numeric if _column_unit(each, kind)]
    if not with_unit:
        # A column that names the unit is the one, even if its cells then turn out not to be numbers.
        with_unit = [
            each for each in columns if each.sample and not holds_numbers(each) and unit_of(each.heading, kind)
        ]
    elif all(_heading_matches(each, SECONDARY) for each in with_unit):
        # A maximum or a phase that names its unit is no better than a total that does not.
        with_unit += [each for each in plausible if each not in with_unit]
    if with_unit:
        return [each for each in with_unit if not names_other_quantity(each.name)] or with_unit

    if len(plausible) != 1 and any(re.search(r"W ?/ ?m[²2]", each.heading) for each in numeric):
        raise table.error(f"holds irradiance in W/m², but no column that is marked as {kind}; give a plant's output")
    if not plausible and hints.unit:
        plausible = numeric
    if plausible:
        return _prefer(plausible, USUAL_NAME[kind])
    if numeric:
        raise table.error(
            f"has no column of {kind} among {listed(numeric)}; if one is, set the hint column and the hint unit"
        )
    raise table.error(f"has no values under {listed(columns)}" if columns else "has times but no column of values")


def _holds_calendar_weeks(column: Column) -> bool:
    """In German, KW is the calendar week. Such a column has small whole numbers that change less than once a day."""
    has_week_numbers = column.key == "kw" and all(re.fullmatch(r"[0-5]?\d", cell) for cell in column.sample)
    return has_week_numbers and 24 * column.count_changes() < len(column.cells)


def _heading_matches(column: Column, pattern: str) -> bool:
    return re.search(pattern, words(column.heading)) is not None


def _prefer(columns: list[Column], pattern: str) -> list[Column]:
    """Returns the columns whose heading matches, or all of them if none does."""
    return [column for column in columns if _heading_matches(column, pattern)] or columns


def _avoid(columns: list[Column], pattern: str) -> list[Column]:
    """Returns the columns whose heading does not match, or all of them if every one does."""
    return [column for column in columns if not _heading_matches(column, pattern)] or columns


def _for_role(columns: list[Column], role: str) -> list[Column]:
    if role == "pv":
        return _prefer(columns, GENERATION)
    if role != "building" and any(column.named(f"{GENERATION}|{FEED_IN}") for column in columns):
        return columns
    consumed = _avoid(columns, f"{GENERATION}|{FEED_IN}|{OWN_SUPPLY}")
    if any(column.named(LOAD) for column in consumed):
        # A counter stays beside the consumption that is worked out from it. Their values decide later.
        return [column for column in consumed if column.named(f"{LOAD}|{METER_READING}")]
    return _prefer(consumed, IMPORT)


def _for_bidding_zone(table: Table, columns: list[Column], zone: tzinfo) -> list[Column]:
    local = [column for column in columns if names_bidding_zone(column.heading, zone)]
    if len(columns) > 1 and local:
        table.report.note(f"the bidding zone of {zone} (hint: column)")
        return local
    return columns


def _unit(table: Table, column: Column, hints: SeriesHints, kind: Kind) -> SeriesUnit:
    examples = "EUR/MWh or ct/kWh" if kind == "prices" else "kW, W, kWh or Wh"
    if hints.unit:
        if unit := unit_of(hints.unit, kind):
            return unit
        raise table.report.error(f"the hint unit is {quoted(hints.unit)}, but must be one such as {examples}")
    if unit := _stated_unit(table, column, kind):
        return unit
    raise table.error(f"{column} names no unit; set the hint unit to one such as {examples}")


def _stated_unit(table: Table, column: Column, kind: Kind) -> SeriesUnit | None:
    """Returns the unit that the column itself names, or else a column of labels or the title."""
    if unit := _column_unit(column, kind):
        return unit
    title = _NUMBER_WITH_UNIT.sub("", table.title)  # "Connection: 250 kW" says nothing about the values.
    texts = (*_labels(table), title)
    for text in texts:
        if unit := unit_of(text, kind):
            return unit
    if kind == "power":
        return next(filter(None, map(obis_unit, texts)), None)
    # Exchanges name only the currency, and trade by the MWh.
    currency = currency_in(" ".join((column.heading, unit_in_cells(column), *texts)))
    is_from_exchange = any(each.named(EXCHANGE_COLUMN) for each in table.columns)
    return price_unit(f"{currency}/MWh") if currency and is_from_exchange else None


def _column_unit(column: Column, kind: Kind) -> SeriesUnit | None:
    """Returns the unit in the column's headings or cells. A subheading in brackets is final, whatever it names."""
    for text in column.subheadings:
        if re.fullmatch(r"[(\[].*[)\]]", text):
            return unit_of(text, kind)
    headings = [text for text in (column.name, *column.subheadings) if not is_number(text)]
    for text in (*headings, unit_in_cells(column)):
        if unit := unit_of(text, kind):
            return unit
    return obis_unit(column.heading) if kind == "power" else None


def _labels(table: Table) -> list[str]:
    """Returns the different cells of columns such as `Unit` or `Currency`, which describe the values beside them."""
    labels = []
    for column in table.columns:
        if column.named(LABEL):
            distinct = list({cell.lower(): cell for cell in column.cells if cell}.values())
            if len(distinct) > 1 and column.named(UNIT_LABEL):
                raise table.error(f"{column} holds {listed(map(quoted, distinct))}; set the hint only to one of them")
            labels += distinct
    return labels

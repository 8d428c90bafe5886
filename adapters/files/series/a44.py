"""ENTSO-E's price document, through the live feed's parser."""

from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog, quoted
from voltyard.adapters.files.tables.stamps import LATEST
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S

MAX_PRICES = 1_000_000
QUARTER_HOURS_SINCE = 1759269600
"""1 October 2025, when the main day-ahead auction left hours behind."""

Span = tuple[float, float, float]


def a44_prices(document: Element, report: ReadLog) -> tuple[Series, str]:
    """Per MWh, and their currency."""
    from voltyard.adapters.feeds.entsoe import day_ahead_spans

    currency = document.findtext(".//{*}currency_Unit.name", "").strip().upper()
    try:
        for tag, things in (("in_Domain.mRID", "bidding zones"), ("currency_Unit.name", "currencies")):
            if len({(each.text or "").strip() for each in document.iterfind(f".//{{*}}{tag}")}) > 1:
                raise ValueError(f"it holds several {things}")
        prices = Series.of_spans(_main_auction(day_ahead_spans(document, currency, MAX_PRICES), report))
    except (ValueError, OverflowError) as error:
        raise report.error(f"is no usable ENTSO-E price document: {str(error)[:300]}") from None
    if not len(prices.values):
        raise report.error("holds no prices of the main day-ahead auction (sequence 1)")
    if not (len(currency) == 3 and currency.isalpha() and prices.starts[0] >= 0 and prices.ends[-1] < LATEST):
        raise report.error(f"has an impossible time or currency ({quoted(currency)})")
    report.say(f"ENTSO-E document A44, the main day-ahead auction, in {currency}/MWh")
    return Series(prices.starts, prices.ends, 1000 * prices.values), currency


def _main_auction(spans: list[Span], report: ReadLog) -> list[Span]:
    """Older documents put a second, quarter-hourly auction beside the hourly one, and number neither."""
    hours = {start for start, end, _ in spans if end - start == HOUR_S and start < QUARTER_HOURS_SINCE}
    kept = [span for span in spans if span[1] - span[0] == HOUR_S or span[0] // HOUR_S * HOUR_S not in hours]
    if len(kept) < len(spans):
        report.warn("holds hourly and shorter prices for the same times; the hourly ones are the main auction's")
    return kept

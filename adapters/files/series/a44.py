"""Parses ENTSO-E's document of day-ahead prices (type A44), whether it is a user's file or a feed's reply."""

from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog, quoted
from voltyard.adapters.files.series.units import per_kwh
from voltyard.adapters.files.tables.timestamps import EARLIEST, LATEST
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S

DAY_AHEAD = "A01"
"""The contract type of the day-ahead market."""
MAIN_AUCTION = "1"
"""The sequence number of the coupled European auction."""
REPEATS_LEFT_OUT = "A03"
"""The curve type under which a price holds until the next point, and the last one until the period ends."""
STEP_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
QUARTER_HOURS_SINCE = 1759269600
"""1 October 2025, when the main auction changed from hours to quarter hours."""
MAX_PRICES_IN_FILE = 1_000_000
MAX_CAUSE_LENGTH = 300

Span = tuple[float, float, float]
"""A start, an end and a value."""


def a44_prices(document: Element, report: ReadLog) -> tuple[Series, str]:
    """Returns the main auction's prices per MWh from a user's file, and their currency."""
    currency = document.findtext(".//{*}currency_Unit.name", "").strip().upper()
    try:
        _check_one_market(document)
        spans = day_ahead_spans(document, currency, MAX_PRICES_IN_FILE)
        prices = Series.of_spans(_without_second_auction(spans, report))
    except (ValueError, OverflowError) as error:
        raise report.error(f"is no usable ENTSO-E price document: {str(error)[:MAX_CAUSE_LENGTH]}") from None
    if not len(prices.values):
        raise report.error("holds no prices of the main day-ahead auction (sequence 1)")
    is_currency = len(currency) == 3 and currency.isalpha()
    if not (is_currency and prices.starts[0] >= EARLIEST and prices.ends[-1] < LATEST):
        raise report.error(f"has an impossible time or currency ({quoted(currency)})")
    report.note(f"ENTSO-E document A44, the main day-ahead auction, in {currency}/MWh")
    return Series(prices.starts, prices.ends, 1000 * prices.values), currency


def _check_one_market(document: Element) -> None:
    for tag, things in (("in_Domain.mRID", "bidding zones"), ("currency_Unit.name", "currencies")):
        if len({(each.text or "").strip() for each in document.iterfind(f".//{{*}}{tag}")}) > 1:
            raise ValueError(f"it holds several {things}")


def _without_second_auction(spans: list[Span], report: ReadLog) -> list[Span]:
    """Older documents put a second, quarter-hourly auction beside the hourly one, and number neither."""
    hours = {start for start, end, _ in spans if end - start == HOUR_S and start < QUARTER_HOURS_SINCE}
    kept = [
        (start, end, price)
        for start, end, price in spans
        if end - start == HOUR_S or start // HOUR_S * HOUR_S not in hours
    ]
    if len(kept) < len(spans):
        report.warn("holds hourly and shorter prices for the same times; the hourly ones are the main auction's")
    return kept


def day_ahead_spans(document: Element, currency: str, max_spans: int, sequence: str = MAIN_AUCTION) -> list[Span]:
    """Returns one auction's prices per kWh. Raises ValueError for a document that cannot be used."""
    kind = document.tag.rpartition("}")[2]
    if kind == "Acknowledgement_MarketDocument":
        reason = _text(document, "Reason/text")
        if "no matching data" in reason.lower():
            return []
        raise ValueError(f"it says {reason!r}")
    if kind != "Publication_MarketDocument":
        raise ValueError("it is not a price document")
    spans: list[Span] = []
    for auction in document.iterfind("{*}TimeSeries"):
        if _sequence(auction) != sequence or _text(auction, "contract_MarketAgreement.type", DAY_AHEAD) != DAY_AHEAD:
            continue
        unit = f"{_text(auction, 'currency_Unit.name')}/{_text(auction, 'price_Measure_Unit.name')}"
        repeats_left_out = _text(auction, "curveType", "") == REPEATS_LEFT_OUT
        for period in auction.iterfind("{*}Period"):
            for start, end, price in _period_spans(period, repeats_left_out, max_spans):
                spans.append((start, end, per_kwh(price, unit, currency)))
            check_count(len(spans), max_spans)
    return spans


def auction_sequences(document: Element) -> set[str]:
    """Returns the sequence numbers of the auctions in the document."""
    return {_sequence(auction) for auction in document.iterfind("{*}TimeSeries")}


def check_count(count: int, limit: int) -> None:
    """Raises ValueError if a document holds more values than the limit."""
    if count > limit:
        raise ValueError(f"it holds more than {limit} values")


def _sequence(auction: Element) -> str:
    return _text(auction, "classificationSequence_AttributeInstanceComponent.position", MAIN_AUCTION)


def _period_spans(period: Element, repeats_left_out: bool, max_spans: int) -> Iterator[Span]:
    """Yields a span for each step of the period that has a price."""
    start = _moment(_text(period, "timeInterval/start"))
    end = _moment(_text(period, "timeInterval/end"))
    resolution = _text(period, "resolution")
    if resolution not in STEP_S:
        raise ValueError(f"its resolution {resolution!r} is not one of {', '.join(STEP_S)}")
    step_s = STEP_S[resolution]
    count = int((end - start) // step_s)
    check_count(count, max_spans)
    points = {int(_text(each, "position")): float(_text(each, "price.amount")) for each in period.iterfind("{*}Point")}
    if not all(1 <= position <= count for position in points):
        raise ValueError("a point lies outside its period")
    price = None
    for step in range(count):
        price = points.get(step + 1, price if repeats_left_out else None)
        if price is not None:
            yield start + step * step_s, start + (step + 1) * step_s, price


def _moment(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _text(element: Element, path: str, default: str | None = None) -> str:
    # The namespace carries the schema's version, so any namespace is accepted.
    text = element.findtext("/".join("{*}" + tag for tag in path.split("/")), default)
    if text is None:
        raise ValueError(f"it lacks {path}")
    return text.strip()

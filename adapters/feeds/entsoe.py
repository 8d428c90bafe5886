"""Day-ahead prices from the ENTSO-E Transparency Platform: document type A44."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import ClassVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from voltyard.adapters.feeds.service import MAX_SPANS, FeedRequest, Service, Span, check_count, per_kwh, series_of
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.zones import EIC_BY_ZONE

URL = "https://web-api.tp.entsoe.eu/api"
DAY_AHEAD = "A01"
MAIN_AUCTION = "1"
REPEATS_LEFT_OUT = "A03"
STEP_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}


@dataclass(frozen=True)
class Entsoe(Service):
    name: ClassVar[str] = "entsoe"
    least_gap_s: ClassVar[float] = 300  # The limit is 400 requests a minute.

    url: str
    zone: str
    currency: str
    token: str = field(repr=False)

    def request(self, start: float, end: float) -> FeedRequest:
        eic = EIC_BY_ZONE.get(self.zone, self.zone)
        query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": DAY_AHEAD,
            "in_Domain": eic,
            "out_Domain": eic,
            "periodStart": f"{datetime.fromtimestamp(start, UTC):%Y%m%d%H%M}",
            "periodEnd": f"{datetime.fromtimestamp(end, UTC):%Y%m%d%H%M}",
            "securityToken": self.token,
        }
        return FeedRequest(self.url, query, secret=self.token)

    def parse(self, body: bytes) -> Series:
        return series_of(day_ahead_spans(_document(body), self.currency))

    def parse_provisional(self, body: bytes) -> Series:
        """Returns the prices of the next auction in the sequence.

        DE-LU and AT have a second auction, which is published earlier and has prices of its own. On some days it is
        all that the platform gives.
        """
        document = _document(body)
        others = {_sequence(each) for each in document.iterfind("{*}TimeSeries")} - {MAIN_AUCTION}
        return series_of(day_ahead_spans(document, self.currency, sequence=min(others)) if others else [])


def _document(body: bytes) -> Element:
    try:
        return fromstring(body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError):
        raise ValueError("it is not plain XML") from None


def day_ahead_spans(
    document: Element, currency: str, most: int = MAX_SPANS, sequence: str = MAIN_AUCTION
) -> list[Span]:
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
        held = _text(auction, "curveType", "A01") == REPEATS_LEFT_OUT
        for period in auction.iterfind("{*}Period"):
            for start, end, price in _spans(period, held, most):
                spans.append((start, end, per_kwh(price, unit, currency)))
            check_count(len(spans), most)
    return spans


def _sequence(auction: Element) -> str:
    return _text(auction, "classificationSequence_AttributeInstanceComponent.position", MAIN_AUCTION)


def _spans(period: Element, held: bool, most: int) -> Iterator[Span]:
    """One span a step. With `held`, a price stands until the next point, and the last one until the period ends."""
    start, end = (_moment(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
    resolution = _text(period, "resolution")
    if resolution not in STEP_S:
        raise ValueError(f"its resolution {resolution!r} is not one of {', '.join(STEP_S)}")
    step_s = STEP_S[resolution]
    count = int((end - start) // step_s)
    check_count(count, most)
    points = {int(_text(each, "position")): float(_text(each, "price.amount")) for each in period.iterfind("{*}Point")}
    if not all(1 <= position <= count for position in points):
        raise ValueError("a point lies outside its period")
    price = None
    for step in range(count):
        price = points.get(step + 1, price if held else None)
        if price is not None:
            yield start + step * step_s, start + (step + 1) * step_s, price


def _moment(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _text(element: Element, path: str, default: str | None = None) -> str:
    # The namespace carries the schema's version, so any is taken.
    text = element.findtext("/".join("{*}" + tag for tag in path.split("/")), default)
    if text is None:
        raise ValueError(f"it lacks {path}")
    return text.strip()

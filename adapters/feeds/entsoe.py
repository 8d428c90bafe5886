"""Day-ahead prices from the ENTSO-E Transparency Platform: document type A44."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import ClassVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from voltyard.adapters.feeds.provider import MAX_SPANS, FeedProvider, FeedRequest, series_of
from voltyard.adapters.files.series.a44 import DAY_AHEAD, MAIN_AUCTION, auction_sequences, day_ahead_spans
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.zones import EIC_BY_ZONE

URL = "https://web-api.tp.entsoe.eu/api"


@dataclass(frozen=True)
class Entsoe(FeedProvider):
    name: ClassVar[str] = "entsoe"
    min_request_gap_s: ClassVar[float] = 300  # The limit is 400 requests a minute.

    url: str
    zone: str
    currency: str
    token: str = field(repr=False)

    @property
    def cache_key(self) -> str:
        return f"Entsoe(url={self.url!r}, zone={self.zone!r}, currency={self.currency!r})"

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
        return series_of(day_ahead_spans(_document(body), self.currency, MAX_SPANS))

    def parse_provisional(self, body: bytes) -> Series:
        """Returns the prices of the next auction in the sequence.

        DE-LU and AT have a second auction, which is published earlier and has prices of its own. On some days it is
        all that the platform gives.
        """
        document = _document(body)
        others = auction_sequences(document) - {MAIN_AUCTION}
        return series_of(day_ahead_spans(document, self.currency, MAX_SPANS, sequence=min(others)) if others else [])


def _document(body: bytes) -> Element:
    try:
        return fromstring(body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError):
        raise ValueError("it is not plain XML") from None

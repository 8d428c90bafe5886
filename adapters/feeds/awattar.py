"""Hourly day-ahead prices from aWATTar, for Germany and Austria."""

from dataclasses import dataclass
from typing import ClassVar

from voltyard.adapters.feeds.provider import FeedProvider, FeedRequest, Reply, read_json, series_of
from voltyard.adapters.files.series.units import per_kwh
from voltyard.controller.series import Series

URL_BY_ZONE = {"DE-LU": "https://api.awattar.de/v1/marketdata", "AT": "https://api.awattar.at/v1/marketdata"}


class _Hour(Reply):
    start_timestamp: int
    end_timestamp: int
    marketprice: float
    unit: str


class _AwattarReply(Reply):
    data: list[_Hour]


@dataclass(frozen=True)
class Awattar(FeedProvider):
    name: ClassVar[str] = "awattar"
    min_request_gap_s: ClassVar[float] = 1200  # 72 requests a day, of the 100 allowed.

    url: str
    zone: str
    currency: str

    @property
    def cache_key(self) -> str:
        return f"Awattar(url={self.url!r}, zone={self.zone!r}, currency={self.currency!r})"

    def request(self, start: float, end: float) -> FeedRequest:
        return FeedRequest(self.url, {"start": f"{start * 1000:.0f}", "end": f"{end * 1000:.0f}"})

    def parse(self, body: bytes) -> Series:
        spans = [
            (
                hour.start_timestamp / 1000,
                hour.end_timestamp / 1000,
                per_kwh(hour.marketprice, hour.unit, self.currency),
            )
            for hour in read_json(_AwattarReply, body).data
        ]
        return series_of(spans)

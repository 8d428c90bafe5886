"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from voltyard.adapters.feeds.provider import FeedProvider, FeedRequest, Reply, read_json, series_of
from voltyard.adapters.files.series.a44 import Span
from voltyard.adapters.files.series.units import per_kwh
from voltyard.controller.series import Series
from voltyard.controller.timebase import HOUR_S, INTERVAL_S

URL = "https://api.energy-charts.info/price"
DOCUMENTED_UNIT = "EUR/MWh"
"""The service gives every zone's prices in this unit, also when its reply names none."""
NO_UNIT = "", "no unit", "none", "unknown", "n/a"


class _EnergyChartsReply(Reply):
    unix_seconds: list[int]
    price: list[float | None]
    unit: str | None = None


@dataclass(frozen=True)
class EnergyCharts(FeedProvider):
    name: ClassVar[str] = "energy-charts"
    min_request_gap_s: ClassVar[float] = 300  # The limit is 2 requests a minute.

    url: str
    zone: str
    currency: str

    @property
    def cache_key(self) -> str:
        return f"EnergyCharts(url={self.url!r}, zone={self.zone!r}, currency={self.currency!r})"

    def request(self, start: float, end: float) -> FeedRequest:
        return FeedRequest(self.url, {"bzn": self.zone, "start": f"{start:.0f}", "end": f"{end:.0f}"})

    def parse(self, body: bytes) -> Series:
        reply = read_json(_EnergyChartsReply, body)
        starts = reply.unix_seconds
        if len(starts) != len(reply.price):
            raise ValueError(f"it has {len(starts)} times for {len(reply.price)} prices")
        unit = DOCUMENTED_UNIT if reply.unit is None or reply.unit.strip().lower() in NO_UNIT else reply.unit
        # Only starts are given. The nearer neighbour gives the length, so that no price is stretched over a gap.
        steps_s = [later - earlier for earlier, later in pairwise(starts)] or [INTERVAL_S]
        spans: list[Span] = []
        for index, (start, price) in enumerate(zip(starts, reply.price, strict=True)):
            if price is not None:
                steps_to_neighbours_s = steps_s[max(index - 1, 0) : index + 1]
                spans.append((start, start + min(HOUR_S, *steps_to_neighbours_s), per_kwh(price, unit, self.currency)))
        return series_of(spans)

"""Irradiance on the plane of the panels, from Open-Meteo's forecast."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import ClassVar, Self

from pydantic import NaiveDatetime

from voltyard.adapters.feeds.provider import FeedProvider, FeedRequest, Reply, read_json, series_of
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import HOUR_S

URL = "https://api.open-meteo.com/v1/forecast"
MAX_W_PER_M2 = 2000


class _Hours(Reply):
    time: list[NaiveDatetime]
    global_tilted_irradiance: list[float | None]


class _OpenMeteoReply(Reply):
    utc_offset_seconds: int
    hourly: _Hours


@dataclass(frozen=True)
class OpenMeteo(FeedProvider):
    name: ClassVar[str] = "open-meteo"
    min_request_gap_s: ClassVar[float] = 300  # The free tier allows 10,000 requests a day.

    url: str
    latitude: float
    longitude: float
    tilt_degrees: float
    degrees_west_of_south: float

    @classmethod
    def of(cls, site: Site) -> Self:
        place, pv = site.site, site.pv
        assert place.latitude is not None
        assert place.longitude is not None
        url = site.feeds.weather_url or URL
        return cls(
            url=url,
            latitude=place.latitude,
            longitude=place.longitude,
            tilt_degrees=pv.tilt_degrees,
            degrees_west_of_south=pv.azimuth_degrees - 180,
        )

    @property
    def cache_key(self) -> str:
        return (
            f"OpenMeteo(url={self.url!r}, latitude={self.latitude!r}, longitude={self.longitude!r},"
            f" tilt_degrees={self.tilt_degrees!r}, degrees_west_of_south={self.degrees_west_of_south!r})"
        )

    def request(self, start: float, end: float) -> FeedRequest:
        query = {
            "latitude": f"{self.latitude:.4f}",
            "longitude": f"{self.longitude:.4f}",
            "hourly": "global_tilted_irradiance",
            "tilt": f"{self.tilt_degrees:g}",
            "azimuth": f"{self.degrees_west_of_south:g}",
            "timezone": "GMT",
            "start_date": f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d}",
            "end_date": f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d}",
        }
        return FeedRequest(self.url, query)

    def parse(self, body: bytes) -> Series:
        reply = read_json(_OpenMeteoReply, body)
        # Each value is the mean of the hour that ends at its time.
        ends = [wall.replace(tzinfo=UTC).timestamp() - reply.utc_offset_seconds for wall in reply.hourly.time]
        values = reply.hourly.global_tilted_irradiance
        if len(ends) != len(values):
            raise ValueError(f"it has {len(ends)} times for {len(values)} values")
        # The service is known to give negative values around sunset.
        spans = [
            (end - HOUR_S, end, max(value, 0.0))
            for end, value in zip(ends, values, strict=True)
            if value is not None and value <= MAX_W_PER_M2
        ]
        return series_of(spans)

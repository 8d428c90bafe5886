"""The site file's `[feeds]`."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from voltyard.controller.site.fields import Section, Text
from voltyard.controller.site.integrations.zones import EIC_BY_ZONE, bidding_zone


def _web_address(text: str) -> str:
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or " " in text or not text.isprintable():
        raise ValueError("must be an address that starts with https:// or http://")
    return text


Url = Annotated[Text, AfterValidator(_web_address)]


class Feeds(Section):
    prices: Literal["entsoe", "energy-charts", "awattar"] | None = None
    """Where day-ahead prices come from: `"entsoe"`, `"energy-charts"` or `"awattar"`. Unset: none are fetched."""
    zone: Annotated[Text, AfterValidator(bidding_zone)] | None = None
    """The bidding zone, such as `"DE-LU"`, or its EIC. `prices` needs it."""
    prices_url: Url | None = None
    """Replaces the price service's address, path included."""
    token_file: Text | None = None
    """Holds the ENTSO-E token; relative to the site file. Unset: the variable `VOLTYARD_ENTSOE_TOKEN`."""
    weather: Literal["open-meteo"] | None = None
    """Where irradiance comes from: `"open-meteo"`. Needs the site's `latitude` and `longitude`. Unset: none."""
    weather_url: Url | None = None
    """Replaces the weather service's address, path included."""

    @model_validator(mode="after")
    def _service_has_the_zone(self) -> Self:
        if self.prices is not None and self.zone is None:
            raise ValueError('prices needs a zone, such as "DE-LU"')
        if self.prices == "awattar" and self.zone not in ("DE-LU", "AT"):
            raise ValueError(f"aWATTar has prices for DE-LU and AT, not for {self.zone}")
        if self.prices == "energy-charts" and self.zone not in EIC_BY_ZONE:
            raise ValueError(f'Energy-Charts needs a zone with a name; for {self.zone}, set prices = "entsoe"')
        return self

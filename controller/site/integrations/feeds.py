"""The site file's `[feeds]`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from voltyard.controller.site.fields import Section, Text, is_web_address
from voltyard.controller.site.integrations.zones import EIC_BY_ZONE, bidding_zone


def _web_address(text: str) -> str:
    if not is_web_address(text):
        raise ValueError("must be an address that starts with https:// or http://")
    return text


Url = Annotated[Text, AfterValidator(_web_address)]


class Feeds(Section):
    """The web services from which the daemon fetches [prices and weather](feeds.md)."""

    prices: Literal["entsoe", "energy-charts", "awattar"] | None = None
    """Where day-ahead prices come from: `"entsoe"`, `"energy-charts"` or `"awattar"`. Unset: none are fetched."""
    zone: Annotated[Text, AfterValidator(bidding_zone)] | None = None
    """The bidding zone, such as `"DE-LU"`, or its Energy Identification Code (EIC). `prices` needs it."""
    prices_url: Url | None = None
    """An address, with its path, that replaces the price service's own."""
    token_file: Text | None = None
    """A file that holds the ENTSO-E token. Unset: the environment variable `VOLTYARD_ENTSOE_TOKEN`."""
    weather: Literal["open-meteo"] | None = None
    """
    Where the irradiance forecast comes from: `"open-meteo"`. It needs the site's `latitude` and `longitude`. Unset:
    none is fetched.
    """
    weather_url: Url | None = None
    """An address, with its path, that replaces the weather service's own."""

    @model_validator(mode="after")
    def _service_has_the_zone(self) -> Self:
        if self.prices is not None and self.zone is None:
            raise ValueError('prices needs a zone, such as "DE-LU"')
        if self.prices == "awattar" and self.zone not in ("DE-LU", "AT"):
            raise ValueError(f"aWATTar has prices for DE-LU and AT, not for {self.zone}")
        if self.prices == "energy-charts" and self.zone not in EIC_BY_ZONE:
            raise ValueError(f'Energy-Charts needs a zone with a name; for {self.zone}, set prices = "entsoe"')
        return self

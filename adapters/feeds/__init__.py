"""Prices and weather from web services."""

import re
from pathlib import Path

from voltyard.adapters.feeds.cache import Cache
from voltyard.adapters.feeds.needs import DayAheadPrices, FreshIrradiance, Need
from voltyard.adapters.feeds.poller import Feed
from voltyard.adapters.feeds.service import Service
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site

__all__ = ["Feed", "open_feeds"]

TOKEN_VARIABLE = "VOLTYARD_ENTSOE_TOKEN"


def open_feeds(site: Site, site_file: Path, directory: Path) -> list[Feed]:
    """The site's feeds, with their caches in `directory`. Nothing is requested or written until they run."""
    if site.feeds.prices is None and site.feeds.weather is None:
        return []
    # Imported late, so that a site without feeds does not pay for httpx and defusedxml.
    from voltyard.adapters.feeds.download import download
    from voltyard.adapters.feeds.open_meteo import OpenMeteo

    wanted: list[tuple[Service, Need]] = []
    if site.feeds.prices is not None:
        wanted.append((_price_service(site, site_file), DayAheadPrices(site.zone, site.tariff.prices_published_at)))
    if site.feeds.weather is not None:
        wanted.append((OpenMeteo.of(site), FreshIrradiance()))
    return [
        Feed(service, need, Cache(directory / f"feed-{service.name}.json", repr(service)), download)
        for service, need in wanted
    ]


def _price_service(site: Site, site_file: Path) -> Service:
    from voltyard.adapters.feeds import awattar, energy_charts, entsoe

    zone, url, currency = site.feeds.zone, site.feeds.prices_url, site.site.currency
    assert zone is not None
    if site.feeds.prices == "entsoe":
        return entsoe.Entsoe(url or entsoe.URL, zone, currency, _token(site, site_file))
    if site.feeds.prices == "awattar":
        return awattar.Awattar(url or awattar.URL_BY_ZONE[zone], zone, currency)
    return energy_charts.EnergyCharts(url or energy_charts.URL, zone, currency)


def _token(site: Site, site_file: Path) -> str:
    file = site.feeds.token_file and str(site_file.parent / site.feeds.token_file)
    token = (read_secret("feeds.token_file", file, TOKEN_VARIABLE) or "").strip()
    if not (token or file):
        raise InputError(f"{site_file}: feeds: ENTSO-E needs a token; set feeds.token_file or {TOKEN_VARIABLE}")
    # These characters are the same inside a URL, so there is only one spelling to strike from messages.
    if not re.fullmatch(r"[A-Za-z0-9._~-]{8,200}", token):
        origin = "feeds.token_file" if file else TOKEN_VARIABLE
        raise InputError(f"{origin}: must hold the ENTSO-E token and nothing else")
    return token

"""Fetches prices and weather from web services.

A `Feed` joins a provider, which knows one service's requests and replies, with a policy, which knows when its kind of
data must be fetched, and with a cache on disk.
"""

import re
from pathlib import Path

from voltyard.adapters.feeds.cache import FeedCache
from voltyard.adapters.feeds.policies import DayAheadPolicy, FetchPolicy, IrradiancePolicy
from voltyard.adapters.feeds.poller import Feed
from voltyard.adapters.feeds.provider import FeedProvider
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site

__all__ = ["Feed", "open_feeds"]

TOKEN_VARIABLE = "VOLTYARD_ENTSOE_TOKEN"


def open_feeds(site: Site, site_file: Path, directory: Path) -> list[Feed]:
    """Returns the site's feeds, with their caches in `directory`. Nothing is requested or written until they run."""
    if site.feeds.prices is None and site.feeds.weather is None:
        return []
    # Imported late, so that a site without feeds does not pay for httpx and defusedxml.
    from voltyard.adapters.feeds.download import download
    from voltyard.adapters.feeds.open_meteo import OpenMeteo

    wanted: list[tuple[FeedProvider, FetchPolicy]] = []
    if site.feeds.prices is not None:
        wanted.append((_price_provider(site, site_file), DayAheadPolicy(site.zone, site.tariff.prices_published_at)))
    if site.feeds.weather is not None:
        wanted.append((OpenMeteo.of(site), IrradiancePolicy()))
    return [
        Feed(provider, policy, FeedCache(directory / f"feed-{provider.name}.json", provider.cache_key), download)
        for provider, policy in wanted
    ]


def _price_provider(site: Site, site_file: Path) -> FeedProvider:
    from voltyard.adapters.feeds import awattar, energy_charts, entsoe

    zone, url, currency = site.feeds.zone, site.feeds.prices_url, site.site.currency
    assert zone is not None
    if site.feeds.prices == "entsoe":
        return entsoe.Entsoe(url or entsoe.URL, zone, currency, _entsoe_token(site, site_file))
    if site.feeds.prices == "awattar":
        return awattar.Awattar(url or awattar.URL_BY_ZONE[zone], zone, currency)
    return energy_charts.EnergyCharts(url or energy_charts.URL, zone, currency)


def _entsoe_token(site: Site, site_file: Path) -> str:
    file = site.feeds.token_file and str(site_file.parent / site.feeds.token_file)
    token = (read_secret("feeds.token_file", file, TOKEN_VARIABLE) or "").strip()
    if not (token or file):
        raise InputError(f"{site_file}: feeds: ENTSO-E needs a token; set feeds.token_file or {TOKEN_VARIABLE}")
    # These characters are the same inside a URL, so there is only one spelling to strike from messages.
    if not re.fullmatch(r"[A-Za-z0-9._~-]{8,200}", token):
        origin = "feeds.token_file" if file else TOKEN_VARIABLE
        raise InputError(f"{origin}: must hold the ENTSO-E token and nothing else")
    return token

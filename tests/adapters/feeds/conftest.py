"""Fixtures for feeds that ask a local web service."""

import pytest

from tests.support.depots import make_site
from tests.support.web import TOKEN, WebService
from voltyard.adapters.feeds import open_feeds


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    service = WebService()
    yield service
    service.stop()


@pytest.fixture
def start(web, tmp_path, monkeypatch):
    """Opens a feed on the local service, as a new process would. `step(now)` polls it into `events`."""
    monkeypatch.setenv("VOLTYARD_ENTSOE_TOKEN", TOKEN)

    def open_feed(service="entsoe", feeds=None, site=None, **sections):
        chosen = {"weather": service} if service == "open-meteo" else {"prices": service, "zone": "DE-LU"}
        keys = {**chosen, "prices_url": web.url, "weather_url": web.url, **(feeds or {})}
        model = make_site(feeds=keys, site={"latitude": 50, "longitude": 10, **(site or {})}, **sections)
        (feed,) = open_feeds(model, tmp_path / "site.toml", tmp_path / "cache")
        feed.events = []
        feed.step = lambda now: feed.poll(now, feed.events.append)
        return feed

    return open_feed

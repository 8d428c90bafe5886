"""When a feed asks, on virtual time, and what it keeps across a restart."""

import asyncio
import logging
import socket
from email.utils import formatdate

import numpy as np
import pytest

from tests.support.depots import MONDAY, at
from tests.support.web import TOKEN, a44, acknowledgement, auction, energy_charts, open_meteo
from voltyard.adapters.clock import SteppedClock
from voltyard.adapters.feeds import download
from voltyard.controller.timebase import interval_of


def days(count, price=100, start=MONDAY):
    return a44(auction({1: price}, hours=24 * count, start=start))


async def test_prices_are_requested_only_when_missing(web, start):
    feed = start()
    web.answer(days(1))
    assert await feed.step(at(8)) == at(13)
    assert await feed.step(at(12.9)) == at(13)
    assert len(web.queries) == 1
    assert await feed.step(at(13)) == at(13) + 300
    web.answer(days(2))
    assert await feed.step(at(13) + 300) == at(37)
    assert await feed.step(at(25)) == at(37)
    assert len(web.queries) == 3


async def test_a_gap_in_todays_prices_is_asked_for_again(web, start):
    web.answer(energy_charts({hour * 60: None if hour == 20 else 50 for hour in range(24)}))
    assert await start("energy-charts").step(at(8)) == at(8) + 300


@pytest.mark.parametrize(("timezone", "hours_behind"), [("Europe/Lisbon", 1), ("Europe/Helsinki", -1)])
async def test_the_markets_day_is_enough_in_any_time_zone(web, start, timezone, hours_behind):
    web.answer(days(2))
    assert await start(site={"timezone": timezone}).step(at(15)) == at(37 + hours_behind)


async def test_a_day_of_23_hours_is_complete(web, start):
    saturday = at(26 * 24)
    web.answer(a44(auction({1: 10}, hours=47, start=saturday)))
    assert await start().step(at(14, saturday)) == at(36, saturday)


async def test_the_forecast_is_renewed_each_hour_and_outlasts_an_empty_reply(web, start):
    web.answer(open_meteo([100] * 48))
    feed = start("open-meteo")
    assert await feed.step(at(8)) == at(9)
    web.answer(open_meteo([None] * 48))
    assert await feed.step(at(9)) == at(9) + 300
    again = start("open-meteo")
    await again.step(at(9))
    assert len(feed.events) == 1
    assert set(again.events[0].values.values) == {100}


@pytest.mark.parametrize(
    ("service", "status", "limit", "per_s"),
    [
        ("entsoe", 500, 400, 60),
        ("energy-charts", 429, 2, 60),
        ("awattar", 200, 100, 86400),
        ("open-meteo", 503, 10000, 86400),
    ],
)
async def test_a_day_of_failures_and_restarts_stays_inside_the_limit(web, start, service, status, limit, per_s):
    web.answer("garbage", status)
    times = []
    for now in np.arange(at(0), at(24), 300).tolist():
        for _ in range(2):
            await start(service).step(now)
        times += [now] * (len(web.queries) - len(times))
    assert max(sum(first <= other <= first + per_s for other in times) for first in times) <= limit
    assert np.diff(times)[:4].tolist() == ([1200, 1800, 1800, 1800] if service == "awattar" else [300, 600, 1200, 1800])
    assert len(times) == (49 if service == "awattar" else 50)


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [("7200", 7200), (formatdate(at(3), usegmt=True), 10800), ("1", 300), ("soon", 300), ("9" * 400, 86400)],
    ids=["seconds", "date", "short", "nonsense", "endless"],
)
async def test_retry_after_is_obeyed_across_a_restart(web, start, header, wait_s):
    web.answer("", 429, {"Retry-After": header})
    assert await start().step(MONDAY) == MONDAY + wait_s
    assert await start().step(MONDAY + wait_s - 1) == MONDAY + wait_s
    assert len(web.queries) == 1


async def test_a_request_counts_even_if_the_process_dies_in_it(web, start):
    web.answer(None)
    task = asyncio.create_task(start().run(SteppedClock(MONDAY), print))
    async with asyncio.timeout(30):
        while not web.queries:
            await asyncio.to_thread(web.released.wait, 0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert await start().step(MONDAY + 1) == MONDAY + 300
    assert len(web.queries) == 1


async def test_a_clock_set_back_does_not_stall_the_feed(web, start):
    await start().step(at(24 * 365))
    assert await start().step(MONDAY) == MONDAY + 300


async def test_a_restart_delivers_old_and_new_days_without_a_request(web, start):
    feed = start()
    web.answer(days(2, 100))
    await feed.step(at(14))
    web.answer(days(2, 200, at(24)))
    await feed.step(at(38))
    events = asyncio.Queue()
    task = asyncio.create_task(start().run(SteppedClock(at(40)), events.put_nowait))
    event = await asyncio.wait_for(events.get(), 30)
    assert not task.done()
    task.cancel()
    np.testing.assert_allclose(event.per_kwh.means(interval_of(MONDAY), 288), np.repeat([0.1, 0.2, 0.2], 96))
    assert len(web.queries) == 2


async def test_another_zone_drops_the_data_but_keeps_the_wait(web, start):
    web.answer(days(2))
    await start().step(MONDAY)
    feed = start(feeds={"zone": "AT"})
    assert await feed.step(MONDAY + 1) == MONDAY + 300
    assert not feed.events


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:50], lambda text: "[]", lambda text: text.replace('"format_version":1', '"format_version":2')],
)
async def test_a_damaged_cache_is_ignored(web, start, tmp_path, caplog, damage):
    web.answer(days(2))
    await start().step(MONDAY)
    path = tmp_path / "cache" / "feed-entsoe.json"
    path.write_text(damage(path.read_text()))
    feed = start()
    await feed.step(at(1))
    assert "ignoring it" in caplog.text
    assert (len(web.queries), len(feed.events)) == (2, 1)


async def test_without_a_disk_the_feed_works_after_one_wait(web, start, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file in the folder's place")
    web.answer(days(2))
    feed = start()
    assert await feed.step(MONDAY) == MONDAY + 300
    assert not web.queries
    assert await feed.step(MONDAY + 300) == at(37)
    assert feed.events
    assert "cannot be written" in caplog.text


async def test_replies_are_capped_in_size_and_time(web, start, caplog, monkeypatch):
    feed = start()
    web.answer(b" " * (2 * 2**20 + 1))
    due = await feed.step(MONDAY)
    web.answer(None)
    monkeypatch.setattr(download, "TIMEOUT_S", 0.05)
    await feed.step(due)
    assert "larger than the limit of 2 MB" in caplog.text
    assert "no whole reply within 0.05 s" in caplog.text


async def test_the_token_reaches_neither_log_nor_cache(web, start, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    answers = [
        (acknowledgement(f"Unknown token {TOKEN}"), 200),
        (a44(auction({1: 10}, currency=TOKEN)), 200),
        (a44(auction({TOKEN: 10})), 200),
        (TOKEN, 401),
        ("", 302, {"Location": f"{web.url}?securityToken={TOKEN}"}),
        ("", 200, {f"broken {TOKEN}": "header"}),
        ("cut short", 200, {"Content-Length": 999}),
        (days(1), 200),
    ]
    feed, now = start(), MONDAY
    for answer in answers:
        web.answer(*answer)
        now = await feed.step(now)
    assert [query["securityToken"] for query in web.queries] == [TOKEN] * len(answers)
    assert [record.levelname for record in caplog.records].count("WARNING") == len(answers) - 1
    assert "check the token" in caplog.text
    assert TOKEN not in caplog.text.lower() + (tmp_path / "cache" / "feed-entsoe.json").read_text()


async def test_a_refused_connection_is_tried_again(start, caplog):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        feed = start(feeds={"prices_url": f"http://127.0.0.1:{not_listening.getsockname()[1]}/"})
        assert await feed.step(MONDAY) == MONDAY + 300
    assert "the request failed" in caplog.text
    assert TOKEN not in caplog.text

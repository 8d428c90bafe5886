"""What each service is asked, and how its replies are read."""

import csv
import json
from datetime import datetime

import numpy as np
import pytest

from tests.support.depots import MONDAY, at
from tests.support.web import TOKEN, a44, acknowledgement, auction, awattar, energy_charts, open_meteo
from voltyard.controller.timebase import interval_of

GAP = np.nan
DE_LU = "10Y1001A1001A82H"


@pytest.mark.parametrize(
    ("service", "reply", "per_mwh"),
    [
        pytest.param("entsoe", a44(auction({1: 10, 3: -30})), [10, 10, -30, -30, GAP], id="A03 holds a price"),
        pytest.param("entsoe", a44(auction({1: 10, 3: 30}, curve="A01")), [10, GAP, 30, GAP], id="A01 does not"),
        pytest.param(
            "entsoe", a44(auction({1: 99}, sequence=2), auction({1: 10}, sequence=1)), [10] * 4, id="two auctions"
        ),
        pytest.param(
            "entsoe",
            a44(auction({1: 10, 2: 20}), auction({1: 50}, hours=2, minutes=60)),
            [10, 20, 20, 20, 50, 50, 50, 50],
            id="quarter hours overrule hours",
        ),
        pytest.param(
            "energy-charts",
            energy_charts({0: 10, 60: 20, 75: None, 90: 30, 120: 40, 135: 50}),
            [10, 10, 10, 10, 20, GAP, 30, GAP, 40, 50, GAP],
            id="mixed steps and holes",
        ),
        pytest.param("awattar", awattar(-5), [-5, -5, -5, -5, GAP], id="one hour"),
        pytest.param("entsoe", a44(auction({1: 99}, sequence=2)), [99] * 4, id="a lone second auction"),
        pytest.param("entsoe", a44(auction({1: 10}), auction({9: 1}, sequence=2)), [10] * 4, id="a faulty second one"),
        *(
            pytest.param("energy-charts", energy_charts({0: 10, 15: 20}, unit), [10, 20], id=f"unit {unit}")
            for unit in ("No Unit", "", None, "EUR / megawatt_hour", "€/MWh", "Euro per MWh")
        ),
    ],
)
async def test_prices_arrive_per_kwh(web, start, service, reply, per_mwh):
    web.answer(reply)
    feed = start(service)
    await feed.step(MONDAY)
    np.testing.assert_allclose(feed.events[0].per_kwh.means(interval_of(MONDAY), len(per_mwh)) * 1000, per_mwh)


@pytest.mark.parametrize(
    ("service", "query"),
    [
        (
            "entsoe",
            {
                "documentType": "A44",
                "contract_MarketAgreement.type": "A01",
                "in_Domain": DE_LU,
                "out_Domain": DE_LU,
                "periodStart": "202503022300",
                "periodEnd": "202503042300",
                "securityToken": TOKEN,
            },
        ),
        ("energy-charts", {"bzn": "DE-LU", "start": "1740956400", "end": "1741129200"}),
        ("awattar", {"start": "1740956400000", "end": "1741129200000"}),
    ],
)
async def test_today_and_tomorrow_are_requested(web, start, service, query):
    await start(service).step(at(9))
    assert web.queries == [query]


@pytest.mark.parametrize(("ours", "theirs"), [(180, "0"), (90, "-90"), (270, "90"), (0, "-180")])
async def test_the_azimuth_is_counted_from_south_and_a_key_in_the_address_is_kept(web, start, ours, theirs):
    pv = {"tilt_degrees": 35, "azimuth_degrees": ours}
    await start("open-meteo", {"weather_url": f"{web.url}?apikey=k"}, pv=pv).step(at(9))
    expected = {"azimuth": theirs, "tilt": "35", "hourly": "global_tilted_irradiance", "apikey": "k"}
    assert expected.items() <= web.queries[0].items()


async def test_irradiance_belongs_to_the_hour_before_its_time(web, start):
    web.answer(open_meteo([0, 100, None, -3, 9999]))
    feed = start("open-meteo")
    await feed.step(MONDAY)
    assert feed.events[0].kind == "irradiance"
    np.testing.assert_allclose(feed.events[0].values.means(interval_of(MONDAY), 16), np.repeat([100, GAP, 0, GAP], 4))


async def test_prices_that_are_not_out_yet_are_no_error(web, start, caplog):
    web.answer(acknowledgement("No matching data found for Data item"))
    feed = start()
    assert await feed.step(MONDAY) == MONDAY + 300
    assert not feed.events
    assert not caplog.records


@pytest.mark.parametrize(
    ("service", "reply", "cause"),
    [
        ("entsoe", a44(auction({1: 10}, currency="PLN")), "'PLN', but site.currency is EUR"),
        ("energy-charts", energy_charts({0: 10}, "CHF / MWh"), "'CHF', but site.currency is EUR"),
        ("energy-charts", energy_charts({0: 10}, "EUR / kilowatt_hour"), "not per MWh"),
        ("awattar", awattar(10, "Eur/kWh"), "not per MWh"),
        ("entsoe", a44(auction({1: "NaN"})), "nan is not a price"),
        ("entsoe", a44(auction({5: 10})), "outside its period"),
        ("entsoe", a44(auction({1: 10}, minutes=7)), "resolution 'PT7M'"),
        ("entsoe", a44(auction({1: 10}, hours=10**6)), "more than 10000 values"),
        ("entsoe", a44(auction({1: 10}), auction({1: 20})), "overlap"),
        ("entsoe", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not plain XML"),
        ("entsoe", "<html>Maintenance</html>", "not a price document"),
        ("entsoe", acknowledgement("Bad interval"), "it says 'Bad interval'"),
        ("energy-charts", '{"unix_seconds": [1], "price": [], "unit": "EUR/MWh"}', "1 times for 0 prices"),
        ("awattar", awattar("cheap"), "data.0.marketprice"),
        ("open-meteo", b"\xff\x00", "Invalid JSON"),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_a_reply_that_cannot_be_used_is_refused_with_its_cause(web, start, caplog, service, reply, cause):
    web.answer(reply)
    feed = start(service)
    assert await feed.step(MONDAY) > MONDAY
    assert not feed.events
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("service", "name", "hours_each"),
    [
        ("entsoe", "entsoe_a44_DE_60M_15M_overlap.xml", 1),
        ("entsoe", "entsoe_a44_openems.xml", 0.25),
        ("energy-charts", "energycharts_api_price.json", 1),
        ("awattar", "awattar_response.json", 1),
    ],
)
async def test_recorded_prices_are_read_right(web, start, shared, service, name, hours_each):
    folder = shared / "data" / "formats"
    (truth,) = (row for row in csv.DictReader((folder / "truths.csv").read_text().splitlines()) if row["file"] == name)
    moment = datetime.fromisoformat(truth["start_utc"]).timestamp()
    web.answer((folder / name).read_bytes())
    feed = start(service)
    await feed.step(moment)
    prices = feed.events[0].per_kwh
    assert prices.means(interval_of(moment), 1)[0] == pytest.approx(float(truth["value"]) / 1000)
    assert (prices.ends - prices.starts).sum() == int(truth["intervals"]) * hours_each * 3600
    assert not prices.gaps()


async def test_the_recorded_forecast_is_read_in_its_own_time_zone(web, start, shared):
    # The recording has no tilted irradiance. On level panels it equals the horizontal one.
    text = (shared / "data" / "formats" / "openmeteo_forecast.json").read_text()
    web.answer(text.replace("shortwave_radiation", "global_tilted_irradiance"))
    midnight = datetime.fromisoformat("2026-03-02T00:00+01:00").timestamp()
    feed = start("open-meteo", pv={"tilt_degrees": 0})
    await feed.step(midnight)
    hourly = feed.events[0].values.means(interval_of(midnight), 71 * 4)[::4]
    np.testing.assert_allclose(hourly, json.loads(text)["hourly"]["shortwave_radiation"][1:])


async def test_prices_without_a_unit_are_in_euros(web, start, caplog):
    web.answer(energy_charts({0: 10}, "No Unit"))
    await start("energy-charts", site={"currency": "CHF"}).step(MONDAY)
    assert "'EUR', but site.currency is CHF" in caplog.text


async def test_the_second_auction_stands_in_until_the_main_one_comes_and_never_replaces_it(web, start):
    def per_mwh(feed):
        return (feed.events[-1].per_kwh.means(interval_of(at(20)), 100)[::96] * 1000).round().tolist()

    today, second = auction({1: 10}, hours=24, sequence=1), auction({1: 99}, hours=48, sequence=2)
    web.answer(a44(today, second))
    assert await (feed := start()).step(at(13)) == at(13) + 300
    assert per_mwh(feed) == [10, 99]
    await (restarted := start()).step(at(13) + 1)
    assert per_mwh(restarted) == [10, 99]
    web.answer(a44(second))
    assert await feed.step(at(14)) < at(15)
    assert per_mwh(feed) == [10, 99]
    web.answer(a44(second, auction({1: 20}, hours=24, sequence=1, start=at(24))))
    assert await feed.step(at(15)) == at(37)
    assert per_mwh(feed) == [10, 20]


@pytest.mark.parametrize(
    ("service", "body", "reason"),
    [
        ("entsoe", acknowledgement("Delivery day &lt;x&gt; is not\nvalid"), " (Delivery day <x> is not valid);"),
        ("entsoe", acknowledgement(f"{'x' * 185} {TOKEN} is odd"), f" ({'x' * 185} <token> is odd);"),
        ("open-meteo", '{"error": true, "reason": "paid-plan-key is spent"}', " (<token> is spent);"),
        ("energy-charts", "no content\x1b available", " (no content available);"),
        ("awattar", "<html><title>Maintenance</title>" + "x" * 10**5, " (Maintenance);"),
        ("awattar", "", ";"),
    ],
    ids=lambda value: value[:20],
)
async def test_the_reason_in_a_refusal_is_logged_without_any_key(web, start, caplog, service, body, reason):
    web.answer(body, 400)
    await start(service, {"weather_url": f"{web.url}?apikey=paid-plan-key"}).step(MONDAY)
    assert f"the service answered 400 Bad Request{reason}" in caplog.text
